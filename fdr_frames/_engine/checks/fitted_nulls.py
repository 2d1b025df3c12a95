"""Z-scores on which an empirical null goes wrong."""

from collections.abc import Iterator

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.kernels.arrays import Bools, Floats, count_true
from fdr_frames._engine.kernels.segments import Groups

FEW_FOR_A_NULL = 500
FEWEST_FITTED = 20


def has_spike_at_zero(z: Floats, groups: Groups) -> Bools:
    """Flag the groups in which a hundredth of the z are exactly 0, which is far more than rounding gives."""
    zeros = groups.count(z == 0)
    if not (zeros >= 3).any():
        return zeros < 0
    nearest = groups.reduce(np.minimum, np.where(z == 0, np.inf, np.abs(z)), np.inf)
    # Rounding to a step gives the values one step away as many ties each as 0 has.
    neighbours = groups.count(np.abs(z) == groups.spread(nearest)) / 2
    return np.asarray((zeros >= 0.01 * groups.count()) & (zeros >= 3) & (zeros > neighbours + 4 * np.sqrt(neighbours)))


def spike_at_zero(z: Floats, groups: Groups) -> Finding:
    return Finding(faults.SPIKE_AT_ZERO, np.asarray(has_spike_at_zero(z, groups).any(axis=-1)))


def before_fitting(z: Floats, groups: Groups) -> Iterator[Finding]:
    size = groups.count()
    few = (size >= FEWEST_FITTED) & (size < FEW_FOR_A_NULL)
    yield spike_at_zero(z, groups)
    yield Finding(faults.FEW_FOR_A_NULL, np.asarray(few.any(axis=-1)), str(FEW_FOR_A_NULL))


def after_fitting(z: Floats, mean: Floats, spread: Floats, fitted: Bools, *, signed: bool) -> Iterator[Finding]:
    """Find the groups that the fitted null plainly does not describe. Each row is one, sorted."""
    from scipy.special import ndtri

    n = z.shape[-1]
    # Signals only add to the null's tests. So if most are null, each tenth of the null holds most of its share.
    edges = ndtri(np.arange(1, 10) / 10 if signed else 0.5 + np.arange(1, 10) / 20)
    x = (z - mean) / spread if signed else np.abs(z) / spread
    below = np.hstack([count_true(x <= edge) for edge in edges])
    emptiest = np.diff(below, prepend=0, append=n).min(axis=-1, keepdims=True)
    has_gap = (emptiest < 0.7 * n / 10 - 3 * np.sqrt(n / 10)) & (signed | (spread > 1))
    lopsided = (np.abs(count_true(z > mean) - n / 2) > 0.15 * n + 3 * np.sqrt(n)) & (z[:, :1] < 0)
    took_signals = (np.abs(mean) > 1.25 + 4 / np.sqrt(n)) | (spread > 2.25 + 6 / np.sqrt(n))
    unsigned = (z[:, :1] >= 0) & (z[:, :1] < 0.1 * spread) & signed & (n >= FEWEST_FITTED)
    yield Finding(faults.UNSIGNED_Z, (fitted & unsigned)[:, 0])
    yield Finding(faults.NULL_MISFIT, (fitted & (has_gap | lopsided | took_signals) & ~unsigned)[:, 0])
