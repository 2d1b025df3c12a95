"""Times that are written as text."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.tseries.api import guess_datetime_format

from fdr_frames._columns.patterns import any_is
from fdr_frames._columns.text import MISSING, PLAIN
from fdr_frames._engine.checks.spellings import ISO, MONTHS, NUMBER
from fdr_frames._engine.kernels.arrays import Floats

_MONTH = r"^(19|20)\d\d\.(0?[1-9]|1[0-2])$"
_GUESSED_FROM = 12  # cells


def distinct_cells(text: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return the distinct cells, trimmed, and without the missing ones."""
    cells = pc.utf8_trim_whitespace(pc.unique(text).drop_null())
    return cells.filter(pc.invert(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING, cells.type))))


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Say whether there are cells, and all have this form."""
    return bool(pc.all(pc.match_substring_regex(cells, pattern, ignore_case=True)).as_py())


def fitting_spellings(cells: pa.Array) -> frozenset[str]:
    """Return every spelling that all of some distinct cells fit. Text that has a number among it counts as numbers."""
    if all_match(cells, _MONTH):
        return frozenset([MONTHS, NUMBER])
    if any_is(cells, PLAIN):
        return frozenset([NUMBER])
    if not all_match(cells, r"\d{4}"):
        return frozenset()
    some = cells[:: max(1, len(cells) // _GUESSED_FROM)]
    tried = {ISO, *_guesses(some.to_pylist())}
    likely = [each for each in tried if not np.isnan(as_times(some, each)).any()]
    return frozenset(each for each in likely if not np.isnan(as_times(cells, each)).any())


def _guesses(cells: list[str]) -> set[str]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that the day does not come first after all
        found = {guess_datetime_format(cell, dayfirst=first) or ISO for cell in cells for first in (False, True)}
    found |= {each.replace("%B", "%b") for each in found} | {each.replace("%b", "%B") for each in found}  # for May
    return {each for each in found if not each.startswith("%Y") or each.find("%d") > each.find("%m")}


def as_times(text: pa.Array | pa.ChunkedArray, spelling: str) -> Floats:
    """Return microseconds since 1970 in UTC; NaN for a cell that is missing or does not fit."""
    cells = pc.utf8_trim_whitespace(text).to_numpy(zero_copy_only=False)
    times = pd.to_datetime(cells, format=spelling, utc=True, errors="coerce")
    return np.asarray((times - pd.Timestamp(0, tz="UTC").as_unit("us")) / pd.Timedelta(1, "us"), np.float64)
