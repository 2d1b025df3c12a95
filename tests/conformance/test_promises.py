"""The promises that every verb makes on every back end."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fdr_frames import InputError, fdr
from tests.conformance.harness import (
    P_VERBS,
    TABLES,
    VALUES,
    clean_study,
    every_backend,
    every_case,
    every_p_case,
    every_p_verb,
    every_table,
    every_verb,
    first_column,
    q_values,
    result,
)
from tests.support import caught, quiet

pytestmark = pytest.mark.slow

STUDY = clean_study(720)  # HingeExp warns below 80 discoveries in a family
same = np.testing.assert_array_equal


def without_losers(case):
    """Constant input leaves a competition no loser, which it refuses."""
    return case._replace(options=case.options | {"check": False}) if case.verb in ("knockoff", "decoy") else case


@every_case
def test_every_back_end_gives_the_same_answer_in_silence(case):
    expected = q_values(case, STUDY, over="family")
    assert (expected <= 0.05).sum() > 20
    for backend in [*TABLES, *VALUES]:
        same(q_values(case, STUDY, backend, over="family"), expected, err_msg=backend)


@every_case
def test_row_order_and_label_names_change_nothing(case):
    frame = STUDY.assign(p=STUDY.p.round(3).clip(1e-4, 0.999))
    shuffled = frame.sample(frac=1, random_state=1).assign(g=lambda d: d.g.map({"low": 9, "high": -4}))
    with quiet():
        options = {"details": True} | ({"check": False} if case.name == "jin" else {})  # which refuses ties
        before, after = (result(case, each, **options).drop(columns="g") for each in (frame, shuffled))
    after = after.sort_values("id", ignore_index=True)
    same(after[case.first], before[case.first])
    pd.testing.assert_frame_equal(after, before, rtol=1e-9)


@every_case
def test_a_family_gets_the_answer_that_it_gets_alone(case):
    # Two families of one size share a block; the missing key is a family too.
    frame = STUDY.assign(family=np.resize(["a", "b", "a", "b", None], len(STUDY)))
    with quiet():
        together = result(case, frame, over="family", details=True)
        for _, family in frame.groupby("family", dropna=False):
            alone = result(case, family, details=True)
            same(together[case.first][family.index], alone[case.first])
            pd.testing.assert_frame_equal(together.loc[family.index].reset_index(drop=True), alone, rtol=1e-9)


@every_case
@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_rejected_is_q_at_most_alpha_and_p_at_most_the_threshold(case, alpha):
    with quiet():
        out = result(case, STUDY, alpha=alpha, details=True)
    assert (out[case.first].dtype, out.rejected.dtype) == (np.float64, bool)
    assert out[case.first].between(0, 1).all()
    same(out.rejected, out.p <= out.level if case.first == "level" else out[case.first] <= alpha)
    if "threshold" in out and case.verb in P_VERBS:
        same(out.rejected, out.p <= out.threshold)


@every_case
def test_missing_and_excluded_rows_are_not_tests(case):
    skipped = np.arange(len(STUDY)) % 7 == 3
    expected = q_values(case, STUDY[~skipped])
    flags = pd.array(np.where(skipped, np.resize([False, None], len(STUDY)), True), "boolean")
    as_missing = result(case, STUDY.assign(p=STUDY.p.mask(skipped)))
    excluded = result(case, STUDY.assign(p=STUDY.p.mask(skipped, -9), keep=flags), where="keep")
    for out in (as_missing, excluded):
        same(out[case.first][~skipped], expected)
        assert out[case.first][skipped].isna().all()
        assert not out.rejected[skipped].any()


@every_case
@pytest.mark.parametrize(
    "p",
    [[], [0.01], [np.nan] * 3, [0.3] * 30, [0.0] * 30, [1.0] * 30, [5e-324, -0.0, 1e-310, 0.5, 1.0]],
    ids=["no rows", "one row", "all missing", "all equal", "all 0", "all 1", "denormals"],
)
def test_degenerate_input_works(case, p):
    frame, case = STUDY[: len(p)].assign(p=np.array(p, float)), without_losers(case)
    for options in ({}, {"over": "family", "details": True}):
        with quiet():
            out = result(case, frame, **options)
            assert out.dtypes.equals(result(case, STUDY[:40], **options).dtypes)
        assert out[case.first].isna().equals(frame.p.isna())
        assert out[case.first].dropna().between(0, 1).all()
        assert not np.signbit(out[case.first].dropna()).any()
        assert not (out.rejected & (out.p == 1)).any() or case.verb == "accumulate"


@every_verb
@every_backend
def test_degenerate_input_works_on_every_back_end(case, backend):
    case = without_losers(case)
    for frame in (STUDY[:0], STUDY[:1], STUDY[:4].assign(p=np.nan), STUDY[:30].assign(p=0.0), STUDY[:30].assign(p=1.0)):
        with quiet():
            same(q_values(case, frame, backend), q_values(case, frame))


@every_verb
@every_backend
def test_missing_values_and_keys_mean_the_same_everywhere(case, backend):
    row = np.arange(len(STUDY))
    frame = STUDY.assign(p=STUDY.p.mask(row % 11 == 0), keep=row % 13 > 0, rank=STUDY["rank"].mask(row % 17 == 0))
    gaps = frame.assign(g=frame.g.mask(frame.g == "low"), family=frame.family.mask(frame.family == "c"))
    with quiet():
        same(
            q_values(case, gaps, backend, over="family", where="keep"),
            q_values(case, frame, over="family", where="keep"),
        )


@every_verb
@every_table
def test_the_input_and_its_other_columns_are_kept(case, backend):
    frame = STUDY.assign(when=pd.Timestamp("2020-01-01").as_unit("us"), small=np.int8(3))
    before = frame.copy()
    out = result(case, frame, backend, details=True)
    pd.testing.assert_frame_equal(frame, before)
    assert list(out.columns[: len(frame.columns) + 2]) == [*frame.columns, case.first, "rejected"]
    texts = {"g": object, "family": object}
    pd.testing.assert_frame_equal(out.astype(texts), result(case, frame, details=True).astype(texts))
    pd.testing.assert_frame_equal(out[frame.columns].astype(texts), frame.astype(texts))


@every_p_verb
@every_backend
def test_round_off_is_clipped_and_other_bad_values_are_refused(case, backend):
    def with_p(*values):
        return STUDY.assign(p=[STUDY.p[0], *values, *STUDY.p[1 + len(values) :]])

    with quiet():
        same(q_values(case, with_p(1 + 2e-16, -1e-12), backend), q_values(case, with_p(1.0, 0.0)))
    with pytest.raises(InputError, match=r"'p'.* 2 values outside \[0, 1\]; the first is -9.0, in row 2\b"):
        q_values(case, with_p(-9.0, 0.5, -9.0), backend)


@every_backend
def test_one_warning_for_each_cause_however_many_families(backend):
    frame = STUDY.assign(family=np.arange(len(STUDY)) % 12, p=STUDY.p.astype(str).mask(STUDY.p < 1e-5, "<1e-5"))
    with caught() as messages:
        (TABLES | VALUES)[backend](frame, "wo", {"over": "family", "group": "g"})
    assert len(messages) == 2
    assert (
        sum("In 12 families" in message for message in messages) == sum("bound" in message for message in messages) == 1
    )


@every_verb
@every_table
def test_wrong_and_taken_names_get_advice(case, backend):
    with pytest.raises(InputError, match=r"no column 'famly'. Did you mean 'family'"):
        result(case, STUDY, backend, over="famly")
    with pytest.raises(InputError, match=r"already a column 'rejected'.*prefix=.*name="):
        result(case, STUDY.assign(rejected=1), backend)
    out = result(case, STUDY.assign(rejected=1), backend, name="q", prefix="x_")
    assert list(out.columns[len(STUDY.columns) :][:3]) == ["rejected", "x_q", "x_rejected"]


@every_p_case
@pytest.mark.parametrize(("scale", "convert"), [("-log10", lambda p: -np.log10(p)), ("ln", np.log)])
def test_logarithms_give_the_same_q_values(case, scale, convert):
    expected, logs = q_values(case, STUDY), STUDY.assign(p=convert(STUDY.p))
    out = result(case, logs, scale=scale)
    np.testing.assert_allclose(out[case.first], expected, rtol=1e-9)
    alone = q_values(case, logs, "pandas series", scale=scale)
    np.testing.assert_allclose(alone if case.first == "level" else 10**-alone, expected, rtol=1e-9)
    if case.name in ("bh", "by", "bonferroni", "holm", "qvalue", "bh-verb"):
        np.testing.assert_allclose(10 ** -out[f"neg_log10_{case.first}"], expected, rtol=1e-9)


@every_verb
@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_a_filter_or_head_after_the_verb_changes_no_q(case, engine):
    given = pl.from_pandas(case.inputs(STUDY).assign(small=STUDY.p < 0.01))
    lazy = pl.concat([given[:300].lazy(), given[300:].lazy()], rechunk=False)
    expected = q_values(case, STUDY)
    as_column = lazy.with_columns(getattr(pl.col(first_column(case.verb)).fdr, case.verb)(**case.options))
    for plan in (getattr(lazy.fdr, case.verb)(first_column(case.verb), **case.options), as_column):
        assert isinstance(plan, pl.LazyFrame)
        same(plan.filter("small").collect(engine=engine)[case.first], expected[STUDY.p < 0.01])
        same(plan.head(5).select(case.first).collect(engine=engine)[case.first], expected[:5])
        same(
            plan.filter(pl.col("g") == "low").tail(5).collect(engine=engine)[case.first],
            expected[STUDY.g == "low"][-5:],
        )


@every_verb
def test_polars_own_over_gives_the_same_families(case):
    expression = getattr(pl.col(first_column(case.verb)).fdr, case.verb)(**case.options).over("family")
    same(pl.from_pandas(case.inputs(STUDY)).select(expression).to_series(), q_values(case, STUDY, over="family"))


@every_verb
@pytest.mark.parametrize("alpha", [0, 1, 5, float("nan"), "0.05", None])
def test_alpha_must_be_strictly_between_0_and_1(case, alpha):
    with pytest.raises(InputError, match="alpha must be a number in"):
        result(case, STUDY, alpha=alpha)


@every_verb
def test_over_and_group_are_told_apart(case):
    verb = getattr(fdr(STUDY), case.verb)
    assert "`over=`" in verb.__doc__
    assert "`group=`" in verb.__doc__
    if "group" not in inspect.signature(verb).parameters:
        with pytest.raises(InputError, match="separate error rate in each group, pass over="):
            verb("p", group="g")
