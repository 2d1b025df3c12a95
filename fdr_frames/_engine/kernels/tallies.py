"""Sums by key that add across the chunks of a family, and the binning of values that gives such keys."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Array, Floats, Ints

_DENSE = 1 << 24  # up to this many possible keys, an array with a slot for each is cheaper than a search
_SLOTS_A_KEY = 16
_BUCKETS = 1 << 16


class Tallies(NamedTuple):
    """For each key that occurs: how often it does, the sums of some values, and the largest of another."""

    size: int  # the keys are in range(size)
    keys: Ints  # in rising order
    number: Floats
    sums: Sequence[Floats] = ()
    largest: Floats | None = None

    @classmethod
    def of(
        cls,
        size: int,
        keys: Ints,
        sums: Sequence[Array] = (),
        largest: Array | None = None,
        number: Array | None = None,
    ) -> Tallies:
        """Tally flat arrays. Each key counts once, or `number` times."""
        distinct = None
        slots = size
        if size > min(_DENSE, _SLOTS_A_KEY * len(keys)):
            distinct, keys = np.unique(keys, return_inverse=True)
            slots = len(distinct)
        counted = np.bincount(keys, number, slots)
        used = np.flatnonzero(counted > 0)
        if largest is not None:
            most = np.full(slots, -np.inf)
            np.maximum.at(most, keys, largest.astype(np.float64, copy=False))
            largest = most[used]
        totals = [np.bincount(keys, values, slots)[used].astype(np.float64, copy=False) for values in sums]
        return cls(
            size, used if distinct is None else distinct[used], counted[used].astype(np.float64), totals, largest
        )

    def plus(self, other: Tallies) -> Tallies:
        places = np.searchsorted(self.keys, other.keys)
        is_new = self.keys.take(places, mode="clip") != other.keys if len(self.keys) else np.ones(len(places), bool)
        gaps = places[is_new]
        places += np.cumsum(is_new) - is_new

        def joined(own: Array, theirs: Array, operation: np.ufunc, neutral: float) -> Array:
            both = np.insert(own, gaps, neutral)
            operation.at(both, places, theirs)
            return both

        number = joined(self.number, other.number, np.add, 0)
        sums = [joined(own, theirs, np.add, 0) for own, theirs in zip(self.sums, other.sums, strict=True)]
        largest = None
        if self.largest is not None and other.largest is not None:
            largest = joined(self.largest, other.largest, np.maximum, -np.inf)
        return Tallies(self.size, np.insert(self.keys, gaps, other.keys[is_new]), number, sums, largest)


class KeyIndex:
    """Finds keys among some rising ones. One that is not among them gets the place of the next, or else the last."""

    def __init__(self, size: int, keys: Ints) -> None:
        self._inner = keys[:-1]
        self._table = None
        if size <= _DENSE:
            spans = np.diff(self._inner, prepend=-1, append=size - 1)
            self._table = np.repeat(np.arange(len(keys), dtype=np.int32), spans)

    def places(self, keys: Ints) -> Ints:
        return np.searchsorted(self._inner, keys) if self._table is None else self._table.take(keys)


class Ruler:
    """Counts the distinct, rising `marks` at or below each value, several times faster than a binary search.

    A table on an even grid settles all but the values whose bucket holds more than one mark.
    """

    def __init__(self, marks: Floats) -> None:
        self._marks = marks
        finite = self._marks[np.abs(self._marks) < 1e300]
        low, high = map(float, finite[[0, -1]] if len(finite) else (0, 0))
        self._scale = (_BUCKETS - 3) / max(high - low, 1e-290)
        self._low = low - 1 / self._scale  # the first bucket is for what lies below
        in_bucket = np.bincount(self._bucket(self._marks), minlength=_BUCKETS)
        self._before = np.where(in_bucket > 1, -1, np.cumsum(in_bucket) - in_bucket).astype(np.int16)
        self._next = np.append(self._marks, np.nan)

    def _bucket(self, values: Floats) -> Ints:
        with np.errstate(over="ignore"):
            place = values - self._low
            place *= self._scale
        return np.asarray(np.clip(place, 0, _BUCKETS - 1, out=place), np.intp)

    def count(self, values: Floats) -> Ints:
        distinct = self._before.take(self._bucket(values)).astype(np.intp)
        is_crowded = distinct < 0
        distinct += values >= self._next.take(distinct)
        if is_crowded.any():
            distinct[is_crowded] = np.searchsorted(self._marks, values[is_crowded], side="right")
        return np.asarray(distinct)
