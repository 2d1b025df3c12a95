"""Too few p-values near 1, which mid-p values, a cap, or a filter on the effect size leave.

Signals thin out the p-values near 1 as well, but only so far. Of all mixtures of one-sided normal tests with a given
share below some p, a single shift leaves the fewest above any larger p. Counts are judged against that shift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, count_true

_LOW = np.array([0.01, 0.05, 0.35, 0.65])
_WIDTHS = 0.35 / 2.0 ** np.arange(1, 25)  # of the top bins
FEWEST = 60  # tests, below which nothing can be seen
_BY_CHANCE = 1e-6
_ABRUPT_BY_CHANCE = 1e-8
_SHORTFALL = 0.6  # a count must also be below this share of what is expected, so that a trifle is not flagged
_HEAVY_TAILS = 1.5  # a t-test on few samples shows less of its shift at small p than elsewhere


def _widths(m: int) -> Floats:
    """Return those of the top bins in which m nulls would leave enough to miss."""
    return _WIDTHS[_WIDTHS * m >= 8]


class TopCounts(NamedTuple):
    """How many of each family's m p-values lie above some edges. It adds across the chunks of a family."""

    m: int
    above: Ints
    least: Floats
    most: Floats

    @classmethod
    def of(cls, p: Floats, *, whole: bool) -> TopCounts:
        m = p.shape[-1]
        if whole and m < FEWEST:
            return cls(m, np.zeros((len(p), 0), np.int64), p[:, :1], p[:, :1])
        above = _counts_above(p, np.append(_LOW, 1 - (_widths(m) if whole else _WIDTHS)))
        return cls(m, above, p.min(axis=-1, keepdims=True, initial=1), p.max(axis=-1, keepdims=True, initial=0))

    def plus(self, other: TopCounts) -> TopCounts:
        least = np.minimum(self.least, other.least)
        most = np.maximum(self.most, other.most)
        return TopCounts(self.m + other.m, self.above + other.above, least, most)

    def too_few(self) -> Bools:
        """Flag such families. One with no p from 0.5 up is left to the check on cut lists."""
        m = self.m
        none = np.zeros(len(self.above), bool)
        if m < FEWEST:
            return none
        from scipy.special import ndtr, ndtri

        widths = _widths(m)
        low, top = np.split(self.above[:, : len(_LOW) + len(widths)], [len(_LOW)], axis=-1)
        middle = low[:, [2]] - low[:, [3]]
        high = low[:, [3]]

        # Each shift is an upper bound, by two standard errors.
        below = m - low[:, :3]
        shares = np.minimum((below + 2 + 2 * np.sqrt(below)) / m, 1)
        reached = self.least < _LOW[:3] / 2  # a lattice may not reach so low
        shifts = np.where(reached, ndtri(shares) - ndtri(_LOW[:3]), np.inf)
        shift = _HEAVY_TAILS * np.maximum(shifts.min(axis=-1, keepdims=True), 0)
        local = np.log((middle + 1) / 0.3 / ((high + 1) / 0.35)) + 2 * np.sqrt(1 / (middle + 1) + 1 / (high + 1))
        near = np.clip(local, 0, shift)
        level = np.exp(np.minimum(local, 0))  # conservative tests can pile up above 0.65, over the nulls' own level
        in_top = _is_short(top, high, level * ndtr(ndtri(widths) - near) / ndtr(ndtri(0.35) - near))
        in_all = _is_short(np.hstack([high, top]), m, ndtr(ndtri(np.append(0.35, widths)) - shift))
        if not (in_top.any() or in_all.any()):
            return none
        # On a lattice such as k/(N + 1) they keep as far from 1 as from 0, which does no harm.
        wide = np.append(0.35, widths) >= 4 * self.least
        in_all[:, 1:] |= in_top
        return np.asarray((in_all & wide).any(axis=-1) & (self.most[:, 0] >= 0.5))


def _is_short(count: Ints, n: Ints | int, chance: Floats) -> Bools:
    from scipy.special import bdtr

    short = count < _SHORTFALL * n * chance
    short[short] = bdtr(*(np.broadcast_to(each, short.shape)[short] for each in (count, n, chance))) < _BY_CHANCE
    return np.asarray(short)


def _counts_above(p: Floats, edges: Floats) -> Ints:
    """Count each row's values above each of some rising edges."""

    def of_some(part: slice) -> Ints:
        some = p[:, part]
        counts = []
        for edge in edges:
            counts.append(count_true(above := some > edge))
            if len(some) == 1 and 16 * counts[-1][0, 0] < some.size:
                some = some[above][None]
        return np.hstack(counts)

    return np.asarray(sum(parallel.each_slice(of_some, max(p.shape[-1], 1), 2 * parallel.SLICE)))


def stops_short(p: Floats) -> Bools:
    """Flag the families whose p-values are dense just below their largest, which lies from 0.5 up but short of 1.

    This sees a cap in a smaller family than `TopCounts` needs.
    """
    largest = p.max(axis=-1)
    width = np.minimum(1 - largest, largest / 2)
    near_end = count_true(p > (largest - width)[:, None])[:, 0]
    abrupt = (largest >= 0.5) & (near_end >= 8) & ((width / (width + 1 - largest)) ** near_end < _ABRUPT_BY_CHANCE)
    # On a lattice such as k/(N + 1) they keep as far from 0 as from 1, which does no harm.
    return np.asarray(abrupt & (p.min(axis=-1) < 0.9 * (1 - largest)) if abrupt.any() else abrupt)
