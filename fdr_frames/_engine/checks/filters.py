"""A `where=` that was made from the p-values or from the effect size, seen from the rows on both of its sides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.checks import cut_lists
from fdr_frames._engine.checks.near_one import TopCounts
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints

_FEWEST_ON_A_SIDE = 5
_SMALL_TABLE = 100
_WIDEST_GAP = 4  # a filter that only happens to keep the signals leaves a wider ratio between its sides


class FilterSides(NamedTuple):
    """The p-values that a filter keeps and drops. It adds across the pieces of a table."""

    kept: TopCounts
    dropped: TopCounts
    top_dropped: Floats
    families: int  # with enough rows on each side
    parted: int  # those of them whose p-values the filter parts

    @classmethod
    def of(cls, p: Floats, kept: Bools, dropped: Bools, family: Ints | None) -> FilterSides:
        own = p[kept]
        others = p[dropped]
        examined = parted = np.zeros(0, bool)
        if family is not None and len(own) and len(others):
            count = int(family.max()) + 1
            most = np.zeros(count)
            least = np.ones(count)
            np.maximum.at(most, family[kept], own)
            np.minimum.at(least, family[dropped], others)
            sizes = (np.bincount(family[side], minlength=count) for side in (kept, dropped))
            examined = np.minimum(*sizes) >= _FEWEST_ON_A_SIDE
            parted = examined & _parts(most, least)
        counts = (TopCounts.of(side[None], whole=False) for side in (own, others))
        return cls(next(counts), next(counts), cut_lists.top_of(others), int(examined.sum()), int(parted.sum()))

    def plus(self, other: FilterSides) -> FilterSides:
        return FilterSides(
            self.kept.plus(other.kept),
            self.dropped.plus(other.dropped),
            cut_lists.top_of(np.append(self.top_dropped, other.top_dropped)),
            self.families + other.families,
            self.parted + other.parted,
        )

    def sign(self, top_kept: Floats | None) -> str:
        """Say what shows that the filter follows p, if anything does. Without `top_kept` a cut list is no sign."""
        kept = self.kept
        dropped = self.dropped
        if not dropped.m:
            return ""
        if min(kept.m, dropped.m) >= _FEWEST_ON_A_SIDE and _parts(kept.most, dropped.least).all():
            return f"it keeps every p up to {kept.most.item():.3g}, and no larger one"
        may_be_chance = self.parted == 1 and kept.m + dropped.m < _SMALL_TABLE
        if 2 * self.parted > self.families and not may_be_chance:
            return "in most families it keeps the smallest p-values alone"
        if top_kept is not None and cut_lists.is_cut(top_kept) and not self.was_cut_before(top_kept):
            return f"it keeps no p above {kept.most.item():.3g}"
        if kept.too_few().all() and not kept.plus(dropped).too_few().all():
            return "it keeps far fewer p-values near 1 than nulls give"
        return ""

    def was_cut_before(self, top_kept: Floats) -> bool:
        return cut_lists.is_cut(cut_lists.top_of(np.append(top_kept, self.top_dropped)))


def _parts(most_kept: Array, least_dropped: Array) -> Bools:
    return np.asarray((most_kept <= least_dropped) & (least_dropped < _WIDEST_GAP * most_kept))
