"""The packed sort and the sliced scans, on input that is long enough to use them and built to upset them."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import multipletests

from fdr_frames import fdr, set_threads
from fdr_frames._engine.kernels import fastest_sort
from fdr_frames._engine.kernels.sorting import sort

N = 280_000
KINDS = {
    "uniform": lambda rng: rng.random(N),
    "sorted": lambda rng: np.sort(rng.random(N).round(4)),
    "reversed": lambda rng: np.sort(rng.random(N))[::-1],
    "tied": lambda rng: rng.random(N).round(2),
    "equal": lambda rng: np.full(N, 0.25),
    "within 1e-9": lambda rng: 0.5 + 1e-9 * rng.random(N),
    "a cluster and a zero": lambda rng: np.append(0.5 + 1e-12 * rng.random(N - 1), 0),
    "many clusters": lambda rng: rng.random(N).round(3) * (1 - 1e-13 * rng.random(N)),
    "all magnitudes": lambda rng: 10 ** rng.uniform(-330, 0, N),
    "both zeros": lambda rng: rng.choice([0.0, -0.0, 5e-324, 1.0], N),
}
OTHERS = {
    "signed": lambda rng: np.append(
        rng.normal(size=N - 4).round(3) + 1e-14 * rng.random(N - 4), [np.inf, -np.inf, 0, -0.0]
    ),
    "wide integers": lambda rng: rng.choice([-(2**63), 2**63 - 9], N) + rng.integers(8, size=N),
}


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 2, 14_000])
@pytest.mark.parametrize("kind", KINDS | OTHERS)
def test_sort_equals_a_stable_argsort(kind, rows):
    values = (KINDS | OTHERS)[kind](np.random.default_rng(0)).reshape(rows, -1)
    ordered = sort(values)
    expected = np.argsort(values, kind="stable") + values.shape[1] * np.arange(rows)[:, None]
    np.testing.assert_array_equal(ordered.origin, expected)
    np.testing.assert_array_equal(ordered.values, np.sort(values))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::fdr_frames.FdrWarning")
def test_scans_carry_across_slices(kind):
    p = KINDS[kind](np.random.default_rng(1))
    np.testing.assert_allclose(fdr(p).bh(check=False), false_discovery_control(p), rtol=1e-13, atol=1e-320)
    np.testing.assert_allclose(
        fdr(p / N).adjust(method="holm", check=False), multipletests(p / N, method="holm")[1], rtol=1e-13
    )


def test_first_stages_and_weights_carry_across_slices():
    rng = np.random.default_rng(2)
    p, w = rng.random(N) * np.where(rng.random(N) < 0.6, 1e-8, 1), rng.exponential(size=N)
    np.testing.assert_allclose(fdr(p).adaptive(method="bky"), multipletests(p, method="fdr_tsbky")[1], rtol=1e-12)
    holm = multipletests(p, 0.025, "holm")[0].sum()
    np.testing.assert_allclose(fdr(p).adaptive(method="br_holm"), np.minimum(fdr(p).bh() * 2 * (1 - holm / N), 1))
    scaled = p / w * w.mean()
    np.testing.assert_allclose(fdr(p).bh(weights=w), false_discovery_control(np.minimum(scaled, 1)), rtol=1e-12)


@pytest.mark.parametrize("threads", [1, 64])
def test_polars_sorts_to_the_same_result_and_keeps_to_the_limit_on_threads(threads, monkeypatch):
    p, asked = KINDS["all magnitudes"](np.random.default_rng(0)), []
    monkeypatch.setattr(fastest_sort, "polars_is_faster", lambda: False)
    expected = fdr(p).bh(check=False)

    def watched(series, *, multithreaded, real=pl.Series.sort):
        asked.append(multithreaded)
        return real(series, multithreaded=multithreaded)

    monkeypatch.setattr(fastest_sort, "polars_is_faster", lambda: True)
    monkeypatch.setattr(pl.Series, "sort", watched)
    set_threads(threads)
    try:
        np.testing.assert_array_equal(fdr(p).bh(check=False), expected)
    finally:
        set_threads(None)
    assert set(asked) == {threads >= max(pl.thread_pool_size(), 2)}
