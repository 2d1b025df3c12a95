"""IHW's guard against correlation: a doubted group gets no weight of its own until it shows that it holds signals.

Folds do not keep a lucky group from teaching itself a high weight, since its members are in all of them. The rule is
ours, and docs/constants.md defines it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.core.stepping import bh_rejections
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.ihw.model import Tally, fit_on_other_folds
from fdr_frames._engine.procedures.ihw.weights import weights_of
from fdr_frames._engine.procedures.signals.doubt import LabelGroups, psi, ranks_in_groups

_ONES_IF_DISCRETE = 0.25  # the share of p-values that are exactly 1


class SmallP(NamedTuple):
    """The tests with p up to alpha. A larger p cannot bring its group's evidence down to alpha."""

    p: Floats
    cell: Ints
    is_found: Bools  # by BH
    number: Floats | None = None  # of the tests that each stands for, in a long family

    @classmethod
    def of(cls, p: Floats, cell: Ints, alpha: float) -> SmallP:
        largest_found = bh_rejections(p, alpha, np.full((len(p), 1), float(p.shape[-1])))[1]
        is_small = p <= alpha
        return cls(p[is_small], cell[is_small], (p <= largest_found)[is_small])


class WeightGuard:
    """The guard of a stack of families, given each cell's sum of psi and its number of p-values that are exactly 1."""

    def __init__(self, tally: Tally, psi_of_cell: Floats, ones: Array) -> None:
        self.tally = tally
        self.columns = LabelGroups.of_each_column(tally.cells, np.bincount(tally.cell, tally.size).astype(np.float64))
        self.doubted = []
        for groups in self.columns:
            # A group of exact tests on small counts is short of small p by nature, and takes no part in the alarm.
            is_discrete = np.bincount(groups.of_cell, ones) > _ONES_IF_DISCRETE * groups.size
            self.doubted.append(groups.doubted(groups.alarm(psi_of_cell * ~is_discrete[groups.of_cell])))

    @classmethod
    def of(cls, p: Floats, cell: Ints, tally: Tally) -> WeightGuard:
        count = len(tally.cells.family)
        psi_of_cell = np.bincount(cell.reshape(-1), parallel.elementwise(psi, p).reshape(-1), count).astype(np.float64)
        return cls(tally, psi_of_cell, np.bincount(cell[p == 1], minlength=count))

    def held_back(self, alpha: float, small_p: Callable[[], SmallP]) -> Bools:
        """Flag the cells of the doubted groups that BH does not reject, when it is run on the groups' evidence."""
        held = np.zeros(len(self.tally.cells.family), bool)
        if not any(doubted.any() for doubted in self.doubted):
            return held
        small = small_p()
        by_p = sort(small.p[None])
        v = by_p.values[0]
        number = None if small.number is None else by_p.arrange(small.number)[0].astype(np.int64)
        found = small.is_found if small.number is None else small.is_found * small.number
        for groups, doubted in zip(self.columns, self.doubted, strict=True):
            discoveries = np.bincount(groups.of_cell[small.cell], found, len(doubted))
            group = groups.of_cell[by_p.arrange(small.cell)[0]]
            evidence = groups.evidence(group, v, ranks_in_groups(group, v, number), discoveries)
            held |= (doubted & ~_rejected(evidence, groups, alpha))[groups.of_cell]
        return held

    def without_labels(self, w: Floats, held_back: Bools, alpha: float) -> Floats:
        """Give the lines of those cells the weights of a fit without labels, scaled to keep their total weight."""
        tally = self.tally
        held = held_back[self.tally.cell]
        family = tally.cells.family[tally.cell]
        plain = np.ones(len(w))
        if tally.cells.bins:
            concerned = np.bincount(family, held) > 0
            line, merged = tally.without_labels(concerned)
            plain[concerned[family]] = weights_of(fit_on_other_folds(merged), alpha)[line]
        size = tally.size[held]
        family = family[held]
        plain = plain[held]
        guarded = w.copy()
        guarded[held] = plain * (_totals(family, size * w[held]) / _totals(family, size * plain))[family]
        return guarded


def _rejected(evidence: Floats, groups: LabelGroups, alpha: float) -> Bools:
    """Run BH on each family's K values."""
    table = np.full((len(groups.n_groups), groups.n_groups.max()), np.inf)
    first = np.cumsum(groups.n_groups) - groups.n_groups
    table[groups.family, np.arange(len(evidence)) - first[groups.family]] = evidence
    largest = bh_rejections(table, alpha, groups.n_groups[:, None].astype(np.float64))[1]
    return np.asarray(evidence <= largest[groups.family, 0])


def _totals(family: Ints, values: Floats) -> Floats:
    """Sum from small to large, so that the names of the labels cannot move the last digit."""
    rising = sort(values[None], stable=False)
    return np.bincount(family[rising.origin[0]], rising.values[0]).astype(np.float64)
