"""The guards of `gmk` and `ihw` against their definitions, and what GMK's guard may see."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from fdr_frames import FdrWarning, InputError, methods, simulate
from fdr_frames._engine.kernels.ramps import sum_of_ramps
from fdr_frames._engine.procedures.gmk import guard, method, steps
from tests.conformance.harness import TABLES
from tests.procedures import literal_guards
from tests.support import caught, quiet


def correlated(seed, sizes, rho, pi0=0.85):
    """Groups that share their luck, a covariate that tells a little, and a second column of labels."""
    noise = [simulate.Equicorrelated(rho)] * len(sizes)
    frame = simulate.grouped_study(sizes, pi0=pi0, noise=noise, rng=seed).drop(columns="lfdr")
    random = np.random.default_rng(seed + 100)
    return frame.assign(x=random.normal(frame.is_signal), label=random.choice(list("abc"), len(frame)))


DESIGNS = {
    "one cell": ([400], 0.2, {}),
    "a covariate": ([400], 0.2, {"covariate": "x"}),
    "small groups": ([8] * 40, 0.5, {"group": "group"}),
    "large groups": ([70] * 8, 0.5, {"group": "group"}),
    "mixed groups": ([200, 150, 60, 20, 10, 1], 0.3, {"group": "group", "covariate": "x"}),
    "two label columns": ([60] * 5 + [15] * 4, 0.4, {"group": "group", "covariate": ["x", "label"]}),
}
every_design = pytest.mark.parametrize(("sizes", "rho", "columns"), DESIGNS.values(), ids=DESIGNS)


def label_columns(frame, columns):
    listed = ["label"] if isinstance(columns.get("covariate"), list) else []
    return [frame[name].tolist() for name in [*["group"] * ("group" in columns), *listed]]


def watched(frame, **columns):
    """Run `gmk`. Return its result, each row's u and G, the order of the mirror's path, and the turns."""
    seen, turns = {}, []
    real = {
        "sort": method.sort_masked,
        "start": guard.Guard.start,
        "mirror": steps.by_mirror,
        "fdp": steps.estimated_fdp,
    }

    def start(self, turn):
        scores, edges = self.table.steps.astype(float), self.table.edges
        worst, cell = self.table.scores(turn.order[0]) / 65536, self.masked.cell[0][np.argsort(seen["sorted"][2][0])]

        def thresholds(n):
            return np.array([literal_guards.threshold(each, edges, worst[n - 1]) for each in scores])[cell]

        turns.append((turn.first.item(), turn.keep.item(), thresholds))
        real["start"](self, turn)

    def estimated_fdp(listing, s):
        seen["listing"] = listing._replace(false=listing.false.copy())
        return real["fdp"](listing, s)

    def by_mirror(path, *others):
        seen["order"] = path.places[0].copy()
        return real["mirror"](path, *others)

    with pytest.MonkeyPatch.context() as patch, quiet():
        patch.setattr(method, "sort_masked", lambda *given: seen.setdefault("sorted", real["sort"](*given)))
        patch.setattr(guard.Guard, "start", start)
        patch.setattr(steps, "by_mirror", by_mirror)
        patch.setattr(steps, "estimated_fdp", estimated_fdp)
        out = frame.fdr.gmk("p", details=True, **columns)
    origin, listing, u, g = seen["sorted"][2][0], seen["listing"], np.empty(len(frame)), np.empty(len(frame))
    u[origin] = seen["sorted"][0][0]
    g[origin[listing.path.places[0]]] = np.minimum.accumulate(listing.false[0, ::-1])[::-1] / out.stretch[0]
    return out, u, g, origin[seen["order"]][: np.isfinite(u).sum()].tolist(), turns


@pytest.mark.slow
@every_design
@pytest.mark.parametrize("seed", range(3))
def test_gmk_follows_the_definition(seed, sizes, rho, columns):
    frame = correlated(seed, sizes, rho)
    out, u, _, order, turns = watched(frame, **columns)
    given = frame.p.tolist(), u.tolist(), out.stretch[0], order, turns if columns else None
    expected = literal_guards.gmk_q_values(*given, label_columns(frame, columns))
    np.testing.assert_allclose(out.q_value, expected, rtol=1e-5)
    with quiet():
        plain = frame.fdr.gmk("p", independent=True, **columns)
    assert (out.q_value >= plain.q_value).all()
    assert out.held_back.equals(plain.rejected & ~out.rejected)


def breaches(frame, columns):
    """Count the x at which N(x) holds too many knockoffs, or at which permuting its sides changes what came before."""
    out, u, *_ = watched(frame, **columns)
    s, masked = out.stretch[0], np.isfinite(u)
    u = np.where(masked, np.floor(u * 2**40) / 2**40, 0)  # so that mirroring is exact
    mirror = np.where(s * u < 0.35, 1, 0.7) - s * u

    def scores(knockoff):
        return watched(frame.assign(p=np.where(masked, np.where(knockoff, mirror, u), frame.p)), **columns)[2]

    knockoff, random, count = (frame.p >= 0.7 / (1 + s)).to_numpy(), np.random.default_rng(0), 0
    before = scores(knockoff)
    for x in np.quantile(before[masked], [0.03, 0.1, 0.2, 0.4, 0.6, 0.8], method="lower"):
        inside, permuted = before <= x, knockoff.copy()
        permuted[inside] = random.permutation(knockoff[inside])
        after = scores(permuted)
        unchanged = np.array_equal(after <= x, inside) and np.array_equal(after[~inside], before[~inside])
        count += not unchanged or (1 + knockoff[inside].sum()) / s > x * (1 + 1e-12)
    return count


@pytest.mark.slow
@every_design
def test_permuting_the_sides_that_are_still_masked_changes_nothing_before_them(sizes, rho, columns):
    assert breaches(correlated(5, sizes, rho), columns) == 0


def reads_masked_p(patch):
    def unmask(masked, sides, model, watcher, real=steps.unmask):
        steps.show(watcher, sides, np.arange(masked.u.size))
        patch.setattr(watcher.seen, "reveal", lambda *revealed: None)
        return real(masked, sides, model, watcher)

    patch.setattr(steps, "unmask", unmask)


def takes_the_last_h(patch):
    def against_shared_factor(listing, p, watcher, real=steps.against_shared_factor):
        real(listing, p, watcher)
        listing.false[:] = np.maximum.accumulate(listing.false, axis=-1)

    patch.setattr(steps, "against_shared_factor", against_shared_factor)


def averages_the_two_terms(patch):
    def against_shared_factor(listing, p, watcher):
        n = np.arange(1, watcher.masked.count.item() + 1)
        listing.false[:, : len(n)] = (listing.false[:, : len(n)] + watcher.s * watcher.expected.at(n) / 2) / 2

    patch.setattr(steps, "against_shared_factor", against_shared_factor)


@pytest.mark.slow
@pytest.mark.parametrize("leak", [reads_masked_p, takes_the_last_h, averages_the_two_terms])
def test_that_test_fails_on_a_guard_that_leaks(leak, monkeypatch):
    leak(monkeypatch)
    sizes, rho, columns = DESIGNS["large groups"]
    assert sum(breaches(correlated(seed, sizes, rho), columns) for seed in (5, 6, 7)) > 0


@pytest.mark.parametrize("design", [*DESIGNS][2:])
@pytest.mark.parametrize("seed", range(3))
def test_ihw_follows_the_definition(seed, design):
    sizes, rho, columns = DESIGNS[design]
    frame = correlated(seed, sizes, rho)
    ihw = partial(frame.fdr.ihw, "p", details=True)
    out, plain = ihw(**columns), ihw(**columns, independent=True)
    held = np.array(literal_guards.ihw_held_back(frame.p.tolist(), label_columns(frame, columns), 0.05))
    assert out.held_back.tolist() == held.tolist()
    assert out.weight[~held].equals(plain.weight[~held])
    without = ihw(covariate="x").weight[held] if "covariate" in columns else np.ones(held.sum())
    np.testing.assert_allclose(out.weight[held], without * plain.weight[held].sum() / max(without.sum(), 1e-300))


@pytest.mark.parametrize("options", [{"method": "by"}, {"method": "bonferroni"}, {"block": "label"}], ids=str)
def test_ihw_leaves_its_proved_methods_and_blocks_alone(options):
    ihw = partial(correlated(0, [8] * 40, 0.5).fdr.ihw, "p", group="group", **options)
    assert ihw().equals(ihw(independent=True))


@pytest.mark.parametrize("options", [{"model": "normal"}, {"model": "beta"}, {"stretch": 2}], ids=str)
def test_gmk_leaves_the_thesis_models_and_a_given_stretch_alone(options):
    gmk = partial(correlated(0, [8] * 40, 0.5).fdr.gmk, "p", group="group", details=True, **options)
    with quiet():
        assert gmk().equals(gmk(independent=True))


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["gmk", "ihw"])
@pytest.mark.parametrize("columns", [{"group": "group"}, {"group": "group", "covariate": "x"}], ids=str)
def test_a_family_is_guarded_alike_alone_among_others_and_under_other_labels(verb, columns):
    layouts = [[360], [60] * 6, [6] * 60, [300, 40, 20], [120] * 3, [90] * 4]
    families = [correlated(seed, sizes, 0.4).assign(family=seed) for seed, sizes in enumerate(layouts)]
    for family in families[::2]:
        family["p"] = np.ceil(family.p * 4000) / 4000
    frame = pd.concat(families, ignore_index=True)
    options = columns | {"details": True}
    with quiet():
        alone = pd.concat([getattr(each.fdr, verb)("p", **options) for each in families], ignore_index=True)
        other = frame.assign(group=frame.group * 37 % 61).sample(frac=1, random_state=0)
        together = getattr(other.fdr, verb)("p", over="family", **options).sort_index()
    assert alone.held_back.any()
    pd.testing.assert_frame_equal(alone.drop(columns="group"), together.drop(columns="group"), rtol=1e-9, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("backend", TABLES)
@pytest.mark.parametrize("verb", ["gmk", "ihw"])
def test_every_back_end_has_the_guard_and_its_switch(verb, backend):
    frame, found = correlated(1, [8] * 40, 0.5), {}
    for independent in (False, True):
        options = {"group": "group", "independent": independent, "details": True}
        with quiet():
            found[independent] = TABLES[backend](frame, verb, options)
            expected = getattr(frame.fdr, verb)("p", **options)
        pd.testing.assert_frame_equal(found[independent].iloc[:, frame.shape[1] :], expected.iloc[:, frame.shape[1] :])
    assert not found[True].q_value.equals(found[False].q_value)


def lucky():
    return simulate.grouped_study([30] * 20, pi0=[0.3] * 6 + [1] * 14, shift=2, rng=0).drop(columns="lfdr")


def test_gmk_says_once_that_its_guard_removed_much_and_when_to_drop_it():
    frame = pd.concat([lucky().assign(family=family) for family in range(3)])
    with caught() as messages:
        guarded = frame.fdr.gmk("p", group="group", over="family").rejected.sum()
    plain = frame.fdr.gmk("p", group="group", over="family", independent=True).rejected.sum()
    (message,) = messages
    assert f"In 3 families: gmk's guard against correlation kept {guarded // 3} of {plain // 3} discoveries" in message
    assert "independent=True only if" in message


@pytest.mark.slow
@pytest.mark.parametrize("independent", [False, True])
def test_compare_and_the_plots_run_what_the_verbs_run(independent):
    pytest.importorskip("matplotlib").use("Agg")
    frame, options = lucky(), {"group": "group", "independent": independent}
    with quiet():
        counts = {verb: getattr(frame.fdr, verb)("p", **options).rejected.sum() for verb in ("gmk", "ihw")}
        table = frame.fdr.compare("p", alpha=0.05, **options).set_index("method")
        lines = frame.fdr.plot.discoveries("p", methods=list(counts), alpha=[0.05], **options).lines
        path = frame.fdr.plot.path("p", **options)
        drawn = frame.fdr.plot.thresholds("p", **options).lines[0].get_ydata()
        thresholds = frame.fdr.gmk("p", details=True, **options).groupby("group").threshold.max()
    assert table.n_rejected[list(counts)].to_dict() == counts
    assert [line.get_ydata()[0] for line in lines] == list(counts.values())
    assert path.lines[-1].get_label() == f"{counts['gmk']} discoveries"
    assert path.lines[-1].get_ydata()[0] <= 0.05
    assert sorted(drawn[drawn > 0]) == sorted(thresholds.dropna())
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    ("verb", "options", "guarded"),
    [
        ("gmk", {}, True),
        ("gmk", {"independent": True}, False),
        ("gmk", {"stretch": 2}, False),
        ("gmk", {"model": "normal"}, False),
        ("ihw", {}, True),
        ("ihw", {"independent": True}, False),
        ("ihw", {"method": "by"}, False),
        ("ihw", {"block": "b"}, False),
    ],
    ids=str,
)
def test_describe_says_whether_a_guard_ran(verb, options, guarded):
    text = methods.describe(verb, group="g", **options)
    assert ("the guard of fdr_frames against" in text) == guarded
    assert ("no guard against correlation" in text) == (not guarded)


@pytest.mark.parametrize("verb", ["gmk", "ihw", "compare"])
def test_independent_must_be_true_or_false(verb):
    with pytest.raises(InputError, match="independent must be True or False"):
        getattr(lucky().fdr, verb)("p", group="group", independent="yes")


def test_the_guard_is_silent_on_the_example_study():
    study = simulate.example_study()
    with caught() as messages:
        study.fdr.gmk("pval", group="cohort")
    assert not messages
    with pytest.warns(FdrWarning, match="guard against correlation"):
        lucky().fdr.gmk("p", group="group")


def test_ramps_add_up_as_they_do_one_by_one():
    random = np.random.default_rng(0)
    row, start, height = random.integers(3, size=200), random.integers(50, size=200), random.random(200)
    end, points = start + random.integers(9, size=200), np.sort(random.integers(60, size=(3, 12)), axis=-1)
    way = np.clip((points[row] - start[:, None]) / np.maximum(end - start, 1)[:, None], 0, 1)
    each = height[:, None] * np.where(points[row] >= end[:, None], 1, way)
    np.testing.assert_allclose(sum_of_ramps(row, start, end, height, points), [each[row == r].sum(0) for r in range(3)])


@pytest.mark.parametrize("rho", [0, 0.05])
def test_skipping_the_states_that_are_beyond_doubt_changes_nothing(rho, monkeypatch):
    frame, doubted = correlated(3, [2000] * 5, rho), []

    def states_in_doubt(self, candidates, real=guard.Guard.states_in_doubt):
        with monkeypatch.context() as patch:
            patch.setattr(guard.parallel, "SLICE", 100)
            doubted.append(real(self, candidates))
        return doubted[-1]

    with quiet():
        expected = frame.fdr.gmk("p", group="group", details=True)
        monkeypatch.setattr(guard.Guard, "states_in_doubt", states_in_doubt)
        pd.testing.assert_frame_equal(frame.fdr.gmk("p", group="group", details=True), expected, check_exact=True)
    assert doubted[0] < expected.fdp_estimate.count()
