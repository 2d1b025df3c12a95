"""Array types, and the row-by-row operations that numpy offers for one row only."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of any type, for code that only moves values
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def at(values: Array, columns: Ints) -> Array:
    """Return `values[row, columns[row]]` for every row."""
    if len(values) == 1:
        return np.asarray(values[0][columns])
    return np.take_along_axis(values, columns, axis=-1)


def count_at_most(ordered: Array, limits: Array | Sequence[float]) -> Ints:
    """Count, in each sorted row, the values at or below each limit. `limits` has one row, or one for each."""
    (families, m), limits = ordered.shape, np.asarray(limits)
    if families == 1:
        return np.searchsorted(ordered[0], limits.reshape(1, -1), side="right")
    if limits.ndim == 1 and m < 8 * len(limits) and (np.diff(limits) > 0).all():
        bins = np.searchsorted(limits, ordered) + (len(limits) + 1) * np.arange(families)[:, None]
        counts = np.bincount(bins.ravel(), minlength=families * (len(limits) + 1))
        return counts.reshape(families, -1).cumsum(axis=-1)[:, :-1]
    count = np.zeros((families, limits.shape[-1]), np.int64)
    for bit in reversed(range(m.bit_length())):
        trial = np.minimum(count + (1 << bit), m)
        count = np.where(at(ordered, trial - 1) <= limits, trial, count)
    return count


def count_true(flags: Bools) -> Ints:
    """Count each row's true flags, as a column vector."""
    return np.array([[np.count_nonzero(flags)]]) if len(flags) == 1 else flags.sum(axis=-1, keepdims=True)


def first_true(flags: Bools, otherwise: int | Ints) -> Ints:
    """Return the column of each row's first true flag, as a column vector."""
    first = flags.argmax(axis=-1, keepdims=True)
    return np.where(at(flags, first), first, otherwise)


def run_ends(ordered: Array) -> Bools:
    """Flag the last of each run of equal values."""
    ends = np.ones(ordered.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=ends[:, :-1])
    return ends


def run_starts(ordered: Array) -> Bools:
    """Flag the first of each run of equal values."""
    return np.roll(run_ends(ordered), 1, axis=-1)


def running_minimum_from_end(values: Array) -> Array:
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def end_of_run(ends: Bools) -> Ints:
    """Return, for every column, the column at which its run ends."""
    m = ends.shape[-1]
    if len(ends) == 1 and ends[0, -1]:
        last = np.flatnonzero(ends)
        return np.repeat(last, np.diff(last, prepend=-1))[None]
    return running_minimum_from_end(np.where(ends, np.arange(m), m - 1))


def start_of_run(starts: Bools) -> Ints:
    """Return, for every column, the column at which its run starts."""
    return np.maximum.accumulate(np.where(starts, np.arange(starts.shape[-1]), 0), axis=-1)


def steady_sum(values: Floats) -> Floats:
    """Sum each row from small to large, so that neither its order nor padding with 0 moves the last digit."""
    ordered = np.sort(values, axis=-1)
    return np.cumsum(ordered, axis=-1, out=ordered)[:, -1:].copy()


def renumber(codes: Ints, count: int) -> tuple[Ints, Ints]:
    """Renumber codes in `range(count)` as 0, 1, ..., in the same order. Also return the old code of each."""
    if count > 8 * codes.size:
        used, dense = np.unique(codes, return_inverse=True)
        return dense.reshape(codes.shape), used
    present = np.zeros(count, bool)
    for some in _sample_then_all(codes.size):
        present[codes.reshape(-1)[some]] = True
        if present.all():
            return codes, np.arange(count)
    return (np.cumsum(present) - 1).take(codes), np.flatnonzero(present)


def some_row_of_each(codes: Ints, count: int) -> Ints:
    """Return a row that has each code; -1 where none does."""
    rows = np.full(count, -1)
    for some in _sample_then_all(len(codes)):
        rows[codes[some]] = np.arange(*some.indices(len(codes)))
        if (rows >= 0).all():
            break
    return rows


def _sample_then_all(length: int) -> list[slice]:
    """In a long array, a sample mostly shows every code."""
    return [slice(None, None, 17)] * (length > 1 << 18) + [slice(None)]


def scrambled(values: Ints) -> Ints:
    """Return a 64-bit hash of whole numbers: SplitMix64's output function (Steele, Lea and Flood 2014)."""
    bits = values.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> shift) * np.uint64(factor)
    return bits ^ bits >> 31
