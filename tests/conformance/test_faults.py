"""Faults of side columns, of other kinds of evidence and of results: each is repaired or refused on every back end."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

from fdr_frames import FdrWarning, InputError, fdr, simulate
from fdr_frames._engine.checks.policy import POLICY
from fdr_frames._engine.core import faults
from tests.conformance.harness import RUNNERS, TABLES
from tests.support import assert_controls, caught, error_rate, forgotten, quiet, replicates

pytestmark = pytest.mark.slow

every_table = pytest.mark.parametrize("backend", TABLES)
with_split_scans = pytest.mark.parametrize("backend", RUNNERS)
same = np.testing.assert_array_equal


def refused(backend, frame, verb, words, **options):
    """The call is refused with these words, and check=False lets it through."""
    with pytest.raises(InputError, match=f"{words}.*check=False"):
        RUNNERS[backend](frame, verb, options)
    with quiet():
        assert len(RUNNERS[backend](frame, verb, options | {"check": False})) == len(frame)


def test_the_table_has_every_fault():
    assert set(POLICY) == {each for each in vars(faults).values() if isinstance(each, faults.Fault)}


def effects(m, seed=0):
    """Standard errors that differ a hundredfold hide an effect size from a rank correlation."""
    rng = np.random.default_rng(seed)
    z, se = rng.normal(size=m) + 3 * (rng.random(m) < 0.05), np.exp(rng.uniform(np.log(0.01), 0, m))
    return pd.DataFrame({"p": 2 * ndtr(-np.abs(z)), "upper": ndtr(-z), "effect": z * se, "se": se})


@with_split_scans
@pytest.mark.parametrize(("verb", "argument"), [("bh", "weights"), ("accumulate", "order")])
def test_weights_or_an_order_from_the_effect_are_refused(backend, verb, argument):
    frame = effects(500).assign(made=lambda d: d.effect.abs())
    refused(backend, frame, verb, f"`{argument}` looks derived.*independent of p under the null", **{argument: "made"})
    assert len(RUNNERS[backend](frame, verb, {argument: "se"})) == 500


@every_table
@pytest.mark.parametrize("verb", ["gmk", "ihw"])
def test_a_covariate_or_a_group_from_the_effect_is_refused(backend, verb):
    frame = effects(3000).assign(made=lambda d: d.effect.abs(), large=lambda d: d.made > d.made.median())
    refused(backend, frame, verb, "`covariate` 'made' looks derived", covariate=["se", "made"])
    refused(backend, frame, verb, "`group` looks derived", group="large")


def is_derived(frame, group):
    return frame.fdr.diagnose("p", group=group).finding.str.contains("derived").any()


@pytest.mark.parametrize("power", [0.25, 0.5, 1], ids=["errors differ threefold", "tenfold", "a hundredfold"])
@pytest.mark.parametrize("cuts", [[0.5], [0.2], [0.25, 0.5, 0.75]])
def test_groups_cut_from_the_effect_are_found(power, cuts):
    def found(seed):
        frame = effects(4000, seed)
        size = frame.effect.abs() * frame.se ** (power - 1)
        return is_derived(frame, np.searchsorted(size.quantile(cuts), size))

    assert sum(map(found, range(10))) >= 9


@pytest.mark.parametrize("rho", [0.2, 0.5])
def test_groups_that_are_lucky_as_a_whole_are_seldom_taken_for_derived(rho):
    noise = [simulate.Equicorrelated(rho)] * 4
    studies = simulate.grouped_study([1000] * 4, pi0=0.95, noise=noise, replicates=100)
    assert sum(is_derived(study, "group") for _, study in studies.groupby("replicate")) <= 3


@pytest.mark.parametrize("p", ["p", "upper"])
@pytest.mark.parametrize(
    "made", [np.abs, np.square, np.exp2, lambda effect: effect], ids=["size", "square", "ratio", "signed"]
)
def test_every_form_of_an_effect_is_found_in_small_studies(made, p):
    frames = [effects(300, seed).assign(made=lambda d: made(d.effect)) for seed in range(10)]
    assert all("covariate derived from p" in [*each.fdr.diagnose(p, covariate="made").finding] for each in frames)
    assert not any("derived" in "".join(each.fdr.diagnose(p, covariate="se").finding) for each in frames)


@with_split_scans
def test_it_is_found_in_families_that_are_each_too_small_to_show_it(backend):
    frame = effects(1000).assign(made=lambda d: d.effect.abs(), family=lambda d: d.index // 8)
    refused(backend, frame, "bh", "`weights` looks derived", weights="made", over="family")


OUT_OF_RANGE = {
    "wo": ("wo", {}, 100, 20, 0.02),
    "sgbh": ("sgbh", {}, 400, 5, 0.02),
    "sgbh by simes": ("sgbh", {"select": "simes"}, 20, 50, 0),
    "plug-in gbh": ("gbh", {"pi0": "storey"}, 20, 5, 0.05),
    "clfdr on nulls": ("clfdr", {}, 10, 200, 0),
    "clfdr on small groups": ("clfdr", {}, 200, 5, 0.02),
}
every_range = pytest.mark.parametrize("name", OUT_OF_RANGE)


@every_range
def test_outside_its_range_a_procedure_gives_way_to_gbh_and_holds_the_level(name):
    verb, options, groups, size, share = OUT_OF_RANGE[name]
    frame = replicates(
        0, 400_000 // (groups * size) if size > 5 or groups < 100 else 100, groups * size, share, groups=groups
    )
    run = getattr(frame.fdr, verb)
    with pytest.warns(FdrWarning, match=r"outside that range.*So gbh\(\) with its generic weights was used"):
        repaired = run("p", group="g", over="rep", **options)
    assert_controls(repaired, 0.05)
    with quiet():
        assert error_rate(run("p", group="g", over="rep", check=False, **options))[0] > error_rate(repaired)[0] + 0.02


@every_table
@every_range
def test_gbh_stands_in_everywhere_with_its_details(name, backend):
    verb, options, groups, size, share = OUT_OF_RANGE[name]
    frame = replicates(1, 1, groups * size, share, groups=groups)
    with pytest.warns(FdrWarning, match="So gbh"):
        out = TABLES[backend](frame, verb, {"group": "g", "details": True, **options})
    expected = frame.fdr.gbh("p", group="g", details=True)
    same(out[["q_value", "pi0"]], expected[["q_value", "pi0"]])


@pytest.mark.parametrize("verb", ["wo", "sgbh", "clfdr"])
def test_inside_its_range_it_is_the_plain_formula_also_in_compare(verb):
    inside, outside = replicates(0, 1, 3000, 0.3, groups=3), replicates(0, 1, 3000, 0.03, groups=60).assign(rep=1)
    frame = pd.concat([inside, outside], ignore_index=True)
    with quiet():
        out = getattr(frame.fdr, verb)("p", group="g", over="rep")
    same(out.q_value[:3000], getattr(inside.fdr, verb)("p", group="g", check=False).q_value)
    with quiet():
        compared = frame.fdr.compare("p", group="g", over="rep", alpha=0.05).query(f"method == '{verb}'")
    same(compared.n_rejected, out.groupby("rep").rejected.sum())


def test_sgbh_warns_when_it_drops_a_group_that_holds_discoveries():
    frame = replicates(0, 1, 4000, np.arange(4000) % 400 == 0, shift=6, groups=2)
    with pytest.warns(FdrWarning, match="A group was not selected.*plain BH rejects"):
        frame.fdr.sgbh("p", group="g")


def long_matrix(fill, side=20):
    upper = np.triu(np.random.default_rng(0).random((side, side)), 1)
    first, second = np.indices((side, side)).reshape(2, -1)
    return pd.DataFrame({"p": fill(upper).ravel(), "pair": first < second}).sample(frac=1, random_state=0)


@with_split_scans
@pytest.mark.parametrize(
    "fill",
    [lambda u: u + u.T, lambda u: u + u.T * (1 + 1e-14) + 1e-140 * np.eye(len(u)), lambda u: u],
    ids=["zero diagonal", "round-off", "triangle"],
)
def test_a_matrix_in_long_form_is_refused_and_the_filter_mends_it(backend, fill):
    frame = long_matrix(fill)
    refused(backend, frame, "bh", "square matrix in long form.*Keep each pair once")
    assert not RUNNERS[backend](frame, "bh", {"where": "pair"}).rejected.any()
    assert "matrix filler" in [*frame.fdr.diagnose("p").finding]


def test_a_square_number_of_tests_with_as_many_zeros_is_no_matrix():
    assert sum(q == 0 for q in fdr([0.0] * 20 + [*np.random.default_rng(0).random(380)]).bh()) == 20


def gene_sets(seed, studies=1):
    rng = np.random.default_rng(seed)
    size = rng.integers(10, 61, 1500 * studies)
    frame = pd.DataFrame({"count": rng.hypergeometric(size, 15_000 - size, 60), "size": size, "is_signal": False})
    return frame.assign(rep=frame.index // 1500)


SETS = {"set_size": "size", "n_drawn": 60, "universe": 15_000}


@every_table
def test_sets_with_no_hits_must_be_counted(backend):
    whole = gene_sets(0)
    hits = whole[whole["count"] > 0]
    refused(backend, hits, "enrichment", "sets with no hits.*n_tests=", **SETS)
    out = TABLES[backend](hits, "enrichment", SETS | {"n_tests": 1500})
    np.testing.assert_allclose(out.q_value, fdr(out.p).bh(n_tests=1500))
    assert not TABLES[backend](whole, "enrichment", SETS).rejected.any()


def test_the_level_holds_with_n_tests_and_no_other_rule_takes_it():
    hits = gene_sets(1, 150).query("count > 0")
    assert_controls(hits.fdr.enrichment("count", **SETS, n_tests=1500, over="rep"), 0.05)
    assert error_rate(hits.fdr.enrichment("count", **SETS, over="rep", check=False))[0] > 0.12
    with pytest.raises(InputError, match="needs every set"):
        hits.fdr.enrichment("count", **SETS, n_tests=1500, method="by")


def test_counts_that_were_cut_by_their_p_are_refused():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"n": rng.integers(100, 400, 4000)}).assign(count=lambda d: rng.binomial(d.n, 0.5))
    hits = frame[frame.fdr.binomial("count", "n").p < 0.05]
    refused("pandas", hits, "binomial", "top hits", trials="n")


def matches(seed=0, m=2000):
    rng = np.random.default_rng(seed)
    is_true = rng.random(m) < 0.3
    return pd.DataFrame({"p": rng.normal(4 * is_true), "decoy": ~is_true & (rng.random(m) < 0.5)})


@every_table
def test_a_competition_without_losers_is_refused(backend):
    frame = matches()
    refused(backend, frame[~frame.decoy], "decoy", "no decoy to count.*put them back", decoy="decoy")
    refused(backend, frame.assign(p=frame.p.abs().where(frame.index % 2 == 0, 0)), "knockoff", "no negative statistic")
    assert not TABLES[backend](frame.assign(p=1.0 * (frame.index < 19)), "knockoff", {}).rejected.any()


@every_table
def test_a_competition_in_the_wrong_direction_is_refused(backend):
    frame = matches().assign(e_value=lambda d: 10**-d.p)
    found = frame.fdr.decoy("p", decoy="decoy").rejected
    for wrong in (frame.assign(p=frame.e_value), frame.assign(decoy=~frame.decoy), frame.assign(decoy=True)):
        refused(backend, wrong, "decoy", "decoys gather among the best.*descending=", decoy="decoy")
    mended = TABLES[backend](frame.assign(p=frame.e_value), "decoy", {"decoy": "decoy", "descending": False})
    same(mended.rejected, found)
    assert found.sum() > 500
    refused(backend, frame.assign(p=-frame.p), "knockoff", "positive statistic")


def test_healthy_competitions_pass_in_many_small_families():
    frame = pd.concat([matches(seed, 40).assign(rep=seed) for seed in range(500)])
    frame["decoy"] &= frame.rep % 10 > 0  # a tenth are nothing but true matches
    assert frame.fdr.decoy("p", decoy="decoy", over="rep").rejected.any()


def nulls(studies, m, seed=0):
    return replicates(seed, studies, m, 0).drop(columns="p").rename(columns={"z": "p"})


@every_table
def test_a_spike_at_z_0_is_left_out_of_the_fit(backend):
    frame = nulls(1, 10_000).assign(p=lambda d: d.p.mask(d.x % 10 == 0, 0))
    with pytest.warns(FdrWarning, match="exactly 0.*left out of the fit"):
        out = TABLES[backend](frame, "empirical_null", {"prefix": "new_"})
    assert out.new_null_sd[0] == frame.fdr.empirical_null("p", where=frame.p != 0, prefix="new_").new_null_sd[1]
    assert frame.fdr.empirical_null("p", check=False, prefix="new_").new_null_sd[0] < 0.85 < 0.96 < out.new_null_sd[0]


def test_rounded_z_have_no_spike_and_clfdr_refuses_one():
    frame = nulls(1, 10_000)
    assert frame.assign(p=frame.p.round(1)).fdr.empirical_null("p", prefix="new_").new_null_sd[0] > 0.95
    spiked = replicates(0, 1, 5000, 0.1).assign(z=lambda d: d.z.mask(d.x % 10 == 0, 0))
    refused("pandas", spiked, "clfdr", "exactly 0.*Make those z missing", z="z", null="empirical")


@pytest.mark.parametrize(("m", "spike"), [(30, 0), (100, 0), (200, 0), (3000, 0.1)])
def test_the_level_holds_after_a_careful_fit(m, spike):
    frame = nulls(min(1500, 400_000 // m), m).assign(z=lambda d: d.p.mask(d.x < spike * m, 0)).drop(columns="p")
    with pytest.warns(FdrWarning, match="left out of the fit" if spike else "t distribution"):
        repaired = frame.fdr.empirical_null("z", over="rep")
    assert_controls(repaired.fdr.bh("p", over="rep", check=False), 0.05)
    plain = frame.fdr.empirical_null("z", over="rep", check=False)
    assert error_rate(plain.fdr.bh("p", over="rep", check=False))[0] > 0.07
    if not spike:
        standard = (repaired.z - repaired.null_mean) / repaired.null_sd
        np.testing.assert_allclose(repaired.p, 2 * stats.t.sf(standard.abs(), m / 3))


def test_unlike_nulls_are_not_pooled():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(300, 101)) * np.exp(rng.normal(size=(300, 1)))
    with pytest.warns(FdrWarning, match="much larger for some tests.*pool=False"):
        p = fdr(draws[:, 0]).empirical_p(null=draws[:, 1:])
    same(p, fdr(draws[:, 0]).empirical_p(null=draws[:, 1:], pool=False))


def estimates(m=2000, studies=1):
    frame = replicates(0, studies, m, 0.15).assign(p=lambda d: d.z, se=1.0, truth=lambda d: 3.0 * d.is_signal)
    return frame.assign(pval=2 * ndtr(-frame.z.abs())).fdr.bh("pval", over="rep")


@with_split_scans
def test_intervals_on_the_hits_alone_are_refused_and_n_tests_mends_them(backend):
    tested = forgotten(estimates())
    hits = tested[tested.rejected]
    refused(backend, hits, "intervals", "Every row is selected.*n_tests=", se="se")
    refused(backend, hits.drop(columns="q_value"), "intervals", "p-values stop at", se="se")
    mended = RUNNERS[backend](hits, "intervals", {"se": "se", "n_tests": 2000})
    same(mended.lower, tested.fdr.intervals("p", se="se").lower[tested.rejected])


def test_with_n_tests_they_cover_and_a_whole_table_of_hits_is_not_refused():
    out = estimates(500, 200).query("rejected").fdr.intervals("p", se="se", n_tests=500, over="rep")
    missed = (~out.truth.between(out.lower, out.upper)).groupby(out.rep).mean()
    assert missed.mean() <= 0.05 + 3 * missed.sem()
    strong = pd.DataFrame({"lift": [4.0, 5, 6]}).fdr.p_values("lift").fdr.bh("p")
    assert strong.fdr.intervals("lift", se=1).lower.notna().all()


def test_online_holds_its_level_by_default_on_runs_of_correlated_tests():
    noise = simulate.Equicorrelated(0.8, block=10)
    frame = simulate.study(300, pi0=0.9, noise=noise, replicates=600).rename(columns={"replicate": "rep"})
    frame["time"] = frame.index % 300
    out = frame.fdr.online("p", order="time", over="rep")
    same(out.level, frame.fdr.online("p", order="time", over="rep", method="lond").level)
    assert_controls(out, 0.05)
    assert error_rate(frame.fdr.online("p", order="time", over="rep", method="saffron"))[0] > 0.07


TIMES = pd.Timestamp("2022-01-01") + pd.to_timedelta(np.random.default_rng(0).permutation(300) * 31, "h")
STREAM = replicates(0, 1, 300, 0.3).assign(time=TIMES)
SPELLINGS = {
    "month first": ("D", lambda t: t.strftime("%m/%d/%Y")),
    "day first": ("D", lambda t: t.strftime("%d/%m/%Y")),
    "dots": ("D", lambda t: f"{t.day}.{t.month}.{t.year}"),
    "month's name": ("D", lambda t: f"{t.day} {t:%b %Y}"),
    "unpadded hours": ("h", lambda t: f"{t:%Y-%m-%d} {t.hour}:00"),
    "mixed offsets": (
        "h",
        lambda t: t.tz_localize("UTC").tz_convert(["Etc/GMT+11", "Etc/GMT-13"][t.day % 2]).isoformat(),
    ),
    "months": ("M", lambda t: f"{t.year}.{t.month}"),
}


@with_split_scans
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_as_text_are_ordered_by_time(backend, spelling):
    unit, spell = SPELLINGS[spelling]
    frame = STREAM.assign(
        text=STREAM.time.map(spell), time=STREAM.time.dt.to_period(unit).dt.start_time.dt.as_unit("us")
    )
    frame = frame.sort_values("time") if spelling == "day first" else frame  # so that some pieces fit both ways
    with quiet():
        found, expected = (RUNNERS[backend](frame, "accumulate", {"order": each}) for each in ("text", "time"))
    np.testing.assert_allclose(found.q_value, expected.q_value, rtol=1e-12)


@pytest.mark.parametrize("listed", [lambda column: column, lambda column: [column, "x"]], ids=["alone", "in a list"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_and_so_are_covariates(spelling, listed):
    unit, spell = SPELLINGS[spelling]
    frame = STREAM.assign(
        text=STREAM.time.map(spell), time=STREAM.time.dt.to_period(unit).dt.start_time.dt.as_unit("us")
    )
    same(*(frame.fdr.ihw("p", covariate=listed(each)).q_value for each in ("text", "time")))


NO_ORDER = {
    "both ways": (["11/01/2023", "03/02/2023"], "day and month fit both ways"),
    "words": (["early", "late"], "words"),
    "two spellings": (["13/01/2023", "01/13/2023"], "no one known spelling"),
    "now": (["now", "today"], "words"),
}


@every_table
@pytest.mark.parametrize("kind", NO_ORDER)
def test_text_without_one_order_is_refused(backend, kind):
    cells, words = NO_ORDER[kind]
    frame = STREAM.assign(text=np.repeat(cells, 150))
    refused(backend, frame, "online", f"`order` is text.*{words}.*ordered Categorical", order="text")
    refused(backend, frame, "ihw", f"`covariate` is text.*{words}.*group=", covariate="text")
    assert "order has no order" in [*TABLES[backend](frame, "diagnose", {"order": "text"}).finding]


def test_an_ordered_categorical_gives_words_their_order():
    words = pd.Categorical(np.repeat(["low", "high"], 150), ["low", "high"], ordered=True)
    same(STREAM.fdr.online("p", order=words).level, STREAM.fdr.online("p", order=STREAM.x // 150).level)


@with_split_scans
@pytest.mark.parametrize("verb", ["bh", "adaptive"])
def test_a_summary_that_forgets_the_families_leaves_its_figures_missing(backend, verb):
    tested = forgotten(getattr(replicates(0, 400, 8, 0.05).fdr, verb)("p", over="rep"))
    with pytest.warns(FdrWarning, match=r"several families.*are missing. Pass summary\(\) the over="):
        (line,) = RUNNERS[backend](tested, "summary", {}).itertuples()
    assert line.n_rejected == tested.rejected.sum()
    assert pd.isna([line.expected_false, line.ci_level]).all()
    assert RUNNERS[backend](tested, "summary", {"over": "rep"}).expected_false.notna().all()


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize(
    ("verb", "options"),
    [("bh", {}), ("adjust", {"method": "bonferroni"}), ("bh", {"weights": "w"})]
    + [(verb, {"group": "g"}) for verb in ("gbh", "gmk", "ihw", "two_level")]
    + [("accumulate", {"order": "x"})],
    ids=str,
)
def test_a_summary_of_one_family_keeps_its_figures(verb, options, lattice):
    frame = replicates(0, 1, 2000, np.linspace(0.6, 0, 2000), groups=4).assign(w=lambda d: 1 + d.g)
    with quiet():
        tested = getattr(frame.assign(p=np.ceil(frame.p * 250) / 250 if lattice else frame.p).fdr, verb)("p", **options)
    with caught() as messages:
        assert tested.fdr.summary("p").expected_false[0] == pytest.approx(0.05 * tested.rejected.sum())
    assert not messages
