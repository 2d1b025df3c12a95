"""The default model: z is a mixture of unit normals, whose weights vary by group and along a covariate.

It is fitted on counts in bins of z, so that the cost of EM does not grow with the number of tests. Each of three
layers is the prior of the next: the family's pooled weights, their curve along the covariate, and each group's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdr_frames._engine import parallel
from fdr_frames._engine.arrays import Bools, Floats, Ints
from fdr_frames._engine.procedures.gmk.bins import design_of, positions
from fdr_frames._engine.procedures.gmk.path import Masked
from fdr_frames._engine.procedures.gmk.smoothing import Layer, normalised

_FIRST_ROUNDS, _LATER_ROUNDS = 60, 15
_START_TESTS = 2.0  # the pull of the starting weights on the pooled ones
_CURVE_TESTS = 1.0  # the pull of each smoother curve on the next rougher one
_LEANING = 0.01  # a prior's weight on each negative shift
_SMALL_GROUP = 32  # below this the prior dominates, and one EM step from it is as good as many
# Scores are log odds in whole steps, so that rounding in the fit cannot reorder tests.
_LEAST_LOG_ODDS, _STEPS_PER_UNIT, _MOST_STEPS = -50.0, 1024, 2**16 - 2
_CELLS_AT_ONCE = 1024


class MixtureModel:
    """Rank by the chance of being a knockoff, made monotone in u inside each cell."""

    def __init__(self, masked: Masked, shifts: Sequence[float], shrinkage: float, bins: int) -> None:
        self.masked, self.shrinkage = masked, shrinkage
        self.design = design = design_of(masked.mask, shifts, bins)
        shift = np.array(shifts)
        self.shift = shift
        self.start = normalised(np.select([shift == 0, shift < 0], [14, 0.2], 1))
        self.cell = masked.cell.reshape(-1)
        n, families = design.n, len(masked.u)

        position = positions(masked.u, masked.mask, design).reshape(-1)
        self.category = parallel.elementwise(
            lambda at, u: np.where(np.isinf(u), 3 * n, at >> 16).astype(np.int32), position, masked.u.reshape(-1)
        )
        # Scores are known at the bins' centres. A test's slot is its cell and its way from the centre below it.
        self.slot = parallel.elementwise(
            lambda at, cell: ((cell * (n + 1)) << 16) + np.maximum(at - 32768, 0), position, self.cell
        )
        self.table = np.zeros((len(masked.family_of_cell), n + 1), np.uint16)

        # Each cell is a line of counts in the family's curve and, if its group is large, in the group's own.
        self.curve_line = masked.family_of_cell * masked.n_bins + masked.bin_of_cell
        self.masked_in_cell = np.bincount(self.cell)
        size = np.bincount(masked.group_of_cell, self.masked_in_cell)
        family_of_group = np.zeros(len(size), np.int64)
        family_of_group[masked.group_of_cell] = masked.family_of_cell
        m = masked.u.shape[-1]
        least = _SMALL_GROUP if masked.n_bins == 1 else max(4 * masked.n_bins, m / 100)
        large, small = (size >= least) & (size < m), (size < least) & (size < m)
        self.family_of_large = family_of_group[large]
        self.large_cell, self.small_cell = large[masked.group_of_cell], small[masked.group_of_cell]
        self.group_line = (np.cumsum(large) - 1)[masked.group_of_cell] * masked.n_bins + masked.bin_of_cell
        self.small_places = np.flatnonzero(self.small_cell[self.cell]) if small.any() else None

        self.curve_counts = np.zeros((families, masked.n_bins, len(design.chance)))
        self.group_counts = np.zeros((int(large.sum()), masked.n_bins, len(design.chance)))
        self._count(self.cell, self.category, 1.0)
        self.masked_in_cell -= np.bincount(self.cell[self.category == 3 * n], minlength=len(self.table))
        self.weights = np.empty(0)
        self._start_afresh()

    def _start_afresh(self) -> None:
        design, masked, shrinkage = self.design, self.masked, self.shrinkage
        self.pooled = Layer(design.chance, 1, _START_TESTS)
        self.curve = Layer(design.chance, masked.n_bins, _CURVE_TESTS)
        self.groups = Layer(design.chance, masked.n_bins, shrinkage)
        self.rounds = _FIRST_ROUNDS

    def _count(self, cell: Ints, category: Ints, change: float) -> None:
        width = len(self.design.chance)
        amount: Floats | float = change
        if len(cell) > 4 * len(self.table) * width:  # many tests in few cells: add them up first
            amount = change * np.bincount(cell * width + category, minlength=len(self.table) * width)
            cell, category = np.divmod(np.arange(len(amount)), width)
        np.add.at(self.curve_counts.reshape(-1), self.curve_line[cell] * width + category, amount)
        large = self.large_cell[cell]
        amount = np.broadcast_to(amount, cell.shape)[large]
        np.add.at(self.group_counts.reshape(-1), self.group_line[cell[large]] * width + category[large], amount)

    def reveal(self, places: Ints, knockoff: Bools) -> None:
        cell, before = self.cell[places], self.category[places]
        self.category[places] = after = before + self.design.n * (1 + knockoff)
        self._count(cell, before, -1.0)
        self._count(cell, after, 1.0)
        self.masked_in_cell -= np.bincount(cell, minlength=len(self.table))

    def refit(self, masked: Ints) -> Ints:
        start = np.broadcast_to(self.start, (len(self.curve_counts), 1, len(self.start)))
        curve = self._as_prior(self.pooled.fit(self.curve_counts.sum(axis=1, keepdims=True), start, self.rounds))
        if self.masked.n_bins > 1:
            curve = self.curve.fit(self.curve_counts, np.repeat(curve, self.masked.n_bins, axis=1), self.rounds)
        lines = curve.reshape(-1, len(self.start))
        self.weights = lines[self.curve_line]
        if len(self.group_counts):
            own = self.groups.fit(self.group_counts, self._as_prior(curve)[self.family_of_large], self.rounds)
            self.weights[self.large_cell] = own.reshape(-1, len(self.start))[self.group_line[self.large_cell]]
        if self.small_places is not None:
            self._tilt_small_groups(lines, self.small_places)
        self.rounds = _LATER_ROUNDS
        live = np.flatnonzero(self.masked_in_cell)
        parallel.each_slice(lambda part: self._tabulate(live[part]), len(live), _CELLS_AT_ONCE)
        return np.where(masked > 4, masked * 3 // 4, 0)

    def _as_prior(self, weights: Floats) -> Floats:
        """Let no group inherit a lean towards p = 1: each must show its own.

        While a group is masked, a shift of -1 looks just like a shift of 1, and the prior alone decides between them.
        A few groups of conservative tests would otherwise make the weak signals of all the others look like knockoffs.
        """
        leaning = self.shift < 0
        surplus = np.maximum(weights[..., leaning] - _LEANING, 0).sum(axis=-1, keepdims=True)
        return normalised(np.where(leaning, _LEANING, weights + surplus * (self.shift == 0)))

    def _tilt_small_groups(self, lines: Floats, places: Ints) -> None:
        """Take one EM step from the prior for each small group, on its tests and not on a table of counts."""
        from scipy.sparse import coo_array

        chance, group = self.design.chance, self.masked.group_of_cell
        cell, category = self.cell[places], self.category[places]
        inverse = 1 / (lines @ chance.T)[self.curve_line[cell], category]
        expected = self.weights * (coo_array((inverse, (cell, category)), (len(group), len(chance))) @ chance)
        size = expected.sum(axis=-1, keepdims=True)
        by_group: Any = coo_array((np.ones(len(group)), (group, np.arange(len(group)))))
        pseudo = self.shrinkage * self.weights
        tilt = ((by_group @ expected)[group] + pseudo) / ((by_group @ (size * self.weights))[group] + pseudo)
        self.weights = np.where(self.small_cell[:, None], normalised(self.weights * tilt), self.weights)

    def _tabulate(self, cells: Ints) -> None:
        weights = self.weights[cells]
        log_odds = np.log((weights @ self.design.knockoff.T) / (weights @ self.design.candidate.T))
        steps = np.clip((log_odds - _LEAST_LOG_ODDS) * _STEPS_PER_UNIT, 0, _MOST_STEPS).astype(np.uint16)
        self.table[cells, :-1] = np.maximum.accumulate(steps, axis=-1)
        self.table[cells, -1] = self.table[cells, -2]

    def scores(self, places: Ints) -> Ints:
        table, slot = self.table.reshape(-1), self.slot[places]
        way = slot & 65535
        slot >>= 16
        return table[slot] * (65536 - way) + table[1:][slot] * way

    def local_fdr(self, knockoff: Bools) -> Floats:
        # Afresh, since the number of warm refits so far depends on the other families in the stack.
        self._start_afresh()
        self.refit(np.zeros_like(self.masked.count))

        def share_of_nulls(cell: Ints, category: Ints) -> Floats:
            joint = self.weights[cell] * self.design.chance[category]
            return joint[:, self.shift <= 0].sum(axis=-1) / joint.sum(axis=-1)

        return parallel.elementwise(share_of_nulls, self.cell, self.category)
