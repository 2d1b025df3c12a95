"""Totals and comments that may have been taken for tests, and labels that may be twins, in text or on a sheet."""

import re
from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.text import ERRORS, MISSING
from fdr_frames._errors import InputError, warn
from fdr_frames._files.header import Row, is_word

LAST_ROWS = 4  # a test, and those that may sum up a table: a total, a mean and a note
_TOTAL = re.compile(
    r"((grand |sub-? ?)?total(s|e|es| général| general)?|sum(me)?|average|mean|gesamt(ergebnis)?|totaal|合計|总计)"
    r" ?(\(.+\))?[ :*]*",
    re.IGNORECASE,
)


def refuse_totals(rows: Sequence[Row], last_line: int | None) -> None:
    """Refuse a row of totals among the last of these rows of data, unless they end on the stated `last_line`."""
    labelled = [(row, next(filter(is_word, row.cells), "").strip()) for row in rows[-LAST_ROWS:]]
    if all(_TOTAL.fullmatch(label) for _, label in labelled) or last_line == rows[-1].line:
        return
    for row, label in labelled[1:]:
        is_tested = any(cell.lower() in ("true", "false") for cell in row.cells)  # no sum is, and every result is
        if _TOTAL.fullmatch(label) and not is_tested:
            raise InputError(
                f"Line {row.line} is labelled {label!r}, so it seems to sum up the others. To leave it out, use "
                f"last_line={row.line - 1}. If it is a test like them, use last_line={rows[-1].line}."
            )


def warn_of_marked_rows(rows: Sequence[Row], count: int) -> None:
    """Say that some of a table's `count` rows start like comments."""
    lines = [row.line for row in rows if row.commented and row.cells[0].lower() not in (*MISSING, *ERRORS)]
    if 0 < len(lines) < count:
        warn(
            f"Line {lines[0]} starts with # but has every field, so it was read as data. "
            'To leave such lines out, use comment="#".'
        )


def warn_of_twins(name: str, cells: pa.ChunkedArray, simplified: Callable[[pa.Array], pa.Array]) -> None:
    """Say that two labels differ although they are alike once `simplified`."""
    labels = pc.unique(cells).drop_null()
    simple = simplified(labels)
    counts = pc.value_counts(simple)
    if len(repeated := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
        first, second, *_ = labels.filter(pc.equal(simple, repeated[0])).to_pylist()
        warn(
            f"Column {name!r} has both {first!a} and {second!a}, which count as different labels. "
            "If they are the same, spell them alike."
        )
