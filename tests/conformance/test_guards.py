"""Input that would end in a wrong conclusion: each kind is caught everywhere, and each remedy works."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats
from scipy.special import ndtr

from benchmarks.guards import SIGNALS, alarms, all_guards, filtered_by_effect, healthy, mid_p
from fdr_frames import FdrWarning, InputError, fdr, methods
from tests.conformance.harness import RUNNERS, TABLES, VALUES, Case, clean_study, every_p_case, every_p_verb, q_values
from tests.shared import STUDIES, study
from tests.support import assert_controls, caught, error_rate, forgotten, quiet, replicates

pytestmark = pytest.mark.slow

STUDY = clean_study()
BH, QVALUE, GMK = (Case(verb, verb, {}) for verb in ("bh", "qvalue", "gmk"))
everywhere = pytest.mark.parametrize("backend", [*RUNNERS, *VALUES])
TOP_HITS = {
    "at 0.125": np.arange(1, 101) / 800,
    "at alpha": np.arange(1, 101) / 2020,
    "at 5e-8": np.arange(1, 101) * 5e-10,
}


def frame_of(p, **columns):
    """The p-values in no order, beside the side columns that the cases read."""
    rng = np.random.default_rng(0)
    sides = STUDY.drop(columns="p").iloc[np.arange(len(p)) % len(STUDY)].reset_index(drop=True)
    return sides.assign(p=p, **columns).iloc[rng.permutation(len(p))].reset_index(drop=True)


def warnings_of(case, frame, backend="pandas", **options):
    with caught() as messages:
        q_values(case, frame, backend, **options)
    return messages


def findings(frame, **options):
    return list(frame.fdr.diagnose("p", **options).finding)


def refused(case, frame, backend, words, **options):
    """The call is refused with these words, and check=False lets it through."""
    with pytest.raises(InputError, match=f"{words}.*check=False"):
        q_values(case, frame, backend, **options)
    with quiet():
        assert len(q_values(case, frame, backend, check=False, **options)) == len(frame)


def checked(case):
    return case._replace(options={name: value for name, value in case.options.items() if name != "check"})


@every_p_case
@pytest.mark.parametrize("cut", TOP_HITS)
def test_a_list_of_top_hits_is_refused(case, cut):
    case, frame = checked(case), frame_of(TOP_HITS[cut])
    assert not any("top hits" in message for message in warnings_of(case, frame, assume_complete=True))
    if case.name == "none":
        assert not warnings_of(case, frame)
        return
    refused(case, frame, "pandas", r"top hits.*bh\(n_tests=\).*assume_complete=True")
    among_others = pd.concat([STUDY, frame.assign(family="cut")])
    if case.verb in ("bh", "adjust", "two_level"):
        assert any("In 1 family" in message for message in warnings_of(case, among_others, over="family"))
    else:
        refused(case, among_others, "pandas", "family='cut'.*top hits", over="family")


@everywhere
@pytest.mark.parametrize("families", [1, 30])
def test_a_cut_list_shows_everywhere_even_in_families_too_small_to_show_it(backend, families):
    frame = frame_of(np.arange(1, 301) / 6020, family=np.arange(300) % families)
    for case in (BH, Case("adaptive", "adaptive", {})):
        refused(case, frame, backend, "top hits", over="family")
    assert (q_values(BH, frame, backend, over="family", assume_complete=True) <= 0.05).all()
    assert not (q_values(BH, frame, backend, over="family", n_tests=6020 // families + 1) <= 0.01).any()
    assert findings(frame, over="family").count("cut list") == families


@everywhere
def test_lists_that_were_each_cut_at_another_p_are_refused_beside_a_whole_one(backend):
    lists = [np.arange(1, 151) / 150 * cut for cut in (0.3, 0.02, 0.001, 1)]
    frame = frame_of(np.concatenate(lists), family=np.arange(600) // 150)
    refused(BH, frame, backend, "top hits", over="family")


def test_most_lists_of_45_rows_are_caught_by_their_round_cut():
    lists = np.random.default_rng(0).uniform(0, 0.05, (100, 45))
    assert sum(bool(alarms(fdr(each).bh)) for each in lists) >= 75


@pytest.mark.parametrize("verb", ["bh", "adaptive", "qvalue", "gmk", "online"])
@pytest.mark.parametrize("backend", ["pandas", "parquet"])
def test_many_small_families_are_not_refused_for_those_that_are_all_signals(verb, backend):
    frame = replicates(0, 2000, 50, 0.05).rename(columns={"x": "rank"})
    frame["p"] = frame.p.mask(frame.rep % 10 == 0, np.random.default_rng(0).uniform(0, 0.001, len(frame)))
    with caught() as messages:
        q = q_values(Case(verb, verb, {"order": "rank"} if verb == "online" else {}), frame, backend, over="rep")
    assert not messages or verb != "bh"
    assert (q[frame.rep % 10 == 0] <= 0.05).all() or (verb == "online" and np.isfinite(q).all())


@pytest.mark.parametrize("report", ["pi0", "compare", "estimate", "combine"])
@pytest.mark.parametrize("backend", ["pandas", "parquet"])
def test_reports_refuse_top_hits(report, backend):
    options = {"estimate": {"threshold": 0.01}, "combine": {"group": "g"}}.get(report, {})
    with pytest.raises(InputError, match="top hits"):
        RUNNERS[backend](frame_of(np.arange(1, 301) / 6020), report, options)


FILTERS = {
    "p": lambda d: d.p < 0.05,
    "a few rows": lambda d: d.p.rank() <= 6,
    "the best of each family": lambda d: d.groupby("family").p.rank() <= 8,
    "the effect": lambda d: np.abs(d.z * d.se) > 1,
}


def filtered(name, m=2400, seed=2):
    rng = np.random.default_rng(seed)
    z, se = rng.normal(size=m), np.exp(rng.normal(0, 0.7, m))
    return frame_of(2 * ndtr(-np.abs(z)), z=z, se=se, precise=se < 0.6).assign(keep=FILTERS[name])


@everywhere
@pytest.mark.parametrize("name", FILTERS)
def test_where_from_p_or_the_effect_counts_the_dropped_rows_or_is_refused(backend, name):
    frame, over = filtered(name, 2400 if name == "the effect" else 450), {"over": "family"} if "family" in name else {}
    if backend == "split scan" and over:  # a piece must hold five kept rows of a family to show it
        frame = frame.sort_values(["family", "p"], ignore_index=True)
    with pytest.warns(
        FdrWarning, match="`where` looks made from.*counted as tests with p = 1.*independent of a null's"
    ):
        q = q_values(BH, frame, backend, where="keep", **over)
    np.testing.assert_array_equal(q, q_values(BH, frame.assign(p=frame.p.where(frame.keep, 1)), **over))
    refused(QVALUE, frame, backend, "`where` looks made from", where="keep", **over)
    assert "where derived from p" in findings(frame, where="keep", **over)
    assert not (q_values(BH, frame, backend, where="precise") <= 0.01).any()


def test_the_level_holds_after_counting_the_dropped_rows():
    frame = replicates(0, 1000, 200, 0.05)
    with pytest.warns(FdrWarning, match="counted as tests"):
        assert_controls(frame.fdr.bh("p", where=frame.p < 0.05, over="rep"), 0.05)
    assert error_rate(frame.fdr.bh("p", where=frame.p < 0.05, over="rep", check=False))[0] > 0.3


def test_a_filter_with_n_tests_is_left_alone_and_a_fair_one_on_a_cut_list_is_no_excuse():
    frame = filtered("p")
    q = q_values(BH, frame, where="keep", n_tests=len(frame))
    assert np.isnan(q[~frame.keep]).all()
    refused(BH, frame[frame.keep], "pandas", "top hits", where="precise")


@pytest.mark.parametrize("shift", [4.5, 5, 6, 9])
@pytest.mark.parametrize("m", [50, 2000, 20_000])
def test_a_whole_list_of_strong_signals_is_not_taken_for_one(shift, m):
    frame = replicates(0, 200_000 // m // 5, m, 1, shift)
    assert frame.fdr.adaptive("p", over="rep").rejected.mean() > 0.99
    assert "cut list" not in findings(frame, over="rep")


ZEROS = np.r_[0, 0, np.arange(1, 1001).repeat(2)] / 1000


@every_p_verb
def test_every_verb_repairs_permutation_p_values_of_0(case):
    case, frame = checked(case), frame_of(ZEROS)
    assert sum("(p N + 1)/(N + 1), with N = 1000" in message for message in warnings_of(case, frame)) == 1
    with quiet():
        np.testing.assert_array_equal(
            q_values(case, frame), q_values(case, frame.assign(p=(frame.p * 1000 + 1) / 1001))
        )


@everywhere
@pytest.mark.parametrize("over", [{}, {"over": "id"}], ids=["one family", "small families"])
def test_zeros_on_a_lattice_are_repaired_everywhere(backend, over):
    b = np.r_[0, 0, np.random.default_rng(0).integers(1001, size=398)]
    frame = frame_of(b / 1000, id=np.arange(400) % 40)
    with pytest.warns(FdrWarning, match=r"multiples of 1/1000.*\(b \+ 1\)/\(B \+ 1\)"):
        q = q_values(BH, frame, backend, **over)
    np.testing.assert_allclose(q, q_values(BH, frame_of((b + 1) / 1001, id=np.arange(400) % 40), **over))
    assert (q_values(BH, frame, backend, check=False, **over) == 0).sum() == (b == 0).sum()
    assert any("includes 0" in detail for detail in frame.fdr.diagnose("p", **over).detail)


@pytest.mark.parametrize(
    "made", [lambda p: np.floor(p * 1001) / 1000, lambda p: p.round(3)], ids=["counted", "rounded"]
)
def test_the_level_holds_after_the_zeros_are_repaired(made):
    frame = replicates(0, 300, 2000, 0).assign(p=lambda d: made(d.p))
    with pytest.warns(FdrWarning, match="includes 0"):
        assert_controls(frame.fdr.bh("p", over="rep"), 0.05)
    assert error_rate(frame.fdr.bh("p", over="rep", check=False))[0] > 0.5


@pytest.mark.parametrize("other", [lambda p: np.floor(p * 1001) / 1000, lambda p: p], ids=["finer", "continuous"])
def test_families_on_different_lattices_are_refused(other):
    frame = replicates(0, 2, 2000, 0).assign(p=lambda d: np.where(d.rep, other(d.p), np.floor(d.p * 201) / 200))
    refused(BH, frame, "pandas", r"1/200, but not all on the same one.*\(b \+ 1\)", over="rep")


@pytest.mark.parametrize("draws", [20, 252, 999, 10**4, 10**5])
@pytest.mark.parametrize("stored", [float, np.float32, lambda p: p.round(6)], ids=["exact", "float32", "printed"])
def test_zeros_show_for_any_number_of_permutations(draws, stored):
    p = np.r_[0, np.random.default_rng(1).integers(draws + 1, size=999)] / draws
    frame = frame_of(p.astype(stored) if isinstance(stored, type) else stored(p))
    assert "includes 0" in warnings_of(BH, frame)[0]
    with np.errstate(divide="ignore"):
        assert "includes 0" in warnings_of(BH, frame_of(-np.log10(p)), scale="-log10")[0]


@pytest.mark.parametrize("digits", [2, 3, 4, 17])
def test_zeros_from_underflow_are_silent(digits):
    p = np.array([float(f"{each:.{digits}g}") for each in [0, 0, 1e-250, *STUDY.p]])
    assert not warnings_of(BH, frame_of(p))
    assert not any("exactly 0" in detail for detail in fdr(p).diagnose().detail)


@pytest.mark.parametrize("fault", [mid_p, filtered_by_effect])
def test_too_few_p_near_1_are_caught_in_nearly_every_study(fault):
    rng = np.random.default_rng(0)
    frames = [frame_of(fault(rng)) for _ in range(20)]
    warned = [any("near 1 than" in message for message in warnings_of(GMK, frame)) for frame in frames]
    assert sum(warned) >= 19
    assert [bool({"too few near 1", "cut list"} & {*findings(frame)}) for frame in frames] == warned


@everywhere
@pytest.mark.parametrize("case", [GMK, QVALUE], ids=["gmk", "qvalue"])
def test_a_family_with_too_few_p_near_1_gets_bh_and_the_others_do_not(case, backend):
    frame = pd.concat(
        [STUDY.assign(family="whole"), frame_of(np.minimum(np.arange(1, 601) / 600, 0.6), family="capped")]
    )
    if (case, backend) == (GMK, "split scan"):
        pytest.skip("gmk needs whole families")
    with pytest.warns(FdrWarning, match="In 1 family: .*near 1.*So BH was used"):
        q = q_values(case, frame, backend, over="family")
    np.testing.assert_allclose(q, np.r_[q_values(case, frame[:600]), q_values(BH, frame[600:])])


@everywhere
def test_accumulate_refuses_too_few_p_near_1(backend):
    frame = frame_of(np.minimum(np.random.default_rng(0).random(600), 0.6))
    refused(Case("accumulate", "accumulate", {"order": "rank"}), frame, backend, "near 1")


@pytest.mark.parametrize("verb", ["gmk", "qvalue"])
def test_the_level_holds_on_mid_p_values(verb):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"p": np.concatenate([mid_p(rng) for _ in range(100)]), "is_signal": False})
    with pytest.warns(FdrWarning, match="So BH was used"):
        out = getattr(frame.assign(rep=frame.index // 2000).fdr, verb)("p", over="rep", details=True)
    assert_controls(out, 0.05)


def test_ordinary_p_values_in_place_of_mid_p_restore_the_level():
    rng = np.random.default_rng(3)
    n = np.maximum(8, np.exp(rng.normal(3.7, 1.6, 40 * 2000))).astype(int)
    k = np.minimum(k := rng.binomial(n, 0.5), n - k)
    frame = pd.DataFrame({"rep": np.arange(len(n)) % 40, "is_signal": False})
    with caught() as messages:
        out = frame.assign(p=np.minimum(2 * stats.binom.cdf(k, n, 0.5), 1)).fdr.gmk("p", over="rep")
    assert error_rate(out)[0] <= 0.05
    assert not any("near 1 than" in message for message in messages)


@everywhere
@pytest.mark.parametrize(
    "made", [lambda p: 1 / p, lambda p: stats.norm.isf(p / 2) ** 2, lambda p: 1.0 + 9 * (p < 0.05)]
)
def test_weights_from_p_are_refused_everywhere(backend, made):
    frame = frame_of(np.random.default_rng(4).random(500)).assign(made=lambda d: made(d.p))
    refused(BH, frame, backend, "`weights` looks derived from the p-values", weights="made")
    assert findings(frame, weights="made") == ["weights derived from p"]
    assert not (q_values(BH, frame, backend, weights="w") <= 0.05).any()
    assert not findings(frame, weights="w")


@pytest.mark.parametrize("backend", [*TABLES, *VALUES])
def test_jin_refuses_ties_and_storey_is_right_there(backend):
    exact = replicates(5, 1, 4000, 0.2, shift=4).assign(p=lambda d: 2 * ndtr(-d.z.abs()))
    tied, jin = exact.assign(p=np.ceil(exact.p * 200) / 200), Case("jin", "adaptive", {"method": "jin"})
    refused(jin, tied, backend, "Jin's estimator needs continuous.*'storey'")
    assert not warnings_of(jin, exact, backend)
    assert tied.fdr.pi0("p", method="storey").pi0[0] == pytest.approx(0.8, abs=0.04)


def test_jin_refuses_them_in_groups_and_reports():
    tied = replicates(5, 1, 4000, 0.2, shift=4, groups=2).assign(p=lambda d: np.ceil(d.p * 200) / 200)
    for call in (lambda: tied.fdr.gbh("p", group="g", pi0="jin"), lambda: tied.fdr.pi0("p", method=methods.Jin())):
        with pytest.raises(InputError, match="Jin's estimator"):
            call()


@everywhere
def test_plain_p_given_as_logarithms_is_refused_everywhere(backend):
    frame = frame_of((np.arange(1, 201) / 200) ** 4)
    refused(BH, frame, backend, "no value is above 1.*leave scale= out", scale="-log10")
    assert findings(frame, scale="-log10") == ["no logarithms"]
    assert (q_values(BH, frame, backend) <= 0.05).sum() == 73


@pytest.mark.parametrize("backend", TABLES)
@pytest.mark.parametrize("share", [0, 0.1, 0.5])
@pytest.mark.parametrize("verb", ["bh", "qvalue"])
def test_diagnose_suspects_adjusted_values(backend, share, verb):
    raw = replicates(6, 1, 3000, share)
    adjusted = raw.assign(p=getattr(fdr(raw.p), verb)())
    assert list(TABLES[backend](adjusted, "diagnose", {}).finding) == ["already adjusted"]
    assert not findings(raw)


@pytest.mark.parametrize("backend", RUNNERS)
def test_summary_at_another_alpha_leaves_out_the_figures_that_would_be_wrong(backend):
    tested = forgotten(STUDY.fdr.bh("p", alpha=0.1))
    with pytest.warns(FdrWarning, match="are missing. Pass summary"):
        (line,) = RUNNERS[backend](tested, "summary", {}).itertuples()
    assert line.n_rejected == tested.rejected.sum()
    assert pd.isna([line.expected_false, line.ci_level]).all()
    (line,) = RUNNERS[backend](tested, "summary", {"alpha": 0.1}).itertuples()
    assert line.expected_false == pytest.approx(0.1 * line.n_rejected)


@everywhere
def test_round_off_follows_the_type(backend):
    frame = pd.DataFrame({"p": np.array([0.0078125, 1.0000001, -1e-7], np.float32)})
    if backend != "list":  # whose values are Python's floats
        np.testing.assert_array_equal(q_values(BH, frame, backend), [0.01171875, 1, 0])
    for wrong in (frame.astype(float), frame * np.float32(1.00001)):
        with pytest.raises(InputError, match="outside"):
            q_values(BH, wrong, backend)


def test_round_off_follows_the_type_in_lists_encodings_and_local_fdrs():
    above = np.float32(1.0000001)
    assert fdr([above, None]).bh()[0] == fdr([above]).bh()[0] == 1
    assert fdr(pa.array([above]).dictionary_encode()).bh().to_pylist() == [1]
    assert fdr([0.5]).clfdr(lfdr=np.array([above])) == [1]


def exact_tests():
    rng = np.random.default_rng(7)
    size = rng.integers(5, 60, 1500)
    overlap = rng.hypergeometric(size, 2000 - size, 300) + 6 * (rng.random(1500) < 0.1)
    yield stats.hypergeom.sf(overlap - 1, 2000, size, 300)
    a, c = rng.binomial(20, np.where(rng.random(1500) < 0.2, 0.9, 0.3)), rng.binomial(25, 0.3, 1500)
    tables, which = np.unique(np.c_[a, 20 - a, c, 25 - c], axis=0, return_inverse=True)
    yield np.array([stats.fisher_exact(each.reshape(2, 2)).pvalue for each in tables])[which.ravel()]


def test_exact_tests_are_sent_to_the_count_verbs_and_not_blamed():
    for p in exact_tests():
        advice = list(fdr(p).diagnose().advice)
        assert advice
        assert all("fisher(), binomial() or enrichment()" in each for each in advice)
        (message,) = warnings_of(GMK, frame_of(p))
        assert "fisher()" in message
        assert "digits" not in message


def test_amnesia_is_sent_to_the_count_verbs():
    (advice,) = study("amnesia").fdr.diagnose("p").advice
    assert "fisher()" in advice
    assert "regains" not in advice


@pytest.mark.parametrize("name", STUDIES)
def test_the_guards_are_silent_on_real_studies(name):
    rng = np.random.default_rng(0)
    frame = study(name).assign(
        g=lambda d: d.group, keep=True, w=lambda d: rng.random(len(d)), earlier=lambda d: rng.normal(size=len(d))
    )
    with np.errstate(divide="ignore"):
        assert not all_guards(frame.assign(log=-np.log10(frame.p)), jin=False)
    assert not {"cut list", "too few near 1", "coarse rounding or lattice", "already adjusted"} & {*findings(frame)}


def test_the_guards_are_silent_on_healthy_studies():
    rng = np.random.default_rng(8)
    designs = [(m, pi0, *signal) for m in (10, 30, 300, 3000) for pi0 in (1, 0.8, 0.5) for signal in SIGNALS.values()]
    assert not [design for design in designs if all_guards(healthy(rng, *design))]


def test_groups_of_one_constant_p_are_not_derived_from_it():
    assert not warnings_of(Case("gbh", "gbh", {"group": "g"}), frame_of(np.full(200, 0.5)))
