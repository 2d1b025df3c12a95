"""Yardsticks for how far a set of p-values is from uniform."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints


def inflation_factor(log10_p: Floats) -> float:
    """Return the median chi-squared statistic, on one degree of freedom, over the null's (Devlin and Roeder 1999).

    The middle one or two values are enough. It works in logarithms, so it stays exact where p underflows.
    """
    from scipy.special import ndtri, ndtri_exp

    z = ndtri_exp(log10_p * np.log(10) - np.log(2))
    return float(np.median(z * z) / ndtri(0.25) ** 2)


def null_band(ranks: Ints, m: int) -> Floats:
    """Return the central 95% of the i-th smallest of m independent uniforms, which is Beta(i, m + 1 - i)."""
    from scipy.special import betaincinv

    return np.asarray(betaincinv(ranks, m + 1 - ranks, np.array([[0.025], [0.975]])))
