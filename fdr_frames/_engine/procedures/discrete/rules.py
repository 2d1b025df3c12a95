"""The rules for discrete tests. Each takes p in rising order, and gives the level at which each meets its threshold.

F_i(t) is the null chance that test i gives p <= t, and o_i = F_i / (1 - F_i) its odds. A level is read at t = p(k).
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from fdr_frames._engine.core.method import ANY_DEPENDENCE, PRDS, Guarantee
from fdr_frames._engine.core.rules import Ranked, bh_level
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._engine.procedures.discrete.sums import Staircases, steps_at, top, total
from fdr_frames._engine.procedures.discrete.supports import SAME_P, Supports

SAME_LEVEL = 1 + 1e-12  # counts give simple fractions, so a level can equal alpha but for rounding

Sum = Callable[[Staircases, Floats], Floats]  # over all the tests, or over the `top` m - k + 1


def odds(chance: Floats) -> Floats:
    return chance / (1 - chance)


def step_down_levels(p: Floats, supports: Supports, alpha: float, add_up: Sum) -> Floats:
    """HSD: the sum of all o_i, over k. AHSD sums only the m - k + 1 largest."""
    steps = steps_at(p, supports)
    return add_up(steps, odds(steps.height)) / _ranks(p)


def step_up_levels(p: Floats, supports: Supports, alpha: float, add_up: Sum) -> Floats:
    """HSU: the sum of all F_i(t) / (1 - F_i(T)), over k, for t <= T. AHSU sums only the m - k + 1 largest."""
    limit, at_limit = last_critical_value(supports, p.shape, alpha)
    steps = steps_at(np.minimum(p, limit), supports)
    sums = add_up(steps, steps.height / (1 - at_limit[steps.kind]))
    return np.where(p <= limit, sums / _ranks(p), np.inf)


def discrete_by_levels(p: Floats, supports: Supports, alpha: float) -> Floats:
    """The sum of all F_i, over k, times 1 + 1/2 + ... + 1/m."""
    steps = steps_at(p, supports)
    return np.asarray((1 / _ranks(p)).sum() * total(steps, steps.height) / _ranks(p))


def bh_levels(p: Floats, supports: Supports, alpha: float) -> Floats:
    """BH, which takes every F_i(t) to be t."""
    return bh_level(Ranked(p, _ranks(p), np.full((1, 1), p.shape[-1])))


class DiscreteRule(NamedTuple):
    levels: Callable[[Floats, Supports, float], Floats]
    step: Literal["up", "down"]
    guarantee: Guarantee


_INDEPENDENT = Guarantee("FDR", "finite-sample", "independence, given the totals", "Doehler, Durand and Roquain (2018)")
_DEPENDENT = Guarantee("FDR", "finite-sample", ANY_DEPENDENCE, "Doehler (2018)")
_POSITIVE = Guarantee("FDR", "finite-sample", PRDS, "Benjamini and Hochberg (1995); Benjamini and Yekutieli (2001)")
RULES = {
    "ahsd": DiscreteRule(partial(step_down_levels, add_up=top), "down", _INDEPENDENT),
    "hsd": DiscreteRule(partial(step_down_levels, add_up=total), "down", _INDEPENDENT),
    "ahsu": DiscreteRule(partial(step_up_levels, add_up=top), "up", _INDEPENDENT),
    "hsu": DiscreteRule(partial(step_up_levels, add_up=total), "up", _INDEPENDENT),
    "by": DiscreteRule(discrete_by_levels, "up", _DEPENDENT),
    "bh": DiscreteRule(bh_levels, "up", _POSITIVE),
}


def last_critical_value(supports: Supports, shape: tuple[int, int], alpha: float) -> tuple[Floats, Floats]:
    """Return each family's T, the largest t at which the o_i sum to at most alpha m, and each kind's F_i(T)."""
    families, m = shape
    # The condition holds up to alpha / (1 + alpha), so only each support's last point below that matters.
    points = supports.points
    sure = alpha / (1 + alpha) / SAME_P**2
    kind, place = supports.select((points < 1) & (np.roll(points, -1) > sure))
    height = points[place]
    family = supports.kinds.family[kind]
    jump = supports.kinds.tests[kind] * (odds(height) - odds(np.roll(height, 1)) * (np.diff(kind, prepend=-1) == 0))
    candidates = np.unique(np.append(height, 1))
    low = np.zeros(families, np.int64)
    high = np.full(families, len(candidates) - 1)
    while (low < high).any():  # bisect for the first point that fails
        trial = (low + high) // 2
        fails = np.bincount(family, jump * (height <= candidates[trial][family]), families) > alpha * m * SAME_LEVEL
        low = np.where(fails, low, np.minimum(trial + 1, high))
        high = np.where(fails, trial, high)
    limit = candidates[low] / SAME_P**2
    at_limit = np.zeros(len(supports.kinds.law))
    np.maximum.at(at_limit, kind, height * (height <= limit[family]))
    return limit[:, None], at_limit


def _ranks(p: Floats) -> Floats:
    return np.arange(1.0, p.shape[-1] + 1)
