"""Confidence intervals for the rows that were selected."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdr_frames._engine.core.method import Guarantee, Method, Traits
from fdr_frames._engine.core.roles import DF, ESTIMATE, SE, SELECTED, Numbers, Role
from fdr_frames._engine.core.rules import Direct
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats, count_true

_ROUNDING = 1e-9  # an interval that reaches past 0 by less than this share of the estimate stops short of it


class Intervals(Method):
    """If R of m tests are selected, give each of those an interval of level 1 - R a / m.

    The false coverage rate, the expected share of these intervals that miss, is at most a. The estimates must be
    independent, and R must stay the same however a selected estimate moves while it stays selected, as with BH or a
    fixed threshold. Benjamini and Yekutieli (2005).
    """

    _title = "the Benjamini-Yekutieli adjustment of confidence intervals for selection"
    _traits = Traits(outputs=("lower", "upper", "ci_level"), details=())
    guarantee = Guarantee(
        "FCR",
        "finite-sample",
        "independence of the estimates",
        "Benjamini and Yekutieli (2005)",
        "the selection must be by a rule such as the Benjamini-Hochberg procedure or a fixed threshold",
    )

    @property
    def _reads(self) -> list[Role[Any]]:
        """A row without one of these has no p-value either, and does not count in m."""
        return [
            replace(role, kind=replace(role.kind, missing="untested"))
            for role in (SE, DF)
            if isinstance(role.kind, Numbers)
        ]

    def _count(self, tests: Tests) -> Array:
        return count_true(tests[SELECTED])

    def _rule(self, counts: Array, context: Context) -> Direct:
        return _AtLevel(counts * context.alpha / context.family_size)


@dataclass(frozen=True)
class _AtLevel(Direct):
    miss: Floats  # R a / m, for each family

    def results(self, tests: Tests) -> Results:
        selected = tests[SELECTED]
        estimate = tests[ESTIMATE][selected]
        miss = np.broadcast_to(self.miss, tests.shape)[selected]
        half = tests[SE][selected] * _upper_quantile(miss / 2, tests[DF][selected] if DF in tests else None)
        # BH also rejects a p that equals R a / m, whose interval ends at 0, on whichever side rounding puts it.
        size = np.abs(estimate)
        half = np.where((size <= half) & (half < size * (1 + _ROUNDING)), np.nextafter(size, 0), half)
        found = np.full((3, *tests.shape), np.nan)
        found[:, selected] = estimate - half, estimate + half, 1 - miss
        return dict(zip(Intervals._traits.outputs, found, strict=True))


def _upper_quantile(tail: Floats, df: Floats | None) -> Floats:
    """Return the normal or t quantile with this much above it. Neighbours that ask for the same one share it."""
    from scipy.special import ndtri, stdtrit

    if df is None:
        return np.asarray(-ndtri(tail))
    is_new = np.ones(len(tail), bool)
    is_new[1:] = (tail[1:] != tail[:-1]) | (df[1:] != df[:-1])
    t = -stdtrit(df[is_new], tail[is_new])
    return np.asarray(t[np.cumsum(is_new) - 1])
