"""The null laws of counts. Each field is an array with an entry for each test."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats

_UNDERFLOW = 750.0  # exp(-750) is 0 in floating point


class Hypergeometric(NamedTuple):
    """How many of `drawn` items are among the `marked`, out of `total`."""

    marked: Floats
    drawn: Floats
    total: Floats

    @classmethod
    def of(cls, marked: Floats, drawn: Floats, total: Floats) -> Hypergeometric:
        """The law is symmetric in the first two, so that tables with swapped margins can share one support."""
        return cls(np.minimum(marked, drawn), np.maximum(marked, drawn), total)

    def outcomes(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest count that has any mass."""
        marked, drawn, total = self
        share = drawn / np.maximum(total, 1)
        variance = marked * share * (1 - share) * (total - marked) / np.maximum(total - 1, 1)
        return _within_reach(np.maximum(marked + drawn - total, 0), np.minimum(marked, drawn), marked * share, variance)

    def ratio(self, x: Floats) -> Floats:
        """Return f(x + 1) / f(x)."""
        marked, drawn, total = self
        return (marked - x) * (drawn - x) / ((x + 1) * (total - marked - drawn + 1 + x))


class Binomial(NamedTuple):
    """How many of `trials` succeed, each with chance `rate`."""

    trials: Floats
    rate: Floats

    def outcomes(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest count that has any mass."""
        trials, rate = self
        return _within_reach(trials * (rate == 1), trials * (rate > 0), trials * rate, trials * rate * (1 - rate))

    def ratio(self, x: Floats) -> Floats:
        """Return f(x + 1) / f(x)."""
        trials, rate = self
        return (trials - x) * rate / ((x + 1) * (1 - rate))


Law: TypeAlias = Hypergeometric | Binomial


def _within_reach(least: Floats, greatest: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Leave out the tails that underflow, by Bernstein's bound: both laws are sums of independent coins."""
    reach = _UNDERFLOW / 3 + np.sqrt(_UNDERFLOW**2 / 9 + 2 * _UNDERFLOW * variance)
    return np.maximum(least, np.floor(mean - reach)), np.minimum(greatest, np.ceil(mean + reach))
