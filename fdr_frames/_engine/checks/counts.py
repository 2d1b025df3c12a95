"""The limits, faults and warnings of the count verbs, of resampling and of combined p-values."""

import math

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

MOST_OUTCOMES = 2 * 10**8  # in the distinct supports of one family
MOST_OUTCOMES_OF_A_TEST = 10**7
_ALL_HIT_BY_CHANCE = 1e-6
_SAMPLE = 64  # relabellings that are enough to see a null law


def refuse_large_supports(of_each_family: Floats, of_each_test: Ints) -> None:
    for sizes, limit, whose in [
        (of_each_test, MOST_OUTCOMES_OF_A_TEST, "one test has"),
        (of_each_family, MOST_OUTCOMES, "the tests of one family have"),
    ]:
        if sizes.max() > limit:
            raise InputError(
                f"{whose} {sizes.max():,.0f} possible outcomes, and the limit for exact tests is {limit:,}. Counts "
                "this large are all but continuous: make a z or chi-squared statistic, then use p_values() and bh()."
            )


def few_relabellings(null: Floats, alpha: float, notes: Notes) -> None:
    draws = null.shape[-1]
    notes.add(
        "few relabellings",
        1 / (draws + 1) > alpha,
        f"With {draws} relabellings no p-value is below 1/{draws + 1}, so nothing can be rejected. "
        f"That takes at least {math.ceil(1 / alpha) - 1} relabellings at this alpha; a thousand or more is usual.",
    )


def observed_among_nulls(statistic: Floats, null: Floats, notes: Notes) -> None:
    """Warn if the first or the last relabelling is the observed one, which has its own count of 1."""
    is_observed = (null[..., [0, -1]] == statistic[..., None]).all(axis=1).any(axis=-1)
    notes.add(
        "observed among nulls",
        is_observed & (statistic.shape[-1] >= 10) & (statistic != statistic[:, :1]).any(axis=-1),
        "The first or last column of `null` is the observed statistic itself. That is already counted once, so the "
        "p-values are too large. Leave that column out, unless it was drawn at random like the others.",
    )


def unlike_nulls(null: Floats) -> Finding:
    """Find where tests differ, far beyond chance, in the share of their null statistics that are large."""
    size = np.abs(null[..., :_SAMPLE])
    _, m, draws = size.shape
    share = (size > np.median(size, axis=(1, 2), keepdims=True)).mean(axis=-1)
    by_chance = (1 + 10 / np.sqrt(m)) / (4 * draws)
    return Finding(faults.UNLIKE_NULLS, share.var(axis=-1) > by_chance + 0.15**2)


def sets_left_out(overlap: Floats, set_size: Floats, n_drawn: Floats, universe: Floats) -> Finding:
    """Find where no overlap is 0 although many should be, and those sets mostly have 1, as nulls that had to hit do."""
    from scipy.special import gammaln

    others = universe - set_size
    log_none = gammaln(others + 1) - gammaln(others - n_drawn + 1) - gammaln(universe + 1)
    log_none += gammaln(universe - n_drawn + 1)
    none = np.where(others >= n_drawn, np.exp(log_none), 0)
    unlikely = np.log1p(-np.minimum(none, 1)).sum(axis=-1) < np.log(_ALL_HIT_BY_CHANCE)
    mostly_none = none > 0.5
    mostly_one = (mostly_none & (overlap == 1)).sum(axis=-1) >= np.maximum(0.6 * mostly_none.sum(axis=-1), 1)
    return Finding(faults.SETS_LEFT_OUT, (overlap > 0).all(axis=-1) & unlikely & mostly_one)


def swamped(log_p: Floats, weights: Floats, notes: Notes) -> None:
    """Warn where a p of 1 hides the rest of its group from Stouffer's or the Cauchy combination."""
    counted = weights > 0
    notes.add(
        "swamped",
        bool(((counted & (log_p == 0)).any(axis=-1) & (counted & (log_p < 0)).any(axis=-1)).any()),
        "Some groups hold a p of exactly 1, which makes this method's result 1 however small the others are, or "
        "missing beside a p of 0. For discrete or capped p-values use method='simes', 'fisher' or 'harmonic'.",
    )


def weightless(flags: Bools, notes: Notes) -> None:
    notes.add("weightless", bool(flags.any()), "In some groups the weights are all 0, so their p is missing.")
