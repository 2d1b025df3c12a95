"""The study that the documentation's examples run on."""

import numpy as np
import pandas as pd

from fdr_frames.simulate._checks import Seed, generator

# Each cohort's number of genes, and the share of them that respond.
_COHORTS = {"blood": (1500, 0.40), "liver": (2000, 0.12), "muscle": (3000, 0.01), "skin": (3500, 0.005)}


def example_study(rng: Seed = 0) -> pd.DataFrame:
    """Return a simulated expression study of 10,000 independent two-sided z-tests, of which about 9% are signals.

    Columns:
        gene, pval: a name and its p-value.
        cohort: four groups. Most signals are in "blood" and "liver".
        mean_expression: a covariate. Highly expressed genes respond more often, and are measured more precisely.
        rank: the gene's place in an independent earlier study, 1 being the most promising.
        is_signal: the truth, which a real study lacks.

    A null's p-value is uniform and independent of every other column.
    """
    from scipy.special import ndtr

    random = generator(rng)
    sizes, shares = zip(*_COHORTS.values(), strict=True)
    cohort = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    n = len(cohort)
    level = random.standard_normal(n)
    quantile = ndtr(level)
    is_signal = random.random(n) < np.array(shares)[cohort] * (0.2 + 1.6 * quantile)
    shift = is_signal * random.gamma(16, 1 / 16, n) * (1.8 + 1.6 * quantile)
    z = shift + random.standard_normal(n)
    earlier = 1.2 * shift + random.standard_normal(n)
    return pd.DataFrame(
        {
            "gene": [f"gene{number:05}" for number in range(1, n + 1)],
            "pval": 2 * ndtr(-np.abs(z)),
            "cohort": np.array(list(_COHORTS))[cohort],
            "mean_expression": np.exp(4 + 1.5 * level).round(2),
            "rank": np.argsort(np.argsort(-np.abs(earlier))) + 1,
            "is_signal": is_signal,
        }
    )
