"""Studies in groups whose members share samples, and are therefore correlated."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdr_frames._arguments import check_number, check_whole
from fdr_frames._engine.kernels.arrays import Array
from fdr_frames._errors import InputError
from fdr_frames.simulate._checks import Seed, generator
from fdr_frames.simulate._designs import _each, _frame, _is_list, _p
from fdr_frames.simulate._resampled import resampled_study


def shared_control_study(
    n_variants: int = 6,
    n_metrics: int = 200,
    *,
    pi0: float | Sequence[float] | Array = 1.0,
    shift: float = 3.0,
    two_sided: bool = True,
    replicates: int = 1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return an A/B test in which every variant is compared with one control of the same size, on many metrics.

    The z-scores of one metric have correlation 1/2, and the metrics are independent. The columns are `replicate`,
    `metric`, `variant`, `z`, `p` and `is_signal`.

    Args:
        pi0: the probability that a variant has no effect on a metric: one number, or one for each metric.
        shift: the mean of a signal's z.
        two_sided: p tests both tails of z, and not the upper one alone.
        replicates: how many studies to stack.
        rng: a seed or a numpy Generator.
    """
    for name, count in {"n_variants": n_variants, "n_metrics": n_metrics, "replicates": replicates}.items():
        check_whole(name, count, 1)
    check_number("shift", shift, -math.inf)
    null_share = _each("pi0", pi0, int(n_metrics))
    for share in null_share:
        check_number("pi0", share, 0, 1, "[]")
    random = generator(rng)
    shape = int(replicates), int(n_metrics), int(n_variants)
    control = random.standard_normal((*shape[:2], 1))
    is_signal = random.random(shape) >= np.array(null_share)[:, None]
    z = (random.standard_normal(shape) - control) / math.sqrt(2) + shift * is_signal
    _, metric, variant = np.indices(shape)
    columns = {"metric": metric, "variant": variant, "z": z, "p": _p(z, two_sided), "is_signal": is_signal}
    return _frame({name: values.reshape(shape[0], -1) for name, values in columns.items()})


def cohort_study(
    samples: object,
    pi0: Sequence[float] | Array = (0.8, *[1.0] * 9),
    *,
    n: int | None = None,
    effect: float | Sequence[float] = (0.5, 1.5),
    replicates: int = 200,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Return a `resampled_study` for each of several cohorts, with the column `cohort` too.

    Each cohort draws its own two arms and tests every feature. So its tests are correlated as in your data, and the
    cohorts are independent.

    Args:
        pi0: for each cohort, the probability that a feature is null.
        samples, n, effect, replicates, rng: as in `resampled_study`.
    """
    if not _is_list(pi0) or not len(pi0):
        raise InputError(f"pi0 must list each cohort's share of nulls, such as [0.8, 1, 1]; got {pi0!r}.")
    random = generator(rng)
    cohorts = [
        resampled_study(samples, n=n, pi0=each, effect=effect, replicates=replicates, rng=random) for each in pi0
    ]
    for number, cohort in enumerate(cohorts):
        cohort.insert(1, "cohort", number)
    return pd.concat(cohorts).sort_values("replicate", kind="stable", ignore_index=True)
