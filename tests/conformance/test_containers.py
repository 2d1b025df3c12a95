"""The many shapes that a column can take, the ways to name one, and use from threads and pickles."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdr_frames
from fdr_frames import InputError, fdr
from tests.conformance.harness import CASES, P_VERBS, TABLES, clean_study, every_verb, first_column, q_values
from tests.support import quiet, replicates

pytestmark = pytest.mark.slow

STUDY = clean_study()
same = np.testing.assert_array_equal
cases = st.sampled_from([case for case in CASES if case.verb in P_VERBS])
awkward_p = st.one_of(st.floats(0, 1), st.sampled_from([0.0, -0.0, 5e-324, 1.0, 0.5, 0.05, None]))

P_TYPES = {
    "Float64": lambda p: pd.array(p, "Float64"),
    "arrow": lambda p: pd.array(p, "double[pyarrow]"),
    "object": lambda p: pd.array(p, object),
    "text": lambda p: [None if x is None else repr(x) for x in p],
    "category": lambda p: pd.Categorical([None if x is None else x + 0.0 for x in p]),
    "sparse": lambda p: pd.arrays.SparseArray(np.array(p, float)),
    "Decimal": lambda p: [None if x is None else Decimal(repr(x)) for x in p],
}


@settings(max_examples=250)
@given(cases, st.lists(awkward_p, max_size=25), st.sampled_from(list(P_TYPES)))
def test_p_may_have_any_type_that_holds_its_value(case, p, kind):
    with quiet():
        expected = q_values(case, STUDY[: len(p)].assign(p=np.array(p, float)))
        same(q_values(case, STUDY[: len(p)].assign(p=P_TYPES[kind](p))), expected)


@settings(max_examples=150)
@given(cases, st.sampled_from(list(TABLES)), st.lists(st.integers(0, 10**4), min_size=1, max_size=25), st.data())
def test_float32_decimal_and_integer_p_are_read_exactly_on_every_back_end(case, backend, numerators, data):
    decimals = [Decimal(k).scaleb(-4) for k in numerators]
    stored, meant = data.draw(
        st.sampled_from(
            [
                (np.array(decimals, np.float32), np.array(decimals, np.float32).astype(float)),
                (pd.array(decimals, pd.ArrowDtype(pa.decimal128(5, 4))), np.array(decimals, float)),
                (np.array(numerators, np.int16) % 2, np.array(numerators) % 2 * 1.0),
            ]
        )
    )
    frame = STUDY[: len(numerators)]
    plain = {"check": False} if case.name == "jin" else {}  # which refuses ties
    with quiet():
        same(q_values(case, frame.assign(p=stored), backend, **plain), q_values(case, frame.assign(p=meant), **plain))


LABELS = [
    [1, "1", None],
    [(1, 2), "b", 2.5],
    [0.0, 1e300, np.nan],
    [-(2**62), 2**62, 0],
    [True, False, None],
    [pd.Timestamp("2020-01-01"), pd.Timestamp("2021-01-01"), pd.NaT],
    [pd.Interval(0, 1), pd.Interval(1, 2), None],
    ["", " ", None],
]


@settings(max_examples=150)
@given(cases, st.sampled_from(LABELS), st.sampled_from(["inferred", "object", "category"]))
def test_keys_may_be_any_labels(case, labels, kind):
    def relabel(codes):
        keys = pd.Series([labels[code] for code in codes], dtype=None if kind == "inferred" else object)
        return keys.astype("category").cat.add_categories(["unused"]) if kind == "category" else keys

    frame = STUDY[:90].assign(family=np.arange(90) % 3, g=np.arange(90) // 30)
    with quiet():
        same(
            q_values(case, frame.assign(family=relabel(frame.family), g=relabel(frame.g)), over="family"),
            q_values(case, frame, over="family"),
        )


@pytest.mark.parametrize(
    "keys",
    [
        pl.Series([0.0, -0.0, None, np.nan]),
        pl.Series(["a", "a", None, None], dtype=pl.Categorical),
        pl.Series(["b", "b", None, None], dtype=pl.Enum(["a", "b", "c"])),
        pl.Series([2**100, 2**100, 1, 1], dtype=pl.Int128),
        pl.Series([2**64 - 1, 2**64 - 1, 2**64 - 2, 2**64 - 2], dtype=pl.UInt64),
        pl.Series([b"a", b"a", b"b", b"b"]),
        pa.chunked_array([pa.array(["a"]).dictionary_encode(), pa.array(["a", None, None]).dictionary_encode()]),
        pa.chunked_array([pa.array(["a", "a", "b"]).dictionary_encode(), pa.array(["b"]).dictionary_encode()]),
        pa.array(["a", "a", "b", "b"], pa.string_view()),
        np.array([-128, -128, 127, 127], np.int8),
        np.array(["a", "a", "b", "b"]),
        [("a", 1), ("a", 1), ("a", 2), ("a", 2)],
        [["a", "a", "a", "a"], [1, 1, 2, 2]],
    ],
    ids=lambda keys: str(getattr(keys, "dtype", getattr(keys, "type", "list")))[:20],
)
def test_other_libraries_keys(keys):
    accessor = fdr([0.01, 0.02, 0.3, 0.9])
    np.testing.assert_allclose(accessor.bh(over=keys), [0.02, 0.02, 0.6, 0.9])
    assert accessor.combine(group=keys).n_tests.tolist() == [2, 2]


@every_verb
@pytest.mark.parametrize(
    "index",
    [pd.Index(["x", "x", "y"] * 200), pd.MultiIndex.from_arrays([[1, 1] * 300, STUDY.family], names=["a", "level"])],
    ids=["duplicates", "two levels"],
)
def test_any_index_is_kept(case, index):
    frame = case.inputs(STUDY).set_axis(index)
    out = getattr(frame.fdr, case.verb)(first_column(case.verb), **case.options)
    assert out.index.equals(index)
    same(out[case.first], q_values(case, STUDY))
    if index.nlevels > 1:
        same(
            getattr(frame.fdr, case.verb)(first_column(case.verb), over="level", **case.options)[case.first],
            q_values(case, STUDY, over="family"),
        )


def test_pandas_keeps_attrs_the_subclass_and_the_inputs_own_data():
    class Results(pd.DataFrame):
        _constructor = property(lambda self: Results)

    frame = Results({"p": pd.array([0.01, 1 + 1e-12], "Float64"), "fdr": [1, 2]})
    frame.attrs["study"] = "one"
    out = frame.fdr.bh("p")
    out.loc[0, "fdr"] = 9
    assert (type(out), out.attrs["study"], frame.attrs) == (Results, "one", {"study": "one"})
    assert (frame.p[1], frame["fdr"][0], list(frame)) == (1 + 1e-12, 1, ["p", "fdr"])


def test_pandas_columns_with_levels_numbers_or_duplicates():
    frame = pd.DataFrame([[0.01, "a"], [0.04, "b"]], columns=pd.MultiIndex.from_tuples([("test", "p"), ("meta", "g")]))
    out = frame.fdr.bh(("test", "p"), over=("meta", "g"))
    assert out["q_value"].tolist() == [0.01, 0.04]
    assert out.columns.nlevels == 2
    assert out.fdr.summary(("test", "p")).n_rejected[0] == 2
    assert frame.set_axis([0, 1], axis=1).fdr.bh(0, over=1).q_value.tolist() == [0.01, 0.04]
    with pytest.raises(InputError, match="names 2 columns"):
        frame.set_axis(["p", "p"], axis=1).fdr.bh("p")


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pd.col needs pandas 3")
def test_pd_col_names_a_column_and_carries_the_verbs():
    expected = STUDY.fdr.bh("p", weights="w", where=STUDY.id > 9, over="g").q_value
    out = STUDY.fdr.bh(pd.col("p") * 1, weights=pd.col("w"), where=pd.col("id") > 9, over=[pd.col("g")])
    same(out.q_value, expected)
    same(STUDY.assign(q=pd.col("p").fdr.bh(weights=pd.col("w"), where=pd.col("id") > 9, over=pd.col("g"))).q, expected)
    with pytest.raises(InputError, match="pval"):
        STUDY.fdr.bh(pd.col("pval"))
    for other in (pl.from_pandas(STUDY), pa.Table.from_pandas(STUDY)):
        with pytest.raises(InputError, match="polars expression"):
            fdr(other).bh(pd.col("p"))
    with pytest.raises(InputError, match="as values"):
        STUDY.p.fdr.bh(over=pd.col("g"))


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas])
def test_polars_expressions_name_columns(convert):
    options = {"where": pl.col("id") > 9, "over": [pl.col("g").str.to_uppercase(), "family"], "weights": pl.lit(2.0)}
    out = fdr(convert(STUDY)).bh(pl.col("p") * 1, **options)
    out = out.collect() if isinstance(out, pl.LazyFrame) else out
    np.testing.assert_allclose(
        out["q_value"].to_numpy(), STUDY.fdr.bh("p", where=STUDY.id > 9, over=["g", "family"]).q_value
    )
    with pytest.raises(InputError, match="Did you mean 'p'"):
        fdr(convert(STUDY)).bh(pl.col("P") * 1)


def test_polars_names_that_look_like_patterns_and_expressions_for_several_columns():
    frame = pl.DataFrame({"^p$": [0.01, 0.04], "*": [1, 2]})
    assert frame.fdr.bh("^p$", over="*")["q_value"].to_list() == [0.01, 0.04]
    if not pl.__version__.startswith("1."):  # polars 1 cannot refer to such a column in a plan at all
        assert frame.lazy().fdr.bh("^p$", over="*").collect()["q_value"].to_list() == [0.01, 0.04]
    for each in (frame, frame.lazy()):
        with pytest.raises(InputError, match="one column"):
            each.fdr.pi0(pl.all())


def test_a_lazy_plan_reads_nothing_until_it_is_collected_and_then_runs_once():
    calls = []
    plan = pl.LazyFrame({"p": [0.01, 0.9], "x": [1, 2]}).fdr.adjust(
        "p", method=fdr_frames.methods.Shape(lambda u: calls.append(1) or u)
    )
    assert plan.collect_schema().names() == ["p", "x", "p_adjusted", "rejected"]
    assert not calls
    plan.collect()
    lazily, _ = len(calls), calls.clear()
    fdr([0.01, 0.9]).adjust(method=fdr_frames.methods.Shape(lambda u: calls.append(1) or u))
    assert lazily == len(calls)


def test_values_alone_get_the_q_values_alone_under_their_own_name():
    series = pd.Series([0.01, 0.04], index=["a", "b"], name="pval")
    assert series.fdr.bh().to_dict() == {"a": 0.02, "b": 0.04}
    names = series.fdr.bh().name, series.fdr.adjust(prefix="x_").name, series.fdr.bh(scale="-log10").name
    assert names == ("q_value", "x_p_adjusted", "neg_log10_q_value")
    assert pl.DataFrame({"p": [0.5]}).with_columns(pl.col("p").fdr.bh()).columns == ["p", "q_value"]
    assert fdr(pd.array([0.01, None])).bh().tolist() == [0.01, pd.NA]
    assert fdr((0.01, 0.04)).bh() == (0.02, 0.04)
    assert fdr(pa.array([0.01, None])).bh().to_pylist() == [0.01, None]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.fdr.bh("p"), "leave it out"),
        (lambda s: s.fdr.bh(weights=s[::-1]), "another index"),
        (lambda s: s.fdr.bh(weights=[1]), "1 values, but there are 2 rows"),
        (lambda s: s.fdr.bh(over="g"), "as values"),
        (lambda s: s.fdr.bh(details=True), "needs a table"),
        (lambda s: s.to_frame("p").fdr.bh(), "Name the column"),
        (lambda s: s.to_frame("p").fdr.gbh("p"), "group= is required"),
        (lambda s: s.to_frame("p").fdr.bh("p", name="rejected"), "another new column"),
        (lambda s: s.to_frame("p").fdr.bh(pl.col("p")), "polars expression"),
        (lambda s: s.fdr.adjust(method="bonferoni"), "Did you mean 'bonferroni'"),
        (lambda s: s.fdr.adjust(method="gmk"), "verb of its own"),
        (lambda s: s.to_frame("p").fdr.bh("p", weights=["a", "b", "c"]), "takes one column"),
        (lambda s: fdr(s, axis=0), "axis= is for arrays"),
        (lambda s: fdr("results.csv"), r"read\(\)"),
        (lambda s: fdr(np.ones((2, 2))), "say what a family is"),
        (lambda s: fdr(np.ones((2, 2)), axis=2), "from -2 to 1"),
        (lambda s: fdr([[0.1, 0.2], [0.3]], axis=0), "same length"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(pd.Series([0.01, 0.04]))


@pytest.mark.parametrize("axis", [0, 1, -1, None])
def test_each_line_along_an_axis_is_a_family(axis):
    p = STUDY.p.to_numpy().reshape(6, 10, 10).transpose(1, 0, 2)
    for verb in ("bh", "accumulate"):
        q = getattr(fdr(p, axis=axis), verb)()
        one = lambda line, verb=verb: getattr(fdr(line), verb)()  # noqa: E731
        same(q, one(p.ravel()).reshape(p.shape) if axis is None else np.apply_along_axis(one, axis, p))
    same(fdr(p.tolist(), axis=axis).bh(), fdr(p, axis=axis).bh())


def test_an_argument_may_lie_along_the_axis():
    p, w = STUDY.p.to_numpy()[:12].reshape(4, 3), [1, 2, 3, 4]
    same(fdr(p, axis=0).bh(weights=w), np.transpose([fdr(line).bh(weights=w) for line in p.T]))
    assert fdr(p, axis=0).combine(group=["a"] * 4).n_tests.tolist() == [4, 4, 4]


@every_verb
def test_a_lazy_plan_survives_pickling(case):
    verb = getattr(pl.from_pandas(case.inputs(STUDY)).lazy().fdr, case.verb)
    plan = verb(pl.col(first_column(case.verb)), over="family", **case.options)
    same(pickle.loads(pickle.dumps(plan)).collect()[case.first], q_values(case, STUDY, over="family"))


def test_calls_from_several_threads_do_not_disturb_each_other():
    jobs = [(case, backend) for case in CASES for backend in ("pandas", "polars")]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda job: q_values(job[0], STUDY, job[1]), jobs))
    for (case, _), q in zip(jobs, together, strict=True):
        same(q, q_values(case, STUDY))


@every_verb
@pytest.mark.parametrize("over", [{}, {"over": "family"}], ids=["one family", "many"])
def test_the_number_of_threads_changes_nothing(case, over):
    frame = replicates(0, 1, 300_000, np.linspace(0.9, 0, 300_000), groups=4).sample(frac=1, random_state=0)
    frame = frame.assign(rank=frame.x // 3, family=frame.x % 7)
    results = []
    try:
        for threads in (1, 5):
            fdr_frames.set_threads(threads)
            results.append(q_values(case, frame, **over))
    finally:
        fdr_frames.set_threads(None)
    same(*results)


def test_a_wrong_thread_limit_is_refused(monkeypatch):
    with pytest.raises(InputError, match="whole number"):
        fdr_frames.set_threads(0)
    monkeypatch.setenv("FDR_FRAMES_THREADS", "many")
    with pytest.raises(InputError, match="FDR_FRAMES_THREADS"):
        fdr(np.zeros(300_000)).bh()
