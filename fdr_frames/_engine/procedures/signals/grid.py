"""The cells of a long family, and its fine bins of small values: all that a chunk needs in order to be counted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdr_frames._engine.core.passes import Passes
from fdr_frames._engine.core.roles import GROUP
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Floats, Ints
from fdr_frames._engine.kernels.tallies import Ruler, Tallies
from fdr_frames._engine.procedures.signals import quantiles
from fdr_frames._engine.procedures.signals.cells import Cells, first_ranks, missing_last, ranked_columns

_MOST_BINS = 64  # of a covariate
_FEWEST_BINS = 8
_AMPLE_CELLS = 1 << 14  # covariates get fewer bins, if that keeps the cells so few
MOST_CELLS = 1 << 17
TESTS_IN_CELL = 8  # on average. With fewer, a table of counts would be as long as the family

_AMPLE_SLOTS = 1 << 19  # cells times fine bins
_FEWEST_BITS = 2
_MOST_BITS = 10
_MANTISSA_BITS = 52
_RAREST = 1e-3  # the first fine bin is so narrow that it holds a null with about this chance
_OFF_ROUND = (math.sqrt(5) - 1) / 2  # edges lie so far into a bin of round numbers, where rounded p never falls


class Axis:
    """A covariate, cut both into the model's bins and into stretches of equal length, given where each starts."""

    def __init__(self, bins: Floats, stretches: Floats) -> None:
        starts = np.union1d(bins, stretches)
        self._ruler = Ruler(starts)
        self.bin_at, self.stretch_at = (
            np.append(0, np.searchsorted(own, starts, "right")) for own in (bins, stretches)
        )

    def places(self, values: Floats) -> Ints:
        return self._ruler.count(missing_last(values))


@dataclass(frozen=True)
class Grid:
    """A cell's key has a digit for each column of labels, and one for each covariate that counts by rank."""

    levels: Sequence[Ints]  # for each column of labels, the level of each code
    n_levels: Sequence[int]
    axes: Sequence[Axis]
    n_bins: int

    @property
    def _digits(self) -> list[int]:
        return [*self.n_levels, *[self.n_bins + 1] * len(self.axes)]

    @property
    def size(self) -> int:
        return math.prod(self._digits)

    def keys(self, tests: Tests) -> Ints:
        """Return the key of each test's cell."""
        return self._keys(tests, self._places(tests))

    def keys_and_stretches(self, tests: Tests) -> tuple[Ints, Ints]:
        """Return also the sum over the covariates of each test's stretch along them."""
        places = self._places(tests)
        stretch = np.zeros(tests.shape, np.int64)
        for axis, place in zip(self.axes, places, strict=True):
            stretch += axis.stretch_at.take(place)
        return self._keys(tests, places), stretch

    def _places(self, tests: Tests) -> list[Ints]:
        return [axis.places(values) for axis, values in zip(self.axes, ranked_columns(tests), strict=True)]

    def _keys(self, tests: Tests, places: Sequence[Ints]) -> Ints:
        key = np.zeros(tests.shape, np.int64)
        for (codes, _), level, count in zip(_label_codes(tests), self.levels, self.n_levels, strict=True):
            if count > 1:
                key *= count
                key += level.take(codes.astype(np.intp, copy=False))
        for axis, place in zip(self.axes, places, strict=True):
            key *= self.n_bins + 1
            key += axis.bin_at.take(place)
        return key

    def cells(self, keys: Ints) -> Cells:
        digits = np.unravel_index(keys, self._digits)
        labels = len(self.levels)
        bins = tuple(column.astype(np.uint8) for column in digits[labels:])
        return Cells(np.zeros(len(keys), np.int64), digits[:labels], bins, self.n_bins)


def find_grid(context: Context, n_stretches: int = 1) -> Passes[Grid | None]:
    """Return the grid of a long family, or None if its cells would be too many."""
    m = context.family_size.item()
    marks = list(map(quantiles.marks_of, ranked_columns(context.sample)))
    labels, around = yield partial(_survey, marks)
    n_levels = [len(each.keys) for each in labels]

    def cells_with(n_bins: int) -> int:
        return int(math.prod(n_levels) * (n_bins + 1) ** len(marks))

    most_cells = min(MOST_CELLS, m / TESTS_IN_CELL)
    if cells_with(_FEWEST_BINS) > most_cells:
        return None
    fitting = (n for n in range(_MOST_BINS, _FEWEST_BINS, -1) if cells_with(n) <= min(_AMPLE_CELLS, most_cells))
    n_bins = next(fitting, _FEWEST_BINS)

    counted = [quantiles.QuantileCounts(own, *counts) for own, counts in zip(marks, around, strict=True)]
    bin_ranks = [first_ranks(each.known, n_bins) for each in counted]
    stretch_ranks = np.arange(1, n_stretches) * (m / n_stretches)
    gaps = [each.gaps(np.append(ranks, stretch_ranks)) for each, ranks in zip(counted, bin_ranks, strict=True)]
    fetched = (yield partial(_fetch, gaps)) if marks else ()
    axes = []
    for each, ranks, values in zip(counted, bin_ranks, fetched, strict=True):
        bins = np.append(each.starts(ranks, values), np.inf)  # missing values come last
        axes.append(Axis(bins, each.starts(stretch_ranks, values)))
    levels = [np.searchsorted(each.keys, np.arange(each.keys[-1] + 1)) for each in labels]
    return Grid(levels, n_levels, axes, n_bins)


def _label_codes(tests: Tests) -> list[tuple[Ints | Floats, int]]:
    """Return the codes of the group, and then of each covariate that is labels, with how many there may be."""
    group = tests[GROUP] if GROUP in tests else np.zeros((1, 1), np.int64)
    listed = [(values, covariate.n_labels) for covariate, values in tests.each_covariate() if covariate.labels]
    return [(group, tests.n_groups), *listed]


def _survey(marks: Sequence[Floats], tests: Tests) -> tuple[tuple[Tallies, ...], tuple[Ints, ...]]:
    labels = tuple(Tallies.of(count, codes[0].astype(np.intp, copy=False)) for codes, count in _label_codes(tests))
    return labels, tuple(map(quantiles.count_around, marks, ranked_columns(tests)))


def _fetch(gaps: Sequence[Floats], tests: Tests) -> tuple[list[Floats], ...]:
    return tuple(map(quantiles.fetch, gaps, ranked_columns(tests)))


@dataclass(frozen=True)
class FineBins:
    """Bins of a value from 0 to 1, by the leading bits of its float: 2^bits of them for each doubling."""

    bits: int
    doublings: int

    @classmethod
    def of(cls, m: float, n_cells: int) -> FineBins:
        """Return the finest bins that leave the table of all cells short."""
        doublings = math.ceil(math.log2(m / _RAREST))
        bits = math.floor(math.log2(_AMPLE_SLOTS / (n_cells * doublings)))
        return cls(min(max(bits, _FEWEST_BITS), _MOST_BITS), doublings)

    @property
    def count(self) -> int:
        """The number of bins. The last is for infinity."""
        return (self.doublings << self.bits) + 2

    @property
    def _zero(self) -> int:
        """The bits of the float at which bin 0 would start, were it like the others."""
        least = int(np.float64(2.0**-self.doublings).view(np.int64))
        return least - int(_OFF_ROUND * 2 ** (_MANTISSA_BITS - self.bits))

    def of_values(self, values: Floats) -> Ints:
        bins = np.abs(values).view(np.int64)  # -0.0 too is 0
        bins -= self._zero
        bins >>= _MANTISSA_BITS - self.bits
        return np.asarray(np.clip(bins, 0, self.count - 1, out=bins))

    def upper_edges(self, bins: Ints) -> Floats:
        edges = (((bins + 1) << (_MANTISSA_BITS - self.bits)) + self._zero).view(np.float64)
        return np.where(bins == self.count - 1, np.inf, edges)
