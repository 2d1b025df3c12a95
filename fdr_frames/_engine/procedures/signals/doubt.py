"""Groups whose luck may be shared, and the evidence that one holds signals all the same.

Tests that share samples can be lucky together, and then look like a group of signals. `gmk` and `ihw` therefore
favour a doubted group only as far as its evidence goes. Each has its own value v for a test. The rules are ours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    end_of_run,
    renumber,
    run_ends,
    some_row_of_each,
)
from fdr_frames._engine.kernels.sorting import sort_codes
from fdr_frames._engine.procedures.signals.cells import Cells

LEAST_TRUSTED = 50  # a group of fewer tests is always doubted
_PSI_FROM = 0.01
_PSI_SHIFT = 0.9535
_PSI_VARIANCE = 0.7758
_MOST_ORDINARY = 0.05  # an ordinary group is taken to hold no larger share of signals
_MARGIN = 1.5


def psi(v: Floats) -> Floats:
    """Return a score that has mean 0 for uniform v, and that signals can only lower."""
    score = np.clip(v.astype(np.float32), _PSI_FROM, 1)  # seven digits are plenty, and take half the time
    np.log(score, out=score)
    score += _PSI_SHIFT
    score *= v > _PSI_FROM
    return score


class LabelGroups(NamedTuple):
    """The groups of one column of labels, numbered through a stack of families."""

    of_cell: Ints
    family: Ints  # of each group
    size: Floats  # n, of each group
    n_groups: Ints  # K, of each family

    @classmethod
    def of_each_column(cls, cells: Cells, size: Floats) -> list[LabelGroups]:
        """Leave out the columns that have one level in every family. `size` is that of each cell."""
        columns = []
        for labels in cells.labels:
            group, used = renumber(labels, int(labels.max()) + 1)
            family = cells.family[some_row_of_each(group, len(used))]
            group = group.astype(np.min_scalar_type(len(used)))  # so that a copy for each test is small
            columns.append(cls(group, family, np.bincount(group, size).astype(np.float64), np.bincount(family)))
        return [column for column in columns if column.n_groups.max() > 1]

    def alarm(self, psi_of_cell: Floats) -> Bools:
        """Flag the families with too many groups that are short of small v, which only correlation makes."""
        shortage = np.maximum(np.bincount(self.of_cell, psi_of_cell), 0)
        statistic = np.bincount(self.family, shortage**2 / (_PSI_VARIANCE * self.size))
        return np.asarray((self.n_groups > 1) & (statistic > self.n_groups / 2 + np.sqrt(self.n_groups)))

    @property
    def is_small(self) -> Bools:
        return np.asarray((self.size < LEAST_TRUSTED) & (self.n_groups > 1)[self.family])

    def doubted(self, alarm: Bools) -> Bools:
        return np.asarray(self.is_small | alarm[self.family])

    def evidence(self, group: Ints, v: Floats, rank: Ints, discoveries: Array) -> Floats:
        """Return E: each group's Simes p-value without the k best tests, which an ordinary group might also have.

        Args:
            group, v, rank: of each test, with its rank in its group. Tests of large v may be left out.
            discoveries: how many of each group's tests BH finds.
        """
        n = self.size
        m = np.bincount(self.family, n)[self.family]
        outside = np.bincount(self.family, discoveries)[self.family] - discoveries
        mu = n * np.minimum(_MOST_ORDINARY, outside / np.maximum(m - n, 1))
        k = np.floor(_MARGIN * (mu + np.sqrt(mu)))

        @parallel.sliced
        def terms(group: Ints, v: Floats, rank: Ints) -> Floats:
            beyond = rank - k.take(group)
            return np.where(beyond > 0, (n - k).take(group) * v / beyond, 1)

        simes = np.ones(len(n))
        np.minimum.at(simes, group, terms(group, v, rank))
        return simes


def ranks_in_groups(group: Ints, v: Floats, number: Ints | None = None) -> Ints:
    """Return each test's rank in its group, from 1, given v in rising order for each family. Ties take the largest.

    Each stands for a `number` of tests, if that is given.
    """
    if not len(group):
        return group
    by_group = sort_codes(group)
    last: Ints = np.arange(len(group))[None]
    if (v[1:] == v[:-1]).any():
        last = end_of_run(run_ends(by_group.values) | run_ends(by_group.arrange(v)))
    through = last + 1 if number is None else np.cumsum(by_group.arrange(number))[last]
    size = np.bincount(group, number).astype(np.int64)
    return np.asarray(by_group.restore(through - (np.cumsum(size) - size).take(by_group.values))[0])
