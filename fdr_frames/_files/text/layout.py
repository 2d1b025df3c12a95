"""How a text table is laid out, and which of its rows are data. No value may shift to another column."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from fdr_frames._base.errors import InputError
from fdr_frames._files.header import Sample
from fdr_frames._files.loaded import is_blank
from fdr_frames._files.options import SPACES, Options
from fdr_frames._files.text.decoding import count_lines
from fdr_frames._files.text.ragged import ShortRows
from fdr_frames._files.text.splitting import ONE_COLUMN, Dialect, Records
from fdr_frames._kernels.arrays import Bools

_SEPARATOR_WORDS = {"\t": "tabs", SPACES: "spaces", ",": "commas", ";": "semicolons"}


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    sample: Sample
    options: Options
    is_header_quoted: bool

    @cached_property
    def has_row_names(self) -> bool:
        """Whether the header is one field short, as R writes it."""
        sample = self.sample
        if self.options.row_names is not None:
            return self.options.row_names and sample.header.line > 0
        if len(sample.header.cells) + 1 != sample.fields or not self._is_last_field_used:
            return False
        is_even = all(len(row.cells) == sample.fields for row in sample.data)
        return is_even and (self.is_header_quoted or not self._may_be_decimal_commas)

    @cached_property
    def headings(self) -> list[str]:
        headings = [""] * self.has_row_names + self.sample.headings
        if self.dialect.separator == SPACES and not self.is_header_quoted:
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
        return header.line + 1 + count_lines(" ".join(header.cells).encode())

    @cached_property
    def short_rows(self) -> ShortRows | None:
        """How to judge short rows, unless the user has or none can be trusted."""
        is_open = self.options.short_rows is None and self.dialect.separator != SPACES
        return ShortRows.of(self.sample, self.fields) if is_open else None

    @property
    def guesses(self) -> list[str]:
        separator = self.dialect.separator
        words = f"separated by {_SEPARATOR_WORDS.get(separator, repr(separator))}"
        return [
            "one column" if separator == ONE_COLUMN else words,
            *["row names in an unnamed first column"] * self.has_row_names,
            self.sample.guess,
        ]

    def data_rows(self, records: Records, is_unfinished: bool) -> Records:
        """Return the rows that are neither blank nor comments, and refuse any of the wrong length."""
        first = records.first_bytes()
        suspects = np.flatnonzero((first <= ord(" ")) | (first == ord("#")) | (first > ord("~")))
        if len(dropped := suspects[self._is_no_data(records.take(suspects))]):
            records = records.take(np.delete(np.arange(len(records)), dropped))
        wrong = records.widths != self.fields
        if wrong.any():
            is_short = records.widths < self.fields
            if self.options.short_rows:
                wrong &= ~is_short
            elif self.short_rows:
                wrong[is_short] = self.short_rows.is_wrong(records.take(is_short))
        if wrong.any():
            raise self.uneven(records.lines[wrong][0], records.widths[wrong][0], self.fields)
        if is_unfinished and (records.widths[-1:] < self.fields).any():
            raise InputError(
                f"Line {records.lines[-1]} has {records.widths[-1]} of {self.fields} fields and no line end, so the "
                "file may be cut short. If it is complete, end its last line."
            )
        return records

    def _is_no_data(self, records: Records) -> Bools:
        if not len(records):
            return np.empty(0, np.bool_)
        fields = records.fields()
        filled = np.add.reduceat(~is_blank(fields.values), np.asarray(fields.offsets)[:-1], dtype=np.int64)
        first = pc.ascii_ltrim_whitespace(records.column(0))
        is_marked = np.asarray(pc.starts_with(first, "#"))
        is_remark = np.asarray(pc.starts_with(first, "# ")) & (filled == 1)
        if self.dialect.separator == SPACES:
            is_remark |= np.asarray(pc.equal(first, "#"))
        is_comment = is_remark | (is_marked & (records.widths != self.fields))
        is_no_data: Bools = (filled == 0) | (is_comment & ~np.isin(records.first, records.quoted))
        return is_no_data

    def uneven(self, line: int, found: int, expected: int) -> InputError:
        """Return the error for a row with the wrong number of fields."""
        header = self.sample.header
        if found > expected and self._may_be_decimal_commas:
            advice = (
                "The comma may be both the separator and the decimal mark: save the file with another "
                "separator, or with decimal points."
            )
        elif found > expected:
            advice = "A cell that holds the separator needs quotes."
        else:
            advice = (
                f"The line may be cut short, or have lost a cell. If the table ends above it, use last_line={line - 1}."
            )
            if self.options.short_rows is None and self.dialect.separator != SPACES:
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
