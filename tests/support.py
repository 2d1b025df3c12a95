"""Seeded inputs and small checks that many tests share."""

import contextlib
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fdr_frames import FdrWarning


@contextlib.contextmanager
def quiet():
    """For tests of something other than the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdrWarning)
        yield


@contextlib.contextmanager
def caught():
    """Yield a list that holds the messages of the FdrWarnings, once the block is left."""
    messages = []
    with warnings.catch_warnings(record=True) as records:
        warnings.simplefilter("always")
        yield messages
    messages += [str(record.message) for record in records if issubclass(record.category, FdrWarning)]


def forgotten(result):
    """Return a pandas result without its record, as polars would hold it."""
    bare = result.copy()
    bare.attrs = {}
    return bare


def p_of(rng, is_signal, shift=3.0):
    return ndtr(-(rng.normal(size=np.shape(is_signal)) + shift * is_signal))


def awkward_families(seed, count=60, ties=True):
    """Families of many sizes, down to one test, from all null to all signal, with ties, zeros and ones."""
    rng = np.random.default_rng(seed)
    families = []
    for index in range(count):
        m = int(rng.choice([1, 1, 2, 3, 5, 8, 13, 13, 21, 40]))
        p = p_of(rng, rng.random(m) < rng.choice([0, 0.3, 0.7, 1]), rng.choice([1.5, 2.5, 4]))
        if ties and index % 3 == 1:
            p = rng.choice(p, m)
        if ties and index % 5 == 2:
            p[rng.integers(m, size=1 + m // 4)] = rng.choice([0.0, 1.0, 0.5, 0.95])
        families.append(
            pd.DataFrame({"family": index, "p": p, "g": rng.integers(3, size=m), "rank": rng.integers(m, size=m)})
        )
    return pd.concat(families).sample(frac=1, random_state=seed).reset_index(drop=True)


def replicates(seed, count, m, share, shift=3.0, groups=1, rho=0.0):
    """Studies side by side. `share` and `shift` may vary along the rows, which are in the order of `x`."""
    rng = np.random.default_rng(seed)
    is_signal = rng.random((count, m)) < share
    noise = np.sqrt(rho) * rng.normal(size=(count, 1)) + np.sqrt(1 - rho) * rng.normal(size=(count, m))
    z = (noise + shift * is_signal).ravel()
    x = np.tile(np.arange(m), count)
    columns = {"rep": np.repeat(np.arange(count), m), "p": ndtr(-z), "z": z, "x": x, "g": x * groups // m}
    return pd.DataFrame({**columns, "is_signal": is_signal.ravel()})


def error_rate(result, rate="FDR", offset=0.0):
    """Return the rate over the replicates, and its Monte Carlo error. `offset` gives the modified FDR."""
    false, total = (
        np.bincount(result["rep"], flags) for flags in (result.rejected & ~result.is_signal, result.rejected)
    )
    each = false > 0 if rate == "FWER" else false / (offset + total if offset else np.maximum(total, 1))
    return each.mean(), each.std() / np.sqrt(len(each))


def assert_controls(result, alpha, **how):
    rate, error = error_rate(result, **how)
    assert rate <= alpha + 3 * error, f"{rate:.4f} (error {error:.4f}) exceeds {alpha}"


def true_discoveries(result):
    return int((result.rejected & result.is_signal).sum())
