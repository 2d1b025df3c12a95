"""Writing text through polars, a piece at a time."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.encodings import Arrow
from fdr_frames._columns.text import parse_numbers
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools
from fdr_frames._errors import warn
from fdr_frames._files.loaded import Piece, Pieces, Progress
from fdr_frames._files.options import SPACES
from fdr_frames._files.spelling import as_text

_PIECE_ROWS = 2**15
# What a spreadsheet would run, unless it is a number: signs alone, as in +--?, and a name such as @home are safe.
_FORMULA = r"(?s)^[\t\r\n]*(?:=.|@.*[(|!]|[+-].*[\pL\d])"


@dataclass(frozen=True)
class TextWriter:
    separator: str
    decimal: str
    headings: Sequence[str]

    def write(
        self, sink: BinaryIO, table: pa.Table, pieces: Pieces | None, kept: Bools | None, progress: Progress
    ) -> None:
        """Write the columns that `pieces` reads, if any, and then those of `table`; of the rows, those `kept`."""
        # Standard output can't be taken back, so a column that has no spelling is refused first.
        table = _spelled(table)
        is_bare = all(map(_is_number, table.schema.types)) and self.separator in set(",;\t|") - {self.decimal}

        def text_of(piece: Piece) -> tuple[bytes, int]:
            lines = piece.lines(self.separator) if is_bare else None
            columns = [*(piece.columns() if lines is None else [lines]), *table[piece.rows].columns]
            if kept is not None:
                columns = [cells.filter(kept[piece.rows]) for cells in columns]
            return self._text(columns, may_quote=lines is None), min(piece.rows.stop, len(table))

        sink.write(self._text([pa.array([heading], pa.string()) for heading in self.headings], may_quote=True))
        own = (Piece(slice(start, start + _PIECE_ROWS)) for start in range(0, len(table), _PIECE_ROWS))
        texts = parallel.in_order(text_of, pieces() if pieces else own)
        for text, done in parallel.ahead(texts):  # so that reading the input does not wait for the disk
            sink.write(text)
            progress(done, len(table))

    def _text(self, columns: list[Arrow], *, may_quote: bool) -> bytes:
        frame = pl.DataFrame(pa.table(columns, list(map(str, range(len(columns))))))
        quoting: Any = "never"
        if may_quote:
            frame = frame.with_columns(pl.col(pl.String).replace("", None))  # polars would quote an empty text
            tabs = (cells.str.contains("\t").any() for cells in frame if cells.dtype == pl.String)
            quoting = "non_numeric" if self.separator == SPACES and any(tabs) else "necessary"  # a tab is a space too
        text = io.BytesIO()
        frame.write_csv(
            text,
            include_header=False,
            separator=self.separator,
            decimal_comma=self.decimal == ",",
            null_value='""' if self.separator == SPACES or len(self.headings) == 1 else "",
            quote_style=quoting,
        )
        return text.getvalue()


def without_formulas(table: pa.Table, headings: Sequence[str]) -> tuple[pa.Table, list[str]]:
    """Put ' before each text that a spreadsheet would run on opening the file."""
    columns = [*_spelled(table).columns, pa.array(headings, pa.string())]
    count = 0
    for position, cells in enumerate(columns):
        is_duration = position < table.num_columns and pa.types.is_duration(table.field(position).type)
        if _is_number(cells.type) or is_duration:
            continue
        runs = np.array(pc.match_substring_regex(cells, _FORMULA).fill_null(False))
        if runs.any():
            suspects = cells.filter(runs)
            is_no_number = parse_numbers(pc.replace_substring(suspects, ",", "")).unknown
            runs[runs] = is_no_number | np.asarray(pc.match_substring_regex(suspects, r"^\s*="))
            columns[position] = pc.if_else(runs, pc.utf8_replace_slice(cells, 0, 0, "'"), cells)
            count += int(runs.sum())
    if count:
        warn(
            f"{count:,} cell{'s' * (count != 1)} of text would run as a formula in a spreadsheet, so an apostrophe "
            "was put before each. To keep them as they are, write .xlsx or .parquet."
        )
    return pa.table(columns[:-1], table.column_names), columns[-1].to_pylist()


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or kind in (pa.float64(), pa.float32(), pa.bool_()))


def _spelled(table: pa.Table) -> pa.Table:
    """Return the table with numbers, booleans and text alone."""
    named = zip(table.column_names, table.columns, strict=True)
    columns = [cells if _is_number(cells.type) else as_text(name, cells) for name, cells in named]
    return pa.table(columns, table.column_names)
