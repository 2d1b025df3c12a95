"""From a fitted mixture to weights: one cut on the local FDR in each fold, and the threshold on p that it gives."""

from __future__ import annotations

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Floats, at
from fdr_frames._engine.procedures.ihw.model import Fitted, design
from fdr_frames._engine.procedures.signals.additive import SHIFTS

_CUTS = np.linspace(-12, 1, 209)  # the logarithms of the local FDR that are tried
_LINES_AT_ONCE = 1 << 13
_UNITS = 2**16  # a weight is a whole number of these, so that rounding in the fit cannot move it
_LEAST_WEIGHT = 2.0**-10  # whatever the other folds say, a small enough p is rejected


def weights_of(fitted: Fitted, alpha: float) -> Floats:
    """Return each line's w = t(x), scaled to mean 1 in each fold (Ignatiadis and Huber 2021).

    Rejecting p <= t(x) finds the most at a given FDR when the local FDR is the same at every t(x). So in each fold,
    take the largest local FDR at which the model's own FDR is at most alpha.
    """
    from scipy.special import ndtr, ndtri

    fold = fitted.fold
    size = fitted.size
    null_share = fitted.mixture @ ndtr(-ndtri(alpha) - np.array(SHIFTS)) / (1 - alpha)
    cut = _cuts(fitted, null_share, size, alpha)[fold]
    parts = parallel.each_slice(
        lambda part: _thresholds(_model(fitted.mixture[part], null_share[part])[2], cut[part]),
        len(fold),
        _LINES_AT_ONCE,
    )

    def scaled(values: Floats) -> Floats:
        return values * np.bincount(fold, size)[fold] / np.bincount(fold, size * values)[fold]

    whole = np.rint(np.maximum(scaled(np.concatenate(parts)), _LEAST_WEIGHT) * _UNITS)
    return scaled(whole)


def _model(mixture: Floats, null_share: Floats) -> tuple[Floats, Floats, Floats]:
    """Return, for lines x bins of p, the chance of a null there, of any test, and the log of a rising local FDR.

    The share of nulls is P(p > alpha) / (1 - alpha). A mixture cannot tell nulls from weak signals, and this is what
    Storey's estimate will charge for the line's weight.
    """
    nulls = null_share[:, None] * np.diff(design().edges)
    tests = mixture @ design().candidate.T
    return nulls, tests, np.maximum.accumulate(np.log(nulls / tests), axis=-1)


def _cuts(fitted: Fitted, null_share: Floats, size: Floats, alpha: float) -> Floats:
    """Return each fold's largest cut with expected nulls <= alpha max(expected rejections, 1).

    The 1 keeps a cut in being where the model sees no signal.
    """
    expected = np.zeros((2, (fitted.fold.max() + 1) * len(_CUTS)))
    for first in range(0, len(size), _LINES_AT_ONCE):
        part = slice(first, first + _LINES_AT_ONCE)
        *chances, log_lfdr = _model(fitted.mixture[part], null_share[part])
        step = np.clip((log_lfdr - _CUTS[0]) / (_CUTS[1] - _CUTS[0]), 0, len(_CUTS) - 1).astype(np.int64)
        places = (step + len(_CUTS) * fitted.fold[part, None]).reshape(-1)
        for total, chance in zip(expected, chances, strict=True):
            np.add.at(total, places, (size[part, None] * chance).reshape(-1))
    nulls, rejections = expected.reshape(2, -1, len(_CUTS)).cumsum(axis=-1)
    return np.asarray(_CUTS.take((nulls <= alpha * np.maximum(rejections, 1)).sum(axis=-1), mode="clip"))


def _thresholds(log_lfdr: Floats, cut: Floats) -> Floats:
    """Return the p at which each line's local FDR reaches its cut, interpolating in z between the bins' centres."""
    from scipy.special import ndtr, ndtri

    z = ndtri(design().edges[1:])
    width = z[1] - z[0]
    cut = cut[:, None]
    above = np.clip((log_lfdr <= cut).sum(axis=-1, keepdims=True), 1, len(z) - 1)
    low = at(log_lfdr, above - 1)
    high = at(log_lfdr, above)
    way = np.clip((cut - low) / np.maximum(high - low, 1e-9), 0, 1)
    return np.asarray(ndtr(z[above - 1] + width * (way - 0.5))[:, 0])
