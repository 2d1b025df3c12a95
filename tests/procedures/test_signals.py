"""The additive model that `gmk` and `ihw` share, against its definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from fdr_frames._engine.procedures.signals.additive import SHIFTS, AdditiveModel
from fdr_frames._engine.procedures.signals.cells import Cells, Counts, RankedCovariate, rank_bins
from fdr_frames._engine.procedures.signals.forms import Prior

SHIFT = np.array(SHIFTS)
CUTS = np.array([-np.inf, -1, 0, 1, 1.5, 2, 2.5, 3, 4, 5, np.inf])
CHANCE = np.diff(stats.norm.cdf(CUTS[:, None] - SHIFT), axis=0)


def observed(m, share_of, covariates=1, n_bins=8):
    """Return a cell for each test, in one of three groups, and the counts."""
    rng = np.random.default_rng(0)
    group, bins = rng.integers(3, size=m), rng.integers(n_bins, size=(covariates, m))
    z = rng.normal(2.5 * (rng.random(m) < share_of(group, *bins / n_bins)))
    cells = Cells(np.zeros(m, int), (group,), tuple(bins), n_bins)
    return cells, Counts(np.arange(m), np.searchsorted(CUTS, z) - 1, np.ones(m))


def fitted(cells, counts, rounds):
    model = AdditiveModel(cells, counts, SHIFTS, CHANCE, CHANCE, Prior())
    model.fit(counts, rounds)
    return model


@pytest.mark.slow
def test_the_fit_is_the_maximum_of_the_penalised_likelihood():
    cells, counts = observed(900, lambda group, x: special.expit(5 * x - 5.5 + 1.5 * group))
    model = fitted(cells, counts, 150)
    label, curve = (term.variance[0] for term in model.terms[:2])
    assert [term.evidence[0] > 10 for term in model.terms] == [True, True, False]
    contrasts = np.array([SHIFT > 0, (SHIFT > 0) * (np.minimum(SHIFT, 5) - 2.5), SHIFT < 0])
    k = np.arange(1, 4)
    waves = np.cos(np.pi * np.outer((cells.bins[0] + 0.5) / 8, k)) * k**-1.25
    rest = model.terms[2].values(cells).T  # the groups' own curves, which are scaled by their chance of mattering

    def weights(theta):
        intercepts, effects, heights = theta[:7], theta[7:16].reshape(3, 3), theta[16:].reshape(3, 3)
        return special.softmax(intercepts + (effects[cells.labels[0]] + waves @ heights + rest) @ contrasts, axis=1)

    def objective(theta):
        off = theta[:7] - model.mean
        penalty = off @ model.precision @ off + np.sum(theta[7:].reshape(6, 3) ** 2 / np.repeat([label, curve], 3, 0))
        return penalty / 2 - np.log((weights(theta) * CHANCE[counts.category]).sum(axis=1)).sum()

    best = optimize.minimize(objective, np.append(model.mean, np.zeros(18)), method="BFGS").x
    np.testing.assert_allclose(model.weights(cells).T, weights(best), atol=0.015)


def test_a_useless_covariate_drops_out_and_a_useful_pair_gets_a_surface():
    cells, counts = observed(6000, lambda group, x, y, _: 0.03 + 0.6 * (x >= 0.5) * (y >= 0.5), covariates=3)
    terms = {term.form.covariates: term for term in fitted(cells, counts, 12).terms if term.form.label is None}
    assert set(terms) == {(0,), (1,), (2,), (0, 1)}
    assert terms[(0, 1)].evidence[0] > 5
    assert np.ptp(terms[(2,)].values(cells)[0]) < 0.02 * np.ptp(terms[(0,)].values(cells)[0])


def test_information_from_a_sample_gives_nearly_the_same_fit(monkeypatch):
    cells, counts = observed(20_000, lambda group, x, *_: 0.002 + 0.5 * (x == 0), covariates=3, n_bins=32)
    sampled = fitted(cells, counts, 10)
    assert len(sampled.sample) == pytest.approx(4096, rel=0.05)
    assert sampled.stands_for.sum() == pytest.approx(20_000, rel=0.05)
    monkeypatch.setattr("fdr_frames._engine.procedures.signals.cells._SAMPLE", 10**6)
    part, whole = (each.weights(cells)[SHIFT >= 2].sum(axis=0) for each in (sampled, fitted(cells, counts, 10)))
    assert np.abs(part - whole).mean() < 0.1 * whole.mean()


@pytest.mark.parametrize("families", [1, 5])
@pytest.mark.parametrize("distinct", [1, 3, 40, 10**6])
def test_bins_follow_the_mid_ranks(distinct, families):
    rng = np.random.default_rng(distinct)
    x = rng.integers(distinct, size=(families, 501)) - 1.0
    x[:, :7] = [np.nan, np.nan, np.inf, np.inf, -np.inf, np.nan, 0.0]
    share = (pd.DataFrame(x).rank(axis=1) - 0.5) / 498
    expected = np.where(np.isnan(x), 13, np.arccos(1 - 2 * share) * 13 // np.pi)
    np.testing.assert_array_equal(rank_bins(x, 13), expected)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(rank_bins(x, 13, RankedCovariate.of(x).ordered), expected)
    assert (rank_bins(np.full((families, 9), np.nan), 4) == 4).all()
