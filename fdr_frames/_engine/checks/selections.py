"""Results that have lost a part of their story: intervals on the hits alone, and a summary without the families."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.checks import cut_lists
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import DF, ESTIMATE, SE, SELECTED, Q
from fdr_frames._engine.core.tests import Rows
from fdr_frames._engine.kernels.arrays import Floats, Ints

_LEAST_RATIO = 1.5  # in a whole family, the largest q of BH is the largest p
_SAME_RATIO = 1e-12
_MOST_ROWS = 50_000  # that are enough to see many small families


class Selection(NamedTuple):
    """What shows that a table holds the selected rows alone. It adds across pieces."""

    all_selected: bool = False
    largest_q: float = 0
    top: Floats = np.empty(0)  # of the two-sided p-values

    @classmethod
    def of(cls, rows: Rows) -> Selection:
        tested = slice(None) if rows.tested is None else rows.tested
        if not rows.tests[SELECTED][tested].all():
            return cls()
        from scipy.special import stdtr

        tests = rows.tests.map(lambda column: column[tested])
        with np.errstate(all="ignore"):
            p = 2 * stdtr(tests.columns.get(DF, np.inf), -np.abs(tests[ESTIMATE] / tests[SE]))
        return cls(True, np.fmax.reduce(tests[Q], initial=0) if Q in tests else 0, cut_lists.top_of(p[p >= 0]))

    def plus(self, other: Selection) -> Selection:
        top = cut_lists.top_of(np.append(self.top, other.top))
        return Selection(self.all_selected and other.all_selected, max(self.largest_q, other.largest_q), top)

    def findings(self) -> Iterator[Finding]:
        if not self.all_selected or not len(self.top):
            return
        if self.largest_q > _LEAST_RATIO * self.top[-1]:
            yield Finding(faults.HITS_ALONE, detail="the q-values allow for more tests than there are rows")
        elif cut_lists.is_cut(self.top):
            yield Finding(faults.HITS_ALONE, detail=f"their p-values stop at {self.top[-1]:.3g}")


def mixes_families(p: Floats, q: Floats, family: Ints, count: int) -> Ints:
    """Count, in each supposed family, the signs that its q-values were made in several.

    A stepwise rule gives the largest p of a run of equal q the ratio p/q = i/m, or a multiple of that. In one family
    no two runs share a ratio unless q rises with p throughout, as with Bonferroni's rule. Several families do share
    them, at their ends if nowhere else.
    """
    known = np.flatnonzero((p > 0) & (q < 1) & (q > 0))
    at_end = known[p[known] == q[known]]
    rows = np.union1d(known[:_MOST_ROWS], at_end[:_MOST_ROWS])
    rows = rows[np.lexsort((p[rows], q[rows], family[rows]))]
    p = p[rows]
    q = q[rows]
    family = family[rows]
    same_family = family[1:] == family[:-1]
    out_of_order = np.bincount(family[1:], same_family & (p[1:] < p[:-1]), count) > 0

    last = np.append(~same_family | (q[1:] != q[:-1]), np.ones(min(len(q), 1), bool))
    ratio = p[last] / q[last]
    family = family[last]
    order = np.lexsort((ratio, family))
    ratio = ratio[order]
    family = family[order]
    repeated = (family[1:] == family[:-1]) & (np.diff(ratio) <= _SAME_RATIO * ratio[1:])
    several_ends = np.bincount(family[1:], repeated & (ratio[1:] == 1), count) > 0
    many_repeats = np.bincount(family[1:], repeated, count) > 2 + np.bincount(family, minlength=count) / 4
    return np.asarray(out_of_order & (several_ends | many_repeats), np.int64)
