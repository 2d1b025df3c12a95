"""Where the table is: its header among titles and comments, judged from the first rows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, zip_longest
from typing import NamedTuple

from fdr_frames._columns.text import ERRORS, MISSING, STARS
from fdr_frames._errors import InputError
from fdr_frames._files import limits

SAMPLE_ROWS = 200
PERSEUS = "#!{"  # starts the rows in which Perseus notes the types and groups of its columns
_NUMBER = re.compile(
    r"(?:[<>≤≥]=? ?)?[-+\u2212]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+\u2212]?\d+| ?[x\xd7*] ?10\S+)?\s?%?"
    f"(?:{STARS})?",
    re.I,
)
_MOST_PAIRS = 3  # rows such as "Run,12" that pass for titles above a table of two columns
_NOT_WORDS = frozenset((*MISSING, *ERRORS, "ns", "n.s.", "inf", "-inf"))


class Row(NamedTuple):
    """A row that is not blank, and the line on which it starts."""

    line: int
    cells: list[str]
    is_quoted: bool = False  # its first cell is

    @property
    def last_line(self) -> int:
        """The line on which it ends, since a quoted cell may have several."""
        return self.line + len(re.findall(r"\r\n?|\n", " ".join(self.cells)))

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def commented(self) -> bool:
        return not self.is_quoted and self.cells[0].lstrip().startswith("#")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in _NOT_WORDS


def folded(name: str) -> str:
    """Return a column name without what resaving changes: letter case, spacing and a leading #."""
    return " ".join(name.lstrip("# ").casefold().split())


@dataclass(frozen=True)
class Sample:
    """The first rows of a file. `wanted` names a column that the header is expected to hold."""

    rows: list[Row]
    header_line: int | None = None
    wanted: str | None = None
    width: int | None = None  # the number of fields, if it is not that of most rows
    merged: Mapping[tuple[int, int], int] = field(default_factory=dict)  # by line and position, where a cell ends

    @cached_property
    def _typical(self) -> list[Row]:
        """Rows that are likely to be data: the later ones, with the commonest number of fields."""
        rows = [row for row in self.rows if row.line > (self.header_line or 0)]
        rows = [row for row in rows if not row.commented] or rows
        rows = [row for row in rows if any(map(is_number, row.cells))] or rows
        if self.width:
            return [row for row in rows if len(row.cells) == self.width and any(map(is_number, row.cells))] or rows
        rows = rows[len(rows) // 2 :] if len(rows) > 20 else rows
        counts = Counter(len(row.cells) for row in reversed(rows))
        width = max(counts, key=counts.__getitem__, default=0)
        return [row for row in rows if len(row.cells) == width]

    @cached_property
    def fields(self) -> int:
        """The number of fields in a row of data."""
        return self.width or len((self._typical or self.rows)[0].cells)

    @cached_property
    def numeric(self) -> list[int]:
        """The positions of the columns that mostly hold numbers."""
        columns = zip_longest(*(row.cells for row in self._typical), fillvalue="")
        return [at for at, cells in enumerate(columns) if 0 < sum(map(is_number, cells)) >= sum(map(is_word, cells))]

    @cached_property
    def header(self) -> Row:
        """The row that names the columns; on line 0 and blank when the user says that there is none."""
        if self.header_line == 0:
            return Row(0, [""] * self.fields)
        if self.header_line is not None:
            if self.rows[0].line != self.header_line:  # the rows then start at that line
                raise InputError(f"Line {self.header_line} is blank or past the end. Check header_line=.")
            return self.rows[0]
        body = [row.line for row in self.rows if not row.commented or self.has_numbers(row)]
        above_data = []
        for row in self.rows:
            if len(body) > 1 and row.line > body[-1]:  # a comment that closes a table is not its header
                break
            above_data.append(row)
            # Titles and "name, value" pairs fill one or two cells, so a fuller row of numbers is data.
            if row.filled > 2 and len(row.cells) == self.fields and not row.commented and self.has_numbers(row):
                break
        best = max([*above_data, *filter(self.names_wanted, self.rows)], key=self._header_score)
        # A title, or a few notes set off by a blank line, can have the shape of a header.
        for before, row in pairwise(above_data[:6]):
            is_title = before is best and any(len(cell.split()) > 3 for cell in best.cells)
            follows_notes = best.line < before.line + 1 < row.line
            is_rival = row.cells != best.cells and self._header_score(row) == self._header_score(best)
            if is_rival and (is_title or follows_notes) and self.numeric and all(map(is_word, row.cells)):
                best = row
        below = next((row for row in self.rows if row.line > best.line), None)
        return below if below and self._joined(best, below) else best

    @cached_property
    def groups(self) -> Row | None:
        """The row above the header, if its labels tell repeated headings apart."""
        above = [row for row in self.rows if row.line < self.header.line and self.header_line is None]
        return above[-1] if above and self._joined(above[-1], self.header) else None

    @cached_property
    def headings(self) -> list[str]:
        return (self.groups and self._joined(self.groups, self.header)) or self.header.cells

    @property
    def guess(self) -> str:
        """Where the header is, in words."""
        if self.groups:
            return f"header on lines {self.groups.line} and {self.header.line}"
        return f"header on line {self.header.line}" if self.header.line else "no header"

    def _joined(self, upper: Row, lower: Row) -> list[str] | None:
        cells = self._numeric_cells(lower)
        if lower.line != upper.line + 1 or any(map(is_number, cells)) or sum(map(is_word, cells)) < 2:
            return None
        spans = {position: span for (line, position), span in self.merged.items() if line == upper.line}
        return _joined_headings(upper.cells, lower.cells, spans)

    @cached_property
    def data(self) -> list[Row]:
        """The rows below the header, without comments."""
        below = (row for row in self.rows if row.line > self.header.line)
        return [row for row in below if not row.commented or len(row.cells) == self.fields]

    @cached_property
    def is_even(self) -> bool:
        return all(len(row.cells) == self.fields for row in self.data)

    @property
    def is_regular(self) -> bool:
        return self.is_even and len(self.header.cells) == self.fields

    def has_numbers(self, row: Row) -> bool:
        """Whether numbers, and no words, stand in this row's numeric columns."""
        cells = self._numeric_cells(row)
        return any(map(is_number, cells)) and not any(map(is_word, cells))

    def names_wanted(self, row: Row) -> bool:
        return self.wanted is not None and folded(self.wanted) in map(folded, row.cells)

    def _numeric_cells(self, row: Row) -> list[str]:
        # A header that is one field short leaves the first column unnamed.
        cells = ["", *row.cells] if len(row.cells) == self.fields - 1 and self._last_is_used else row.cells
        return [cells[position] for position in self.numeric if position < len(cells)]

    @cached_property
    def _last_is_used(self) -> bool:
        return any(row.cells[-1].strip() for row in self._typical)

    def _header_score(self, row: Row) -> tuple[int, ...]:
        fits = self.fields - 1 <= len(row.cells) and row.filled <= self.fields
        words = sum(map(is_word, self._numeric_cells(row)))
        filled = row.filled + (not row.cells[0].strip())
        # Among equals `max` takes the first, which loses no row.
        return (self.names_wanted(row) and fits, fits and words > 0, fits, words, filled, not row.commented)

    def check(self) -> None:
        """Refuse a table that is too wide, or of which rows would be lost as a header or as titles."""
        limits.check_columns(max(self.fields, len(self.header.cells)))
        above = [row for row in self.rows if row.line < (self.groups or self.header).line]
        if self.header_line is None and self.has_numbers(self.header) and not self.names_wanted(self.header):
            if above and len(above[-1].cells) not in (1, self.fields):
                raise InputError(
                    f"Line {above[-1].line} has {len(above[-1].cells)} fields, so it can't be the header of "
                    f"rows that have {self.fields}. A name that holds the separator needs quotes. "
                    "If there is no header, use header_line=0. If rows leave out their last empty cells, "
                    "use short_rows=True."
                )
            raise InputError(
                f"No header was found: line {self.header.line} holds numbers. Name the header's line with "
                f"header_line={self.header.line}, or use header_line=0 to get column_1, column_2, ..."
            )
        fewest = self.header.filled - (self.header.filled > 3)  # a row of data may have an empty cell
        full = (Row(row.line, [*row.cells, "", ""]) for row in above if row.filled >= fewest and not row.commented)
        like_data = list(filter(self.has_numbers, full))  # padded, so that none passes for a header that is short
        if len(like_data) > (_MOST_PAIRS if self.header.filled <= 2 and self.data else 0):
            raise InputError(
                f"Line {like_data[0].line} looks like data, but is above the header on line {self.header.line}. "
                f"To leave out all that is above it, use header_line={self.header.line}. "
                f"If that line is a note below the table, use last_line={self.header.line - 1}."
            )


def _joined_headings(upper: Sequence[str], lower: Sequence[str], merged: Mapping[int, int]) -> list[str] | None:
    """Return headings such as "Women P", or None unless the labels above tell all repeated headings apart.

    `merged` has the position at which a label ends, by the one where it starts. Any other is taken to stand at the
    left of its group, which ends with the last repeated heading before the next label.
    """
    if len(upper) > len(lower):
        return None
    headings = [" ".join(cell.split()) for cell in lower]
    labels = [" ".join(cell.split()) for cell in upper] + [""] * (len(lower) - len(upper))
    counts = Counter(headings)
    repeated = [at for at, heading in enumerate(headings) if heading and counts[heading] > 1]
    for start, stop in pairwise([*(at for at, label in enumerate(labels) if label), len(labels)]):
        if start in merged:
            stop = min(stop, merged[start])
        elif merged or headings[start] in ("", labels[start]):
            continue
        else:
            stop = max((at for at in repeated if start <= at < stop), default=start) + 1
        labels[start:stop] = [labels[start]] * (stop - start)
    groups = Counter(label for label, heading in zip(labels, headings, strict=True) if label and heading)
    if not repeated or not all(labels[at] for at in repeated) or max(groups.values()) < 2:
        return None
    joined = [" ".join(dict.fromkeys(filter(None, pair))) for pair in zip(labels, headings, strict=True)]
    return joined if all(joined.count(joined[at]) == 1 for at in repeated) else None


def distinct_names(headings: Sequence[str]) -> list[str]:
    """Name each column. Blank and repeated headings get their position, so none is taken for another."""
    counts = Counter(headings)
    names: dict[str, None] = {}
    for position, heading in enumerate(headings, 1):
        name = heading
        if not heading or counts[heading] > 1:
            name = f"{heading or 'column'}_{position}"
            while name in counts or name in names:
                name += "_"
        names[name] = None
    return list(names)
