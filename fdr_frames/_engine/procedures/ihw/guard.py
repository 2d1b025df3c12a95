"""IHW's guard against correlation: a doubted group gets no weight of its own until it shows that it holds signals.

Folds do not keep a lucky group from teaching itself a high weight, since its members are in all of them. The rule is
ours, and docs/correlation.md defines it.
"""

import numpy as np

from fdr_frames._engine.core.stepping import bh_rejections
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.ihw.model import Tally, fit_on_other_folds
from fdr_frames._engine.procedures.ihw.weights import weights_of
from fdr_frames._engine.procedures.signals.doubt import LabelGroups, psi, ranks_in_groups

_ONES_IF_DISCRETE = 0.25  # the share of p-values that are exactly 1


class WeightGuard:
    """The guard of a stack of families."""

    def __init__(self, p: Floats, cell: Ints, tally: Tally) -> None:
        self.p = p
        self.cell = cell
        self.tally = tally
        self.columns = LabelGroups.of_each_column(tally.cells, np.bincount(tally.cell, tally.size).astype(np.float64))
        self.doubted = self._doubted() if self.columns else []

    def _doubted(self) -> list[Bools]:
        """A group of exact tests on small counts is short of small p by nature, and takes no part in the alarm."""
        psi_of_cell = self._psi_of_each_cell()
        ones = np.bincount(self.cell[self.p == 1], minlength=len(psi_of_cell))
        doubted = []
        for groups in self.columns:
            is_discrete = np.bincount(groups.of_cell, ones) > _ONES_IF_DISCRETE * groups.size
            doubted.append(groups.doubted(groups.alarm(psi_of_cell * ~is_discrete[groups.of_cell])))
        return doubted

    def _psi_of_each_cell(self) -> Floats:
        p = self.p.reshape(-1)
        cell = self.cell.reshape(-1)
        count = len(self.tally.cells.family)
        step = max(parallel.SLICE, 4 * count)
        return np.asarray(sum(parallel.each_slice(lambda at: np.bincount(cell[at], psi(p[at]), count), len(p), step)))

    def held_back(self, alpha: float) -> Bools:
        """Flag the cells of the doubted groups that BH does not reject, when it is run on the groups' evidence."""
        held = np.zeros(len(self.tally.cells.family), bool)
        if not any(doubted.any() for doubted in self.doubted):
            return held
        largest_found = bh_rejections(self.p, alpha, np.full((len(self.p), 1), float(self.tally.m)))[1]
        counts = self.p <= alpha  # a larger p cannot bring its group's evidence down to alpha
        by_p = sort(self.p[counts][None])
        v = by_p.values[0]
        cell = by_p.arrange(self.cell[counts])[0]
        is_found = v <= largest_found[self.tally.cells.family[cell], 0]
        for groups, doubted in zip(self.columns, self.doubted, strict=True):
            group = groups.of_cell[cell]
            discoveries = np.bincount(group[is_found], minlength=len(doubted))
            evidence = groups.evidence(group, v, ranks_in_groups(group, v), discoveries)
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
