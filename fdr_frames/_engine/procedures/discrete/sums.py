"""Sums over all tests of a function of F_i(t), at every observed p-value t, with no m by m table.

Each F_i is a staircase. A step of it holds over a run of ranks, so a sum is a running total of the steps that begin,
less those that end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.discrete.supports import SAME_P, Supports


class Staircases(NamedTuple):
    """Each `height` is the F_i of `tests` tests of one `kind`, from the cell `begin` up to the cell before `end`.

    A cell is a place in a flattened table of this `shape`: a row for each family, and a column for each rank and one
    more. Before its first step, an F_i is 0.
    """

    height: Floats
    tests: Floats
    kind: Ints
    begin: Ints
    end: Ints
    shape: tuple[int, int]

    def take(self, which: Ints | Bools) -> Staircases:
        return Staircases(
            self.height[which], self.tests[which], self.kind[which], self.begin[which], self.end[which], self.shape
        )


def steps_at(t: Floats, supports: Supports) -> Staircases:
    """Return the steps that hold at some of each family's rising `t`. Those of height 1 are left out."""
    families, m = t.shape
    limits, rank = np.unique(t * SAME_P, return_inverse=True)
    below_one = supports.points < 1
    reached = _search(limits, supports.points)  # the first of the whole stack's limits to reach each point
    holds = np.append((reached[:-1] < reached[1:]) | ~below_one[1:], False)
    kind, place = supports.select(holds & below_one & (supports.points > 0))
    family = supports.kinds.family[kind]
    keys = rank.reshape(t.shape) + (len(limits) + 1) * np.arange(families)[:, None]
    begin = _search(keys.reshape(-1), reached[place] + (len(limits) + 1) * family) + family
    end = np.where(np.diff(kind, append=-1) == 0, np.roll(begin, -1), family * (m + 1) + m)
    steps = Staircases(supports.points[place], supports.kinds.tests[kind], kind, begin, end, (families, m + 1))
    return steps.take(begin < end)


def total(steps: Staircases, terms: Floats | float) -> Floats:
    """Return, at each rank, the sum over the tests of their step's term."""
    cells = steps.shape[0] * steps.shape[1]
    weights = steps.tests * terms
    change = np.bincount(steps.begin, weights, cells) - np.bincount(steps.end, weights, cells)
    return np.cumsum(change.reshape(steps.shape)[:, :-1], axis=-1, dtype=np.float64)


def top(steps: Staircases, terms: Floats) -> Floats:
    """Return, at each rank k, the sum of the m - k + 1 largest terms. A test's term must rise with its step.

    As k grows, terms rise and fewer are kept. So the least term that is kept only rises, and each step has one rank
    from which it is left out. One bisection finds that rank for all steps at once.
    """
    families, width = steps.shape
    whole = total(steps, terms)
    spare = total(steps, 1.0) - np.arange(width - 1, 0, -1)
    # `spare` is how many terms above 0 a rank leaves out. It never falls, and no step is left out until it is above 0.
    earliest = (spare <= 0).sum(axis=-1) + width * np.arange(families)
    open_ones = np.flatnonzero(steps.end > earliest[steps.begin // width])
    if not open_ones.size:
        return whole
    order = open_ones[sort(terms[None, open_ones]).origin[0]]
    order = order[sort(steps.begin[None, order] // width).origin[0]]
    steps = steps.take(order)
    terms = terms[order]
    spare_in_cell = np.hstack([spare, np.full((families, 1), np.inf)]).reshape(-1)
    alive, leaves = _first_left_out(steps, earliest[steps.begin // width], spare_in_cell)
    steps = steps.take(alive)
    terms = terms[alive]
    left_out = steps._replace(begin=np.clip(leaves, steps.begin, steps.end))
    # Of the tests on the least step that is kept, some are left out too.
    least_kept = np.append(terms, 0)[_count_before(leaves, spare_in_cell.size)[1:]].reshape(steps.shape)[:, :-1]
    return np.asarray(whole - total(left_out, terms) - np.maximum(spare - total(left_out, 1.0), 0) * least_kept)


def _first_left_out(steps: Staircases, earliest: Ints, spare: Floats) -> tuple[Ints, Ints]:
    """Return the sorted steps that may last until they are left out, and the first cell in which each is."""
    width = steps.shape[1]
    alive = np.arange(len(earliest))
    low = earliest
    high = earliest - earliest % width + width - 1
    begin = steps.begin
    end = steps.end
    tests = steps.tests
    for _ in range((width - 1).bit_length()):
        # The trial cells rise with the steps, so each step is counted by one run of the steps at or above it.
        trial = (low + high) >> 1
        n = len(alive)
        before = _count_before(trial, spare.size)
        first = np.maximum(before[begin], np.arange(n))
        stop = np.maximum(before[end], first)
        at_or_below = np.cumsum(np.bincount(first, tests, n + 1) - np.bincount(stop, tests, n + 1))[:n]
        out = at_or_below <= spare[trial]
        low = np.where(out, low, trial + 1)
        high = np.where(out, trial, high)
        lasts = np.flatnonzero(low <= end)  # one that is partly left out when it ends has `low` = `end`
        alive = alive[lasts]
        low = low[lasts]
        high = high[lasts]
        begin = begin[lasts]
        end = end[lasts]
        tests = tests[lasts]
    return alive, low


def _count_before(cells: Ints, count: int) -> Ints:
    """Return how many of `cells` lie before each of 0, 1, ..., `count`."""
    return np.cumsum(np.bincount(cells + 1, minlength=count + 1))


def _search(table: Array, values: Array) -> Ints:
    """Return `np.searchsorted(table, values)`, which is several times faster on sorted slices of the values."""

    def search(part: Array) -> Ints:
        ordered = sort(part[None], stable=False)
        return np.asarray(ordered.restore(np.searchsorted(table, ordered.values))[0])

    return parallel.elementwise(search, values)
