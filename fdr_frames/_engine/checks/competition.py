"""Knockoffs and decoys that cannot count the false discoveries."""

from collections.abc import Iterator

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at, count_true

_ENDS = (0.02, 0.1, 1 / 3)  # the shares of the rows that are compared at the two ends
_ERRORS = 5
_FEWEST = 10
_SAMPLE = 50_000


def no_losers(winners: Ints, losers: Ints, m: float, alpha: float, loser: str) -> Iterator[Finding]:
    if m * alpha >= 1:
        yield Finding(faults.NO_LOSERS, (losers == 0) & (winners * alpha >= 1 - 1e-12), loser)


def wrong_direction(strength: Floats, won: Bools, lost: Bools, loser: str) -> Iterator[Finding]:
    winners = count_true(won)[:, 0]
    losers = count_true(lost)[:, 0]
    if strength.shape[-1] >= _FEWEST:
        only_losers = (winners == 0) & (losers >= 2 * _FEWEST) & (strength.min(axis=-1) < strength.max(axis=-1))
        step = strength.shape[-1] // _SAMPLE | 1
        reversed_ = _losers_gather_at_the_top(strength[:, ::step], won[:, ::step], lost[:, ::step])
        yield Finding(faults.WRONG_DIRECTION, only_losers | reversed_, f"{loser}s")


def _losers_gather_at_the_top(strength: Floats, won: Bools, lost: Bools) -> Bools:
    """Flag the families with far more losers among the strongest rows than among the weakest.

    A null loses as often at any strength, and signals only add winners at the top.
    """
    decided = won | lost
    ordered = np.sort(np.where(decided, strength, np.inf), axis=-1)
    n = count_true(decided)
    flags = np.zeros((len(strength), 1), bool)
    for share in _ENDS:
        k = (share * n).astype(np.int64)
        best = decided & (strength >= at(ordered, np.maximum(n - 1 - k, 0)))
        worst = decided & (strength <= at(ordered, k))
        n_best = count_true(best)
        n_worst = count_true(worst)
        lost_best = count_true(best & lost)
        lost_worst = count_true(worst & lost)
        pooled = (lost_best + lost_worst) / (n_best + n_worst)
        error = np.sqrt(pooled * (1 - pooled) * (1 / n_best + 1 / n_worst))
        flags |= lost_best / n_best - lost_worst / n_worst > np.maximum(_ERRORS * error, 0.1)
    return flags[:, 0]
