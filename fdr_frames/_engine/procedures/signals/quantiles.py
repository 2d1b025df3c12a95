"""Exact quantiles of a long family's covariate, in two passes that hold little of it.

The first counts the tests around each of some sampled values, the marks. The second fetches the values from those few
gaps between marks in which a wanted rank lies. Which values were sampled changes nothing.
"""

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints
from fdr_frames._engine.kernels.fastest_sort import sorted_copy
from fdr_frames._engine.procedures.signals.cells import LARGEST, missing_last, start_at

_MARKS = 1 << 16


def marks_of(sample: Floats) -> Floats:
    some = missing_last(sample[0, :: sample.shape[-1] // _MARKS | 1])
    return np.unique(np.append(some, [-np.inf, LARGEST, np.inf]))


def count_around(marks: Floats, covariate: Floats) -> Ints:
    """Return how many of a chunk's values lie below each mark, and how many at or below it."""
    ordered = sorted_copy(missing_last(covariate[0]))
    below = np.searchsorted(ordered, marks, "left")
    at_most = below + (ordered.take(below, mode="clip") == marks)
    tied = np.flatnonzero(ordered.take(at_most, mode="clip") == marks)  # only these need a second search
    at_most[tied] = np.searchsorted(ordered, marks[tied], "right")
    return np.stack([below, at_most])


def fetch(gaps: Floats, covariate: Floats) -> list[Floats]:
    """Return a chunk's values that lie inside some gaps, given their lower and upper ends."""
    ordered = sorted_copy(missing_last(covariate[0]))
    first = np.searchsorted(ordered, gaps[0], "right")
    lengths = np.searchsorted(ordered, gaps[1], "left") - first
    return [ordered[np.arange(lengths.sum()) + np.repeat(first - np.cumsum(lengths) + lengths, lengths)]]


class QuantileCounts(NamedTuple):
    """The marks, and the totals of `count_around`."""

    marks: Floats
    below: Ints
    at_most: Ints

    @property
    def known(self) -> int:
        """How many values are not missing."""
        return int(self.below[-1])

    def _mark_from(self, rank: Floats) -> Ints:
        return np.searchsorted(self.at_most, rank.astype(np.int64), "right")

    def gaps(self, rank: Floats) -> Floats:
        """Return the ends of the gaps that hold these ranks, counted from 0."""
        upper = np.unique(self._mark_from(rank))
        return np.stack([self.marks[upper - 1], self.marks[upper]])

    def starts(self, rank: Floats, fetched: list[Floats]) -> Floats:
        """Return the least value of the bins that start at these ranks, given the values in their `gaps`."""
        pool = np.sort(np.concatenate([*fetched, [np.inf]]))
        mark = self._mark_from(rank)
        is_mark = self.below[mark] <= rank
        before_pool = self.at_most[mark - 1] - np.searchsorted(pool, self.marks[mark - 1], "right")
        value = np.where(is_mark, self.marks[mark], pool.take(rank.astype(np.int64) - before_pool, mode="clip"))
        below = np.where(is_mark, self.below[mark], before_pool + np.searchsorted(pool, value, "left"))
        at_most = np.where(is_mark, self.at_most[mark], before_pool + np.searchsorted(pool, value, "right"))
        return start_at(rank, value, below, at_most)
