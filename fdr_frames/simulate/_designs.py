"""Seeded studies. Each is built as arrays with a row for each replicate, and returned as one long frame."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdr_frames._arguments import check_flag, check_number, check_whole
from fdr_frames._engine.kernels.arrays import Array, Floats
from fdr_frames._errors import InputError
from fdr_frames.simulate._checks import Seed, generator
from fdr_frames.simulate._noise import Noise, draw_noise

Shift = float | Callable[[np.random.Generator, int], Any]
Trend = float | tuple[float, float] | Callable[[Floats], Any]
Simulated = dict[str, Array]

_SHIFT = 3.0


def study(
    n_tests: int = 1000,
    *,
    pi0: float = 0.8,
    shift: Shift | None = None,
    tau: float | None = None,
    two_sided: bool = False,
    noise: Noise | None = None,
    replicates: int = 1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return z-tests, with the columns `replicate`, `z`, `p`, `is_signal` and `lfdr`.

    `lfdr` is the probability that a test is null, given its own p. It is left out if `shift` is a function.

    Args:
        n_tests: the number of tests in each replicate.
        pi0: the share of nulls. Each replicate has round((1 - pi0) n_tests) signals, in random places.
        shift: a signal's z is N(shift, 1), with 3 by default. A function `f(rng, n)` draws the shifts of n signals.
        tau: in place of `shift`, a signal's p is Beta(tau, 1). Smaller is stronger.
        two_sided: p tests both tails of z, and not the upper one alone.
        noise: `Equicorrelated`, `AR1` or `Blocks`. The tests are independent by default, and the replicates always.
        replicates: how many studies to stack.
        rng: a seed or a numpy Generator.
    """
    random = generator(rng)
    errors = draw_noise(noise, *_shape(replicates, n_tests), random)
    return _frame(_tests(errors, pi0, shift, tau, two_sided, random))


def grouped_study(
    n_tests: Sequence[int] | Mapping[Any, int] | Array = (3000, 1500),
    *,
    pi0: float | Sequence[float] | Array = 0.8,
    shift: Shift | Sequence[Shift | None] | Array | None = None,
    tau: float | Sequence[float | None] | Array | None = None,
    two_sided: bool = False,
    noise: Noise | Sequence[Noise | None] | None = None,
    replicates: int = 1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return a `study` in groups, with the column `group` too. `lfdr` is given a test's p and its group.

    Args:
        n_tests: a list of the groups' sizes, which numbers them from 0, or a mapping from label to size.
        pi0, shift, tau: as in `study`: one value for all groups, or a list with one for each.
        noise: one value runs across the groups. A list gives each group its own, independent of the others.
    """
    if not (isinstance(n_tests, Mapping) or _is_list(n_tests)) or not len(n_tests):
        raise InputError(f"n_tests must list each group's size, such as [3000, 1500]; got {n_tests!r}.")
    size_of: dict[Hashable, int] = dict(n_tests) if isinstance(n_tests, Mapping) else dict(enumerate(n_tests))
    shapes = [_shape(replicates, size) for size in size_of.values()]
    rows = shapes[0][0]
    sizes = [n for _, n in shapes]
    random = generator(rng)
    if _is_list(noise):
        noises = _each("noise", noise, len(sizes))
        errors = [draw_noise(each, rows, n, random) for each, n in zip(noises, sizes, strict=True)]
    else:
        errors = np.split(draw_noise(noise, rows, sum(sizes), random), np.cumsum(sizes)[:-1], axis=1)
    settings = [_each(name, value, len(sizes)) for name, value in [("pi0", pi0), ("shift", shift), ("tau", tau)]]
    groups = [_tests(e, p, s, t, two_sided, random) for e, p, s, t in zip(errors, *settings, strict=True)]
    shared = [name for name in groups[0] if all(name in group for group in groups)]
    frame = _frame({name: np.hstack([group[name] for group in groups]) for name in shared})
    labels = pd.Index(list(size_of), tupleize_cols=False)
    frame.insert(1, "group", labels.take(np.tile(np.repeat(np.arange(len(sizes)), sizes), rows)))
    return frame


def covariate_study(
    n_tests: int = 5000,
    *,
    pi0: Trend = (1.0, 0.6),
    shift: Trend = (1.5, 3.0),
    two_sided: bool = False,
    noise: Noise | None = None,
    replicates: int = 1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return a `study` with a `covariate`, uniform on (0, 1). `lfdr` is given a test's p and its covariate.

    Args:
        pi0, shift: a number; a pair, for the straight line from covariate 0 to covariate 1; or a function of an
            array of covariates. Each test is null with probability pi0, so the number of signals varies.
    """
    random = generator(rng)
    shape = _shape(replicates, n_tests)
    covariate = random.random(shape)
    null_share = _along("pi0", pi0, covariate)
    mean = _along("shift", shift, covariate)
    for extreme in (null_share.min(), null_share.max()):
        check_number("pi0", float(extreme), 0, 1, "[]")
    is_signal = random.random(shape) >= null_share
    z = draw_noise(noise, *shape, random) + is_signal * mean
    p = _p(z, two_sided)
    lfdr = _lfdr(null_share, _log_ratio(z, mean, two_sided))
    return _frame({"covariate": covariate, "z": z, "p": p, "is_signal": is_signal, "lfdr": lfdr})


def ordered_study(
    n_tests: int = 1000,
    *,
    pi0: float = 0.9,
    separation: float = 3.0,
    shift: Shift | None = None,
    tau: float | None = None,
    two_sided: bool = False,
    noise: Noise | None = None,
    replicates: int = 1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return a `study` with an `order` from 1, most promising first, and no `lfdr` (Li and Barber 2017, 5.1).

    Args:
        separation: the order is by abs(z) in an independent earlier study, in which the signals have this shift.
            At 0 it says nothing.
    """
    check_number("separation", separation, 0, ends="[)")
    random = generator(rng)
    shape = _shape(replicates, n_tests)
    columns = _tests(draw_noise(noise, *shape, random), pi0, shift, tau, two_sided, random)
    columns.pop("lfdr", None)
    earlier = random.standard_normal(shape) + separation * columns["is_signal"]
    return _frame({"order": np.argsort(np.argsort(-np.abs(earlier))) + 1, **columns})


def dose_study(
    n_tests: int = 5000,
    *,
    pi0: float = 0.8,
    low: float = 1.0,
    high: float = 3.0,
    high_only: float = 0.05,
    n_samples: int = 5,
    noise: Noise | None = None,
    replicates: int = 1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return measurements for `dose_response`: `control_1`, ..., `low_1`, ..., `high_1`, ..., with unit variance.

    `is_signal` says that the gene responds to the low dose. Each gene that responds has its own direction, and a
    sensitivity that is uniform on (0.5, 1.5). The other arguments are as in `study`.

    Args:
        low, high: the response to each dose at sensitivity 1.
        high_only: the probability that a null responds to the high dose, and so comes early in the order.
        n_samples: the number of samples at each dose.
        noise: the correlation between genes. Samples are independent.
    """
    check_number("low", low, 0)
    check_number("high", high, 0, ends="[)")
    check_number("high_only", high_only, 0, 1, "[]")
    check_whole("n_samples", n_samples, 2)
    random = generator(rng)
    shape = _shape(replicates, n_tests)
    is_signal = _signals(shape, pi0, random)
    responds = is_signal | (random.random(shape) < high_only)
    sensitivity = random.choice([-1, 1], shape) * random.uniform(0.5, 1.5, shape)
    means = {"control": 0.0, "low": low * sensitivity * is_signal, "high": high * sensitivity * responds}
    samples = {
        f"{dose}_{sample + 1}": mean + draw_noise(noise, *shape, random)
        for dose, mean in means.items()
        for sample in range(int(n_samples))
    }
    return _frame({**samples, "is_signal": is_signal})


def _shape(replicates: int, n_tests: int) -> tuple[int, int]:
    check_whole("replicates", replicates, 1)
    check_whole("n_tests", n_tests, 1)
    return int(replicates), int(n_tests)


def _frame(columns: Simulated) -> pd.DataFrame:
    replicates, n = columns["is_signal"].shape
    flat = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame({"replicate": np.repeat(np.arange(replicates), n), **flat}, copy=False)


def _signals(shape: tuple[int, ...], pi0: float, random: np.random.Generator) -> Array:
    check_number("pi0", pi0, 0, 1, "[]")
    first = np.arange(shape[1]) < round((1 - pi0) * shape[1])
    return random.permuted(np.tile(first, (shape[0], 1)), axis=1)


def _tests(
    errors: Floats, pi0: float, shift: Shift | None, tau: float | None, two_sided: bool, random: np.random.Generator
) -> Simulated:
    """Put signals into the noise of one group."""
    from scipy.special import log_ndtr, ndtri_exp

    is_signal = _signals(errors.shape, pi0, random)
    z = errors.copy()
    log_ratio = None
    if tau is not None:
        check_number("tau", tau, 0, 1, "(]")
        if shift is not None or two_sided:
            raise InputError("tau= sets the signals' p-values itself, so it takes neither shift= nor two_sided=True.")
        # If U is uniform, U^(1/tau) is Beta(tau, 1).
        z[is_signal] = -ndtri_exp(log_ndtr(-z[is_signal]) / tau)
        log_ratio = math.log(tau) + (tau - 1) * log_ndtr(-z)
    elif callable(shift):
        n = int(is_signal.sum())
        z[is_signal] += _returned("shift", shift(random, n), n)
    else:
        mean = _SHIFT if shift is None else shift
        check_number("shift", mean, -math.inf)
        z[is_signal] += mean
        log_ratio = _log_ratio(z, mean, two_sided)
    columns = {"z": z, "p": _p(z, two_sided), "is_signal": is_signal}
    return columns if log_ratio is None else {**columns, "lfdr": _lfdr(1 - is_signal[0].mean(), log_ratio)}


def _p(z: Floats, two_sided: bool) -> Floats:
    from scipy.special import ndtr

    check_flag("two_sided", two_sided)
    return np.asarray(2 * ndtr(-np.abs(z)) if two_sided else ndtr(-z))


def _log_ratio(z: Floats, shift: float | Floats, two_sided: bool) -> Floats:
    """Return the logarithm of a signal's density at the p-value of z."""
    tilt = np.logaddexp(shift * z, -shift * z) - math.log(2) if two_sided else shift * z
    return np.asarray(tilt - shift**2 / 2)


def _lfdr(pi0: float | Floats, log_ratio: Floats) -> Floats:
    from scipy.special import expit, logit

    return np.asarray(expit(logit(pi0) - log_ratio))


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range | pd.Series) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _each(name: str, value: Any, n_groups: int) -> list[Any]:
    if isinstance(value, Mapping):
        raise InputError(f"{name} must be one value, or a list in the order of n_tests; got a mapping.")
    if not _is_list(value):
        return [value] * n_groups
    if len(value) != n_groups:
        raise InputError(f"{name} has {len(value)} values for {n_groups} groups. Give one for each, or one for all.")
    return list(value)


def _along(name: str, curve: Any, covariate: Floats) -> Floats:
    if callable(curve):
        return _returned(name, curve(covariate.ravel()), covariate.size).reshape(covariate.shape)
    ends = list(curve) if _is_list(curve) else [curve, curve]
    if len(ends) != 2:
        raise InputError(f"{name} must be a number, a pair or a function of the covariate; got {len(ends)} values.")
    for end in ends:
        check_number(name, end, -math.inf)
    return np.asarray(ends[0] + (ends[1] - ends[0]) * covariate)


def _returned(name: str, values: Any, n: int) -> Floats:
    """Check what a user's function gave."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.shape not in [(), (n,)] or not np.isfinite(array).all():
        raise InputError(f"The function given as {name} must return {n} finite numbers; got {array!r:.80}.")
    return np.broadcast_to(array.astype(float), n)
