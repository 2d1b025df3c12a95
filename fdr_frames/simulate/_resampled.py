"""Studies with the noise of real samples, and signals that we put in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fdr_frames._arguments import check_number, check_whole
from fdr_frames._engine.kernels.arrays import Array, Floats
from fdr_frames._errors import InputError
from fdr_frames.simulate._checks import Seed, generator
from fdr_frames.simulate._designs import _frame

_NO_SPREAD = 1e-12  # of a feature's own variance; less than this is rounding error


def resampled_study(
    samples: object,
    *,
    n: int | None = None,
    pi0: float | Sequence[float] | Array = 0.9,
    effect: float | Sequence[float] = (0.5, 1.5),
    replicates: int = 200,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return two-sided pooled t-tests between random arms of your own samples, with signals added to one arm.

    Both arms come from the same samples, so every other feature is null, and the correlation between the tests is
    that of your data. The columns are `replicate`, `p`, `z` (the signed normal score of p), `is_signal`, and each
    feature's `mean` and `sd` over all the samples. In each replicate the features keep their order. A feature that
    varies in neither arm has no test: its `p` and `z` are missing, and it is not a signal.

    Args:
        samples: a frame or array with a row for each feature and a column for each sample, on the scale that you
            would test, such as log expression.
        n: the size of each arm: at most, and by default, half of the samples.
        pi0: the probability that a feature is null: one number, or one for each feature, in their order.
        effect: a signal's size, in standard deviations of its feature: a number, or the ends of a uniform range.
            Either sign is equally likely.
        replicates: how many studies to stack. Each draws its own arms and signals.
        rng: a seed or a numpy Generator.
    """
    from scipy.special import ndtri, stdtr

    values = _matrix(samples)
    n_features, n_samples = values.shape
    n = _arm_size(n, n_samples)
    null_share, (least, most) = _null_shares(pi0, n_features), _effect_range(effect)
    check_whole("replicates", replicates, 1)
    random = generator(rng)
    shape = (int(replicates), n_features)

    mean = values.mean(axis=1)
    varies = np.ptp(values, axis=1) > 0
    sd = np.where(varies, values.std(axis=1, ddof=1), 0)
    standard = ((values - mean[:, None]) / np.where(varies, sd, np.inf)[:, None]).T
    place = random.permuted(np.tile(np.arange(n_samples), (shape[0], 1)), axis=1)
    first = place < n
    second = (place >= n) & (place < 2 * n)
    first_mean = first @ standard / n
    second_mean = second @ standard / n
    variance = ((first | second) @ standard**2 - n * (first_mean**2 + second_mean**2)) / (2 * n - 2)
    tested = variance > _NO_SPREAD

    is_signal = (random.random(shape) >= null_share) & tested
    added = is_signal * random.choice([-1, 1], shape) * random.uniform(least, most, shape)
    t = (first_mean + added - second_mean) / np.sqrt(np.where(tested, variance, np.nan) * 2 / n)
    tail = stdtr(2 * n - 2, -np.abs(t))
    features = {"mean": np.tile(mean, (shape[0], 1)), "sd": np.tile(sd, (shape[0], 1))}
    return _frame({"p": 2 * tail, "z": np.copysign(ndtri(tail), t), "is_signal": is_signal, **features})


def _matrix(samples: object) -> Floats:
    """Return the samples as finite floats, features by samples."""
    layout = "samples must be a frame or 2-D array with a row for each feature and a column for each sample"
    if not isinstance(samples, pd.DataFrame) and hasattr(samples, "__arrow_c_stream__") and hasattr(samples, "columns"):
        samples = pa.table(samples).to_pandas()
    if not isinstance(samples, pd.DataFrame):
        try:
            array: Floats = np.ma.filled(np.ma.asarray(samples, float), np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{layout}, all numbers; got a {type(samples).__name__} that is not one.") from None
        if array.ndim != 2:
            raise InputError(f"{layout}; got the shape {array.shape}.")
        samples = pd.DataFrame(array)
    for name, kind in samples.dtypes.items():
        if not pd.api.types.is_any_real_numeric_dtype(kind) and not pd.api.types.is_bool_dtype(kind):
            raise InputError(
                f"Column {name!r} of samples holds {kind}, not numbers. Every column is a sample: drop the features' "
                "names, or make them the index."
            )
    values = samples.to_numpy(float, na_value=np.nan)
    if not len(values) or values.shape[1] < 4:
        raise InputError(f"{layout}, and at least 4 samples; got the shape {values.shape}.")
    if (bad := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(
            f"samples has missing or infinite values in {bad.sum()} of its features; the first is in row "
            f"{bad.argmax() + 1}. Drop those features, or fill the values in."
        )
    return values


def _arm_size(n: int | None, n_samples: int) -> int:
    if n is None:
        return n_samples // 2
    check_whole(f"With {n_samples} samples (columns), the size n of each arm", n, 2, n_samples // 2)
    return int(n)


def _null_shares(pi0: float | Sequence[float] | Array, n_features: int) -> Floats:
    shares = np.asarray(pi0, object)
    if shares.shape not in [(), (n_features,)]:
        raise InputError(
            f"pi0 must be one number, or one for each of the {n_features} features; got the shape {shares.shape}."
        )
    for share in set(shares.reshape(-1).tolist()):
        check_number("pi0", share, 0, 1, "[]")
    return shares.astype(float)


def _effect_range(effect: float | Sequence[float]) -> tuple[float, float]:
    ends = np.asarray(effect, object).reshape(-1).tolist()
    if len(ends) not in (1, 2):
        raise InputError(f"effect must be a number, or a pair such as (0.5, 1.5); got {effect!r}.")
    check_number("The largest effect", ends[-1], 0)
    check_number("The least effect", ends[0], 0, ends[-1], "[]")
    return float(ends[0]), float(ends[-1])
