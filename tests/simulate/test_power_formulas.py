"""The limits that the papers derive for power, and Li and Barber's counts on real data."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from fdr_frames import fdr, methods, simulate
from tests.shared import study
from tests.support import quiet, replicates

M = 10**6


def on_quantiles(pi0, shift):
    """A study that follows its limit law closely: each kind of test takes its own quantiles."""
    nulls, signals = ((np.arange(n) + 0.5) / n for n in (round(pi0 * M), round((1 - pi0) * M)))
    return np.append(nulls, ndtr(ndtri(signals) - shift)), np.arange(M) >= len(nulls)


@pytest.mark.parametrize(("lam", "power"), [(0, 0.188243), (0.5, 0.224680)])
def test_storey_taylor_and_siegmunds_theorem_5(lam, power):
    def below(t):
        return 0.8 * t + 0.2 * ndtr(ndtri(t) + 2)

    t = brentq(lambda t: (1 - below(lam)) / (1 - lam) * t / below(t) - 0.05, 1e-9, 0.5, xtol=1e-15)
    assert ndtr(ndtri(t) + 2) == pytest.approx(power, abs=1e-6)
    p, is_signal = on_quantiles(0.8, 2)
    q = fdr(p).qvalue(lam=lam) if lam else fdr(p).bh()
    assert (q[is_signal] <= 0.05).mean() == pytest.approx(power, abs=1e-4)


@pytest.mark.parametrize(("alpha", "kind"), [(0.1, "none"), (0.3, "some"), (0.7, "all")])
def test_li_and_barbers_theorem_3(alpha, kind):
    """The first share t of the list holds f(t) = 0.9 - 0.45 t signals, whose SeqStep has the mean mu."""
    rng = np.random.default_rng(0)
    is_signal = rng.random(M) < 0.9 - 0.9 * np.arange(M) / M
    p = ndtr(-rng.normal(2 * is_signal))
    mu = 2 * ndtr(-2)
    end = np.clip((0.9 - (1 - alpha) / (1 - mu)) / 0.45, 0, 1)
    assert kind == {0: "none", 1: "all"}.get(end, "some")
    with quiet():
        q = fdr(p).accumulate(h=methods.SeqStep(), alpha=alpha)
    assert (q[is_signal] <= alpha).mean() == pytest.approx(end * (0.9 - 0.45 * end) / 0.45, abs=0.01)


@pytest.mark.parametrize(("pi0", "shift", "rejects_more"), [(0.5, 1.49, False), (0.5, 1.53, True), (0.96, 9, False)])
def test_blanchard_and_roquains_lemma_3_2(pi0, shift, rejects_more):
    """BH rejects more than a share alpha + 1/m, beyond which BR-1S has the higher threshold, only above mu*."""
    assert -ndtri(0.05**2) + ndtri((1 / 0.05 - 0.5) / 0.5 * 0.05**2) == pytest.approx(1.51, abs=0.005)
    p, _ = on_quantiles(pi0, shift)
    by_bh, by_br = ((q <= 0.05).mean() for q in (fdr(p).bh(), fdr(p).adaptive(method="br1s")))
    assert (by_bh > 0.05 + 1 / M, by_br > by_bh) == (rejects_more, rejects_more)


def test_li_and_barbers_figure_6():
    genes = study("estrogen")
    with quiet():
        found = {
            h: genes.fdr.accumulate("p_perm", order="ord_high", denominator=252, h=h, alpha=0.1).rejected.sum()
            for h in ("hingeexp", "seqstep", "seqstep+", "forwardstop")
        }
    assert found == {"hingeexp": 677, "seqstep": 227, "seqstep+": 125, "forwardstop": 13}


def test_evaluate_gives_the_other_error_rates_by_their_definitions():
    truth = [True, False, False, True, True, False, False, False, False]
    frame = pd.DataFrame({"replicate": np.repeat([0, 1, 2], 3), "is_signal": truth})
    rejected = np.array([1, 1, 1, 1, 1, 0, 0, 0, 0], bool)
    row = simulate.evaluate(frame, lambda *_, **__: rejected, alpha=0.1, constant=1).iloc[0]
    assert [row.modified_fdr, row.marginal_fdr, row.exceedance] == pytest.approx([2 / 13 / 3, 2 / 5, 1 / 3])


def test_hingeexp_holds_the_modified_fdr_that_it_promises_and_not_the_fdr():
    frame = replicates(0, 2000, 100, 0)
    rule = simulate.verb("accumulate", order="x", h="hingeexp", check=False)
    own, with_four = (simulate.evaluate(frame, rule, alpha=0.1, over="rep", constant=c) for c in (None, 4))
    assert own.modified_fdr.item() == with_four.modified_fdr.item() < 0.1 < own["fdr"].item()
