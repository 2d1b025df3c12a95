"""What ties among sorted p-values tell of where they came from."""

import numpy as np

from fdr_frames._engine.checks.lattice import lattice_denominator
from fdr_frames._engine.kernels.arrays import Bools, Floats, at, count_at_most, run_ends, run_starts


def has_spike(p: Floats) -> Bools:
    """Flag the rows with far more ones than ties at the next value down, which a lattice would give."""
    m = p.shape[-1]
    below = count_at_most(p, [np.nextafter(1, 0)])
    next_down = at(p, np.maximum(below - 1, 0))
    ties = np.maximum(below - count_at_most(p, np.nextafter(next_down, -1)), 0)
    ones = m - below
    return np.asarray(
        (ones >= 0.01 * m) & (ones >= np.maximum(3, 1.5 * ties + np.where(ties > 1, 4 * np.sqrt(ties), 0)))
    )


def mostly_tied(p: Floats) -> Bools:
    inside = (p > 0.1) & (p < 1)
    n = inside.sum(axis=-1, keepdims=True)
    return np.asarray((n >= 20) & (2 * (run_ends(p) & inside).sum(axis=-1, keepdims=True) < n))


def denominator_of(p: Floats, fineness: int = 1) -> Floats:
    """Return N where the p-values above 0.1 are all multiples of 1/N, with at most `fineness` values a test; or NaN."""
    return lattice_denominator(np.where(p > 0.1, p, 0), fineness * p.shape[-1])


def is_discrete(p: Floats) -> Bools:
    """Flag the rows that are tied as exact tests are, and not on a lattice: mostly, or in a spike of a twentieth."""
    spike = has_spike(p) & (p[:, [p.shape[-1] * 19 // 20]] == 1)
    return np.asarray(spike | (mostly_tied(p) & np.isnan(denominator_of(p))))


def looks_adjusted(p: Floats) -> Bools:
    """Flag the rows that are tied as BH's q-values are.

    Where ln q rises with ln rank at a slope s, its running minimum leaves a share d = s / (1 + s) of the values
    distinct, and exp(d - 1) of those single. The first must be found in each fifth of the ranks but the lowest. So
    must the second, unless s somewhere falls well below 1: raw p-values keep it at 1 or more, and may be half tied.
    """
    m = p.shape[-1]
    if m < 50:
        return np.zeros((len(p), 1), bool)
    ranks = np.arange(1, 6) * m // 5
    slope = np.diff(np.log(p[:, ranks - 1]), axis=-1) / np.diff(np.log(ranks))
    ends = run_ends(p)
    distinct, single = (
        np.diff(np.cumsum(flags, axis=-1)[:, ranks - 1], axis=-1) / np.diff(ranks)
        for flags in (ends, ends & run_starts(p))
    )
    fits = np.abs(distinct - slope / (1 + slope)) < 0.15 + 2 / np.sqrt(m)
    fits &= (np.abs(single - distinct * np.exp(distinct - 1)) < 0.01 + 1.5 / np.sqrt(m)) | (
        slope.min(-1)[:, None] < 0.6
    )
    is_tied = (distinct[:, -1:] < 0.8) & (p[:, :1] < p[:, -1:])
    return np.asarray(fits.all(axis=-1, keepdims=True) & is_tied & ~has_spike(p) & np.isnan(denominator_of(p, 10)))
