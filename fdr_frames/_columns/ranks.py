"""Exact ranks for numbers that floats would tie: integers beyond 2^53, and decimals or text with many digits."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.encodings import Arrow, one_array, take
from fdr_frames._columns.patterns import is_whole
from fdr_frames._columns.text import PLAIN
from fdr_frames._engine.kernels.arrays import Bools, Floats
from fdr_frames._engine.kernels.sorting import dense_ranks

_SURE_DIGITS = 15  # a float of ordinary size tells apart all numbers with so few digits


def rounded(data: Arrow, values: Floats) -> Bools:
    """Flag the cells that may share their float, which is in `values`, with another number."""
    if pa.types.is_integer(data.type):
        return np.abs(values) >= 2.0**53
    flags = np.zeros(len(values), bool)
    if pa.types.is_floating(data.type) or pa.types.is_null(data.type):
        return flags
    text = data.cast(pa.large_string())
    is_long = np.asarray(pc.binary_length(text).fill_null(0)) > _SURE_DIGITS
    rows = np.flatnonzero((is_long | np.isinf(values) | (np.abs(values) < 1e-300)) & ~np.isnan(values))
    cells = pc.utf8_trim_whitespace(text.take(rows))
    # A float has one shortest spelling, so numbers that are written that way never share one.
    differs = pc.not_equal(_digits(cells), _digits(pa.array(values[rows]).cast(pa.large_string())))
    flags[rows] = np.asarray(pc.and_(differs, is_whole(cells, PLAIN)))
    return flags


def in_exact_order(data: Arrow, values: Floats) -> Floats:
    """Return `values`, the floats of `data`, or ranks if those floats could tie different numbers."""
    flags = rounded(data, values)
    if not flags.any():
        return values
    if pa.types.is_integer(data.type):
        whole = np.asarray(data.fill_null(0))
        whole = (whole ^ np.uint64(1 << 63)).view(np.int64) if whole.dtype == np.uint64 else whole
        return np.where(np.isnan(values), np.nan, dense_ranks(whole[None])[0])
    coarse = np.unique(values, return_inverse=True)[1]
    is_shared = (np.bincount(coarse) > 1) & (np.bincount(coarse, flags) > 0)
    rows = np.flatnonzero(is_shared[coarse])
    if not len(rows):
        return values
    spellings = take(data, rows).cast(pa.large_string()).to_pylist()
    exact = [
        Decimal(text if flag else str(value))
        for text, flag, value in zip(spellings, flags[rows], values[rows], strict=True)
    ]
    distinct = {number: rank for rank, number in enumerate(sorted(set(exact)))}
    places = coarse * len(distinct)
    places[rows] += np.fromiter(map(distinct.__getitem__, exact), np.int64, len(rows))
    return np.where(np.isnan(values), np.nan, dense_ranks(places[None])[0])


def ranks_of(data: Arrow) -> Floats:
    """Return the rank of each value in Arrow's own order, and NaN for null. A struct sorts by its fields in turn."""
    array = one_array(data)
    places = np.zeros(len(array), np.int64)
    for part in array.flatten() if pa.types.is_struct(array.type) else [array]:
        places = places * (len(array) + 1) + np.asarray(pc.rank(part, tiebreaker="dense"), np.int64)
    ranks = dense_ranks(places[None])[0] if pa.types.is_struct(array.type) and len(array) else places
    return np.where(np.asarray(array.is_valid()), ranks, np.nan)


def _digits(numbers: Arrow) -> Arrow:
    """Return the significant digits."""
    return pc.utf8_trim(pc.replace_substring_regex(numbers, r"[eE].*|\D", ""), "0")
