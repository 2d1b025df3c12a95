"""The mixture's score as a function of u in each cell, and its inverse."""

from typing import Any

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Floats, Ints, renumber
from fdr_frames._engine.kernels.ramps import sum_of_ramps
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._engine.procedures.gmk.bins import Design, positions

# Scores are log odds in whole steps, so that rounding in the fit cannot reorder tests.
_LEAST_LOG_ODDS = -50.0
_STEPS_PER_UNIT = 1024
_MOST_STEPS = 2**16 - 2
_WAY_BITS = 16  # a test's way through its bin, and so its score, is in 65536ths
_CELLS_AT_ONCE = 1 << 13


class ScoreTable:
    """Each cell's score at the edges of the bins of u. It never falls, and is straight between the edges."""

    def __init__(self, masked: Masked, design: Design) -> None:
        self.edges = design.edges
        self.family = masked.cells.family
        self.steps = np.zeros((len(self.family), design.n + 1), np.uint16)
        kind: type[np.integer[Any]] = np.int32 if self.steps.size < 2**15 else np.int64

        def slot_of(u: Floats, cell: Ints) -> Ints:
            first = (cell.astype(kind) * (design.n + 1)) << _WAY_BITS
            return np.asarray(first + positions(u, masked.mask, design).astype(kind))

        # A test's slot is its cell, its bin, and how far into the bin it lies. Bin n is for the window.
        self._slot = parallel.elementwise(slot_of, masked.u.reshape(-1), masked.cell.reshape(-1))
        # The tests of one cell and bin are an entry.
        self.entry, used = renumber(self._slot >> _WAY_BITS, self.steps.size)
        self.entry_cell, self.entry_bin = np.divmod(used, design.n + 1)
        self.entry_size = np.bincount(self.entry, masked.number_at(slice(None))).astype(np.float64)
        self.size = np.bincount(self.entry_cell, self.entry_size).astype(np.float64)  # of each cell

    def fill(self, cells: Ints, odds: Floats) -> None:
        """Take edges x cells odds of being a knockoff, and make them monotone in u."""
        odds = odds.astype(np.float32)
        for row in range(1, len(odds)):  # quicker than np.maximum.accumulate
            np.maximum(odds[row - 1], odds[row], out=odds[row])
        steps = (np.log(odds) - _LEAST_LOG_ODDS) * _STEPS_PER_UNIT
        self.steps[cells] = np.clip(steps, 0, _MOST_STEPS, out=steps).astype(np.uint16).T

    def scores(self, places: Ints) -> Ints:
        steps = self.steps.reshape(-1)
        slot = self._slot.take(places).astype(np.int64, copy=False)
        way = slot & ((1 << _WAY_BITS) - 1)
        slot >>= _WAY_BITS
        return steps.take(slot) * ((1 << _WAY_BITS) - way) + steps[1:].take(slot, mode="clip") * way

    def thresholds(self, worst: Ints) -> Floats:
        """Return each cell's largest u that scores no more than its family's `worst`; 0 if there is none."""

        def of_some(cell: Ints) -> Floats:
            score = worst[self.family[cell]]
            bin_ = self._bin_reached(cell, score)
            start, end = self._scores_around(cell, bin_)
            way = np.where(score >= end, 1, np.maximum(score - start, 0) / np.maximum(end - start, 1))
            return np.asarray(self.edges[bin_] + way * np.diff(self.edges)[bin_])

        return parallel.elementwise(of_some, np.arange(len(self.family)))

    def summed_thresholds(self, worst: Ints) -> Floats:
        """Return the sum of `thresholds` over each family's tests, for each of a row of rising scores.

        As the score rises through one of a cell's bins, its threshold climbs that bin's width.
        """

        def of_some(part: slice) -> tuple[slice, Floats]:
            cell = np.arange(part.start, part.stop)
            families = slice(self.family[cell[0]], self.family[cell[-1]] + 1)
            row = self.family[cell] - families.start
            points = worst[families]
            lowest = self._bin_reached(cell, points[row, 0])
            below = np.bincount(row, self.size[cell] * self.edges[lowest])
            bins = self._bin_reached(cell, points[row, -1]) - lowest + 1
            bin_ = np.arange(bins.sum()) - np.repeat(np.cumsum(bins) - bins - lowest, bins)
            cell = np.repeat(cell, bins)
            row = np.repeat(row, bins)
            height = self.size[cell] * np.diff(self.edges)[bin_]
            return families, below[:, None] + sum_of_ramps(row, *self._scores_around(cell, bin_), height, points)

        total = np.zeros(worst.shape)
        for families, sums in parallel.each_slice(of_some, len(self.size), _CELLS_AT_ONCE, len(self.edges)):
            total[families] += sums
        return total

    def _bin_reached(self, cell: Ints, score: Ints) -> Ints:
        """Return the last bin that starts at or below the score, or else the first."""
        inner_edges = self.steps[cell[0] : cell[-1] + 1, 1:-1]
        passed = inner_edges <= (score >> _WAY_BITS).astype(np.uint16)[:, None]
        return np.asarray(np.einsum("ce->c", passed.view(np.uint8), dtype=np.uint16), np.int64)

    def _scores_around(self, cell: Ints, bin_: Ints) -> tuple[Ints, Ints]:
        steps = self.steps.reshape(-1)
        place = cell * len(self.edges) + bin_
        return steps[place].astype(np.int64) << _WAY_BITS, steps[place + 1].astype(np.int64) << _WAY_BITS
