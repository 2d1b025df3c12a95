"""One simulation walks the catalogue, and checks each finite-sample guarantee under the dependence that it claims."""

import numpy as np
import pytest
from scipy.special import ndtr

from fdr_frames import methods
from fdr_frames._api.declaring import VERBS
from tests.conformance.harness import P_VERBS
from tests.support import assert_controls, quiet, replicates

pytestmark = pytest.mark.slow

ALPHA = 0.1
CATALOGUE = methods.catalogue()
FINITE = CATALOGUE[(CATALOGUE.kind == "finite-sample") & CATALOGUE.verb.isin(P_VERBS)]
PROVED = FINITE[FINITE.controls.isin(["FDR", "FWER", "modified FDR"])]
X = np.arange(60)


def opposed_pairs(frame):
    """Negative dependence: each odd row's noise is minus that of the row before."""
    noise = (frame.z - 3 * frame.is_signal).to_numpy(copy=True)
    noise[1::2] = -noise[::2]
    return frame.assign(p=ndtr(-(noise + 3 * frame.is_signal)))


def worst_case_for_bh(frame, alpha=ALPHA):
    """Guo and Rao's (2008) kind of dependence, under which BH's FDR is alpha (1 + 1/2 + ... + 1/m).

    With chance alpha / k, exactly k nulls fall in the k-th slice of width alpha / m. Each p is still uniform.
    """
    rng, (count, m) = np.random.default_rng(0), (frame.rep.max() + 1, len(X))
    chances = alpha / np.arange(1, m + 1)
    k = rng.choice(m + 1, size=(count, 1), p=[1 - chances.sum(), *chances])
    chosen = rng.random((count, m)).argsort(axis=1) < k
    p = np.where(chosen, (k - rng.random((count, 1))) * alpha / m, alpha + (1 - alpha) * rng.random((count, m)))
    return frame.assign(p=p.ravel(), is_signal=False)


def studies(dependence, count):
    yield replicates(1, count, 60, 0, groups=3)
    yield replicates(2, count, 60, X < 30, shift=3.5, groups=3)
    yield replicates(3, count, 60, 0.6 * (X < 20), shift=2.5, groups=3)
    if "positive" in dependence or dependence == "any dependence":
        yield replicates(4, count, 60, 0, groups=3, rho=0.5)
        yield replicates(5, count, 60, X < 30, groups=3, rho=0.8)
    if dependence == "any dependence":
        yield opposed_pairs(replicates(6, count, 60, X < 10))
        yield worst_case_for_bh(replicates(7, count, 60, 0))


def audit(verb, method, level, dependence=None):
    """Run at `level`, and demand the guarantee at ALPHA."""
    guarantee = method.guarantee
    options = {VERBS[verb].choice: method} if VERBS[verb].choice else {}
    options |= {"group": "g"} if verb in ("gmk", "gbh", "ihw") else {"order": "x"} if verb == "accumulate" else {}
    options |= {"order": "x"} if verb == "online" else {}
    offset = 0
    if guarantee.controls == "modified FDR":
        offset = method.c * (2 if isinstance(method, methods.HingeExp) else 1) / ALPHA
    for frame in studies(dependence or guarantee.dependence, 300 if verb in ("gmk", "ihw") else 3000):
        with quiet():
            result = getattr(frame.fdr, verb)("p", alpha=level, over="rep", assume_complete=True, **options)
        assert_controls(result, ALPHA, rate=guarantee.controls, offset=offset)


@pytest.mark.parametrize(
    ("verb", "method"), list(zip(PROVED.verb, PROVED.method, strict=True)), ids=PROVED.name.tolist()
)
def test_finite_sample_guarantee_holds(verb, method):
    audit(verb, method, ALPHA)


@pytest.mark.parametrize(
    "method", [methods.BRHolm(methods.Shape()), methods.BRDependent(lambda u: 1 / u)], ids=["holm", "dependent"]
)
def test_a_shape_extends_the_two_stage_rules_to_any_dependence(method):
    assert method.guarantee.dependence == "any dependence"
    audit("adaptive", method, ALPHA)


@pytest.mark.parametrize(
    "name", ["bh", "by", "holm", "storey_alpha", "right_boundary", "gbh", "mixture", "forwardstop"]
)
def test_the_audit_catches_a_rule_run_at_twice_its_level(name):
    (entry,) = PROVED[PROVED.name == name].itertuples()
    if name == "by":  # BY is tight only under the worst dependence, at the level that it really runs at
        frame = worst_case_for_bh(replicates(7, 3000, 60, 0), 2 * ALPHA / (1 / (X + 1)).sum())
        with pytest.raises(AssertionError, match="exceeds"):
            assert_controls(frame.fdr.adjust("p", method="by", alpha=2 * ALPHA, over="rep"), ALPHA)
        return
    with pytest.raises(AssertionError, match="exceeds"):
        audit(entry.verb, entry.method, 2 * ALPHA)


@pytest.mark.parametrize(
    ("verb", "method", "dependence"),
    [("adaptive", methods.Storey(), "positive"), ("adjust", methods.BH(), "any dependence")],
)
def test_the_audit_catches_a_claim_of_too_much_dependence(verb, method, dependence):
    with pytest.raises(AssertionError, match="exceeds"):
        audit(verb, method, ALPHA, dependence)


def test_no_correction_controls_the_error_of_each_test():
    result = replicates(0, 1, 50_000, 0).fdr.adjust("p", method="none", alpha=ALPHA)
    assert result.rejected.mean() == pytest.approx(ALPHA, abs=0.005)


@pytest.mark.parametrize("rho", [0, 0.6])
def test_two_level_controls_the_fdr_of_groups_and_the_mean_over_the_selected(rho):
    # A replicate here is a group of five correlated tests; twelve of them make a study.
    frame = replicates(8, 24_000, 5, (np.arange(24_000)[:, None] % 12 < 3) * 0.5, rho=rho)
    frame = frame.assign(g=frame.rep, rep=frame.rep // 12)
    out = frame.fdr.two_level("p", group="g", over="rep", alpha=ALPHA)
    groups = out.assign(false=out.rejected & ~out.is_signal).groupby("g")
    groups = groups.agg(
        rep=("rep", "max"),
        is_signal=("is_signal", "any"),
        rejected=("group_rejected", "any"),
        false=("false", "sum"),
        total=("rejected", "sum"),
    )
    assert_controls(groups, ALPHA)
    fdp = (groups.false / groups.total.clip(lower=1)).groupby(groups.rep).sum() / groups.groupby(
        "rep"
    ).rejected.sum().clip(lower=1)
    assert ALPHA / 2 < fdp.mean() <= ALPHA + 3 * fdp.sem()


def test_every_finite_sample_rule_on_p_values_is_simulated():
    assert set(FINITE.name) - set(PROVED.name) == {"none", "two_level"}
