"""How a text table is laid out, and which of its rows are data. No value may shift to another column."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.patterns import as_cell
from fdr_frames._errors import InputError
from fdr_frames._files.doubts import LAST_ROWS
from fdr_frames._files.header import Row, Sample, is_word
from fdr_frames._files.options import SPACES, Options
from fdr_frames._files.text.decoding import TextBlock
from fdr_frames._files.text.ragged import Ragged
from fdr_frames._files.text.splitting import ONE_COLUMN, Dialect

_SEPARATOR_WORDS = {"\t": "tabs", SPACES: "spaces", ",": "commas", ";": "semicolons"}


class DataRows(NamedTuple):
    """The data in one block. The cells that a short row leaves out are null."""

    columns: dict[int, pa.Array]  # by position
    lines: Sequence[int]
    last: Sequence[Row]
    odd: Sequence[Row] = ()  # those that are short or long, or start like a comment
    is_verbatim: bool = False  # the block is these cells with a separator between them, and nothing else


@dataclass(frozen=True)
class TextLayout:
    dialect: Dialect
    sample: Sample
    options: Options

    @cached_property
    def has_row_names(self) -> bool:
        """Whether the header is one field short, as R writes it."""
        sample = self.sample
        if self.options.row_names is not None:
            return self.options.row_names and sample.header.line > 0
        is_one_short = len(sample.header.cells) + 1 == sample.fields and sample.is_even and self._is_last_field_used
        return is_one_short and (sample.header.is_quoted or not self._may_be_decimal_commas)

    @cached_property
    def headings(self) -> list[str]:
        headings = [""] * self.has_row_names + self.sample.headings
        if self.dialect.separator == SPACES and not self.sample.header.is_quoted:
            headings[0] = headings[0].removeprefix("# ")
        return [heading.strip() for heading in headings]

    @cached_property
    def fields(self) -> int:
        """The header's length, unless the header or the data end in separators that the other lacks."""
        sample = self.sample
        if sample.fields < len(self.headings):
            is_trailing = not any(self.headings[sample.fields :])
        else:
            is_trailing = not self._is_last_field_used and not self._may_be_decimal_commas
        return sample.fields if is_trailing and sample.data else len(self.headings)

    @cached_property
    def first_line(self) -> int:
        header = self.sample.header
        if not header.line and self.sample.data:
            return self.sample.data[0].line
        return header.last_line + 1

    @property
    def guesses(self) -> list[str]:
        separator = self.dialect.separator
        words = f"separated by {_SEPARATOR_WORDS.get(separator, repr(separator))}"
        return [
            "one column" if separator == ONE_COLUMN else words,
            *["row names in an unnamed first column"] * self.has_row_names,
            self.sample.guess,
        ]

    def check(self) -> None:
        """Refuse a header that may stand one column off, and whatever the sample refuses."""
        self.sample.check()
        names = [row.cells[0] for row in self.sample.data]
        is_like_r = self.sample.header.is_quoted and len(self.headings) + 1 == self.fields
        if is_like_r and self.options.row_names is None and len(set(names)) == len(names):
            raise InputError(
                "Each row has one field more than the header, and the last is empty. If the first column has no "
                "heading, as R writes it, use row_names=True. If rows end in a spare separator, use row_names=False."
            )

    def data_rows(self, block: TextBlock, positions: Iterable[int]) -> DataRows:
        """Return the rows that are neither blank nor comments, and refuse any of the wrong length."""
        tidy = self.dialect.tidied(block)
        positions = sorted({0, *positions})
        columns = self.dialect.columns(tidy, self.fields, positions)
        if columns and not self._may_hold_other_rows(tidy, columns[0]):
            last = list(self.dialect.rows(tidy.tail(LAST_ROWS)))
            has_quotes = b'"' in block.text or (self.dialect.quote == "'" and b"'" in block.text)
            return DataRows(columns, tidy.lines, last, is_verbatim=tidy is block and not has_quotes)
        rows = list(filter(self.is_data, self.dialect.rows(tidy)))
        if len(rows) < len(tidy.lines) and self.options.quote is None:
            self._refuse_joined_rows(tidy, rows)
        cells = list(zip_longest([""] * self.fields, *map(self._fitted, rows)))  # a first row starts every column
        if block.is_unfinished and rows and rows[-1].last_line == tidy.lines[-1] and len(rows[-1].cells) < self.fields:
            raise InputError(
                f"Line {rows[-1].line} has {len(rows[-1].cells)} of {self.fields} fields and no line end, so the "
                "file may be cut short. If it is complete, end its last line."
            )
        columns = {at: pa.array(cells[at][1:], pa.string()) for at in positions}
        odd = [row for row in rows if row.commented or len(row.cells) != self.fields]
        return DataRows(columns, [row.line for row in rows], rows[-LAST_ROWS:], odd)

    def _may_hold_other_rows(self, block: TextBlock, first: pa.Array) -> bool:
        """Whether a line of the right length may be blank or a comment. Most blocks show by their `first` cells."""
        if not pc.any(pc.or_(pc.less(first, "$"), pc.greater(first, "~"))).as_py():
            return False
        blank = rf"[\t\pZ{self.dialect.quote}{re.escape(self.dialect.separator)}]+[\r\n]"
        return bool(pc.match_substring_regex(as_cell(block.text), rf"(?:^|[\r\n])(?:{blank}|[ \t]*#)")[0].as_py())

    def is_data(self, row: Row) -> bool:
        if not row.commented:
            return any(map(str.strip, row.cells))
        is_remark = row.filled == 1 and row.cells[0].lstrip().startswith("# ")
        is_mark_alone = row.cells[0] == "#" and self.dialect.separator == SPACES
        return len(row.cells) == self.fields and not (is_remark or is_mark_alone)

    def _refuse_joined_rows(self, block: TextBlock, rows: list[Row]) -> None:
        """Two stray quotes in one column join the rows between them into a row of the right length."""
        lines = block.text.splitlines()
        for row in rows:
            own = lines[row.line - block.first_line : row.last_line - block.first_line + 1]
            if len(own) > 1 and sum(map(self._is_like_a_row, own)) > 1:
                raise InputError(
                    f"A quoted cell joins lines {row.line} to {row.last_line}, which look like rows of their "
                    """own. If quotes are ordinary characters here, use quote="none"; if it is one cell, quote='"'."""
                )

    def _is_like_a_row(self, line: bytes) -> bool:
        cells = line.decode().split(self.dialect.separator)
        numbers = [cells[at] for at in self.sample.numeric if at < len(cells)]
        return len(cells) == self.fields and any(numbers) and not any(map(is_word, numbers))

    def _fitted(self, row: Row) -> list[str]:
        """Return a row's cells, which are no more than the fields."""
        if len(row.cells) == self.fields:
            return row.cells
        if len(row.cells) < self.fields:
            is_open = self.options.short_rows is None and self.dialect.separator != SPACES
            if self.options.short_rows or (is_open and self._ragged.is_sound(row)):
                return row.cells
        elif self.dialect.separator == "\t" and self._ragged.is_list(row):
            return [*row.cells[: self.fields - 1], "\t".join(row.cells[self.fields - 1 :])]
        raise self.uneven(row.line, len(row.cells), self.fields)

    @cached_property
    def _ragged(self) -> Ragged:
        return Ragged(self.sample, self.fields)

    def uneven(self, line: int, found: int, expected: int) -> InputError:
        """Return the error for a row with the wrong number of fields."""
        header = self.sample.header
        advice = "A cell that holds the separator needs quotes."
        if found > expected and self._may_be_decimal_commas:
            advice = "If the comma is both the separator and the decimal mark, save the file with another separator."
        elif found < expected:
            advice = "The line may be cut short, or have lost a cell."
        advice += f" If the table ends above it, use last_line={line - 1}."
        if found < expected and self.options.short_rows is None and self.dialect.separator != SPACES:
            advice += " If rows leave out their last empty cells, use short_rows=True."
        if found == len(header.cells) + 1 and all(len(row.cells) == found for row in self.sample.data):
            advice += " If instead the first column has no heading, use row_names=True."
        if self.dialect.separator == SPACES:
            advice += " Between spaces, an empty cell must be written NA, and a name with spaces needs quotes."
        return InputError(
            f"Line {line} has {found} field{'s' * int(found != 1)}, not {expected}"
            f"{f' (the header is on line {header.line})' if header.line else ''}. {advice} "
            "If the layout was guessed wrongly, set separator= or header_line=."
        )

    @cached_property
    def _is_last_field_used(self) -> bool:
        return any(row.cells[-1].strip() for row in self.sample.data)

    @cached_property
    def _may_be_decimal_commas(self) -> bool:
        lines = "\n".join(",".join(row.cells) for row in self.sample.data)
        return (
            self.dialect.separator == ","
            and re.search(r"(?m)(^|,)[-<> ]*\d+,\d", lines) is not None
            and re.search(r"(?m)(^|,)[-<> ]*\d*\.\d", lines) is None
        )
