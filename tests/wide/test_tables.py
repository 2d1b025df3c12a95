"""Several columns at once: the same call as on the long table."""

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fdr_frames
from fdr_frames import FdrWarning, InputError, fdr
from fdr_frames._api.declaring import VERBS
from tests.conformance.harness import ONE_FOR_EACH_VERB, P_VERBS
from tests.support import quiet
from tests.wide.support import TABLES, every_table, wide_study

STUDY, ABC = wide_study(), ["a", "b", "c"]
pooled_or_not = pytest.mark.parametrize("pool", [False, True], ids=["apart", "pooled"])


def by_the_long_table(frame, verb, pool, over=(), **options):
    long = frame.melt(list(frame.columns.drop(ABC)), ABC, "contrast", "value")
    out = getattr(long.fdr, verb)("value", over=[*over, *["contrast"] * (not pool)] or None, **options)
    new = out.columns[long.shape[1] :]
    return pd.DataFrame({f"{each}_{name}": out[name][out.contrast == each].to_numpy() for each in ABC for name in new})


def check(on, frame, verb, pool, **options):
    with quiet():
        found = on(frame, lambda table: getattr(table, verb)(ABC, pool=pool, **options))
        expected = by_the_long_table(frame, verb, pool, **options)
    assert expected.filter(like="rejected").to_numpy().sum() > 20
    assert list(found.columns) == [*frame.columns, *expected.columns]
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-12, atol=0)


def test_every_verb_on_p_values_takes_several():
    assert all(VERBS[verb].is_wide for verb in P_VERBS)


@pytest.mark.slow
@pooled_or_not
@pytest.mark.parametrize("case", [each for each in ONE_FOR_EACH_VERB if VERBS[each.verb].is_wide], ids=lambda c: c.verb)
@pytest.mark.parametrize("backend", ["pandas", "scan"])
def test_every_verb_equals_the_long_table(backend, case, pool):
    frame = STUDY.assign(**{name: case.inputs(pd.DataFrame({"p": STUDY[name]})).p for name in ABC})
    check(TABLES[backend], frame, case.verb, pool, **case.options, details=True)


@pytest.mark.slow
@pooled_or_not
@every_table
def test_every_back_end_equals_the_long_table(on, pool, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fdr_frames._backends.dask.frame"), "LEAST_JOB_ROWS", 50)
    check(on, STUDY, "bh", pool, weights="w", where="keep", details=True)
    check(on, STUDY, "gbh", pool, group="g", over=["family"])
    check(on, STUDY.assign(**np.log(STUDY[ABC])), "adaptive", pool, scale="ln")


def test_a_scan_needs_room_for_one_column_unless_they_are_pooled(tmp_path):
    STUDY.to_parquet(tmp_path / "in.parquet")
    scan = fdr_frames.scan(tmp_path / "in.parquet", memory_limit="50kB")
    assert scan.adjust(ABC, method="hommel").collect().num_rows == len(STUDY)
    with pytest.raises(InputError, match="needs a whole family at once, and its 720 rows"):
        scan.adjust(ABC, method="hommel", pool=True).collect()


@pytest.mark.slow
@every_table
def test_a_selector_picks_by_name_or_type(on):
    frame = STUDY[[*ABC, "g", "keep"]]
    for selector in (cs.float(), pl.col("^[abc]$"), ~cs.string() & ~cs.boolean()):
        found = on(frame, lambda table, selector=selector: table.bh(selector))
        np.testing.assert_allclose(found.iloc[:, 5:].astype(float), frame.fdr.bh(ABC).iloc[:, 5:].astype(float))
    assert list(on(frame, lambda table: table.bh(cs.starts_with("a"))))[-2:] == ["a_q_value", "a_rejected"]
    with pytest.raises(InputError, match="selects no column"):
        on(frame, lambda table: table.bh(cs.starts_with("z")))


@every_table
def test_a_bad_value_is_reported_where_the_user_has_it(on):
    at = STUDY.index == 200
    with pytest.raises(InputError, match=r"Column 'c' has 1 value outside .* is 7.0, in row (201|121 of)"):
        on(STUDY.assign(c=STUDY.c.mask(at, 7)), lambda table: table.bh(ABC, pool=True))
    with pytest.raises(InputError, match=r"Column 'w' has 1 value that .* is -1.0, in row (201|121 of)"):
        on(STUDY.assign(w=STUDY.w.mask(at, -1)), lambda table: table.bh(ABC, weights="w"))
    with pytest.raises(InputError, match="Column 'keep' holds bool"):
        on(STUDY, lambda table: table.bh(["a", "keep"]))
    with pytest.raises(InputError, match="in the family column='c'"):
        on(STUDY.assign(c=(STUDY.index + 1) / 5000), lambda table: table.adaptive(ABC))


@every_table
def test_the_columns_may_differ_in_type(on):
    frame = pd.DataFrame({"a": [0.1 / 3, np.nan], "b": ["<0.01", "0.5"], "c": np.float32([0.25, 1]), "d": [1, 1]})
    with pytest.warns(FdrWarning, match="Column 'b' has 1 value given as a bound"):
        found = on(frame, lambda table: table.adjust(list("abcd"), method="none"))
    np.testing.assert_array_equal(found.filter(like="adjusted"), [[0.1 / 3, 0.01, 0.25, 1], [np.nan, 0.5, 1, 1]])


@every_table
def test_no_rows_and_many_columns(on):
    assert on(STUDY[:0], lambda table: table.bh(ABC)).shape == (0, STUDY.shape[1] + 6)
    p = np.random.default_rng(1).random((5, 60))
    found = on(pd.DataFrame(p).add_prefix("t"), lambda table: table.bh(cs.all()))
    np.testing.assert_allclose(found.filter(like="q_value"), fdr(p, axis=0).bh())


def test_many_new_columns_keep_what_a_pandas_frame_carries():
    frame = pd.DataFrame(np.full((2, 60), 0.5), [7, 7], pd.MultiIndex.from_product([["p"], map(str, range(60))]))
    frame.attrs["study"] = "x"
    out = frame.fdr.bh(list(frame.columns))
    assert (out.attrs["study"], out.index.tolist(), out.columns[-1]) == ("x", [7, 7], ("p_59_rejected", ""))


def test_the_names_of_the_results():
    def new(p, **options):
        return list(STUDY.fdr.bh(p, **options).columns[STUDY.shape[1] :])

    assert new(["a"]) == ["a_q_value", "a_rejected"]
    assert new(["b", "a"], name="fdr", prefix="x_") == ["x_b_fdr", "x_b_rejected", "x_a_fdr", "x_a_rejected"]
    assert new(STUDY.columns[:3]) == new([STUDY.a, "b", "c"]) == new(np.array(ABC)) == new(ABC)
    assert new("a", pool=True) == ["q_value", "rejected"]
    out = STUDY.fdr.bh(ABC)
    assert out.fdr.summary("b", prefix="b_").n_rejected[0] == out.b_rejected.sum()


def test_values_and_keys_keep_their_meaning():
    frame = pd.DataFrame({"0.01": [0.9, 0.9], "0.04": [0.9, 0.9], "NA": [0.01, 0.04], "EU": [0.3, 0.4]})
    for values in ([0.01, 0.04], ["0.01", "0.04"], ["0.01", 0.04], np.array(["0.01", "0.04"])):
        assert frame.fdr.bh(values).q_value.tolist() == [0.02, 0.04]
    assert frame.fdr.bh(["oops", "0.04"], where=[False, True]).q_value[1] == 0.04
    assert frame.fdr.bh(["NA", "EU"]).NA_q_value.tolist() == [0.02, 0.04]
    assert "0.04_q_value" in frame.fdr.bh(pl.col("0.01", "0.04"))
    keyed = frame[["NA", "EU"]].set_axis(pd.MultiIndex.from_tuples([("x", "p"), ("y", "p")]), axis=1)
    assert keyed.fdr.bh(("x", "p")).q_value.tolist() == [0.02, 0.04]
    assert keyed.fdr.bh([("x", "p"), ("y", "p")]).x_p_q_value.tolist() == [0.02, 0.04]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: STUDY.fdr.bh(["a", "bb"]), "no column 'bb'"),
        (lambda: STUDY.fdr.bh(["a", "a"]), "lists 'a' twice"),
        (lambda: STUDY.fdr.bh([STUDY.a.to_numpy(), STUDY.c.to_numpy()]), "needs a name"),
        (lambda: STUDY.fdr.bh(ABC).fdr.bh(["c"]), "already a column 'c_q_value'"),
        (lambda: STUDY.fdr.bh(ABC, pool="yes"), "pool"),
        (lambda: STUDY.fdr.pi0(ABC), "takes one column. Make a call for each"),
        (lambda: STUDY.fdr.clfdr(ABC, z="rank"), "z= belongs to one column"),
        (lambda: STUDY.assign(a_group=STUDY.c).fdr.two_level(["a", "a_group"], group="g"), "same name"),
        (lambda: pl.from_pandas(STUDY).fdr.bh(pl.col(ABC) / 2), "an expression for each"),
        (lambda: pl.from_pandas(STUDY).select(pl.col(ABC).fdr.online(pool=True)), "needs order="),
        (lambda: fdr(np.full((2, 3), 0.5), axis=0).bh(pool=True), "axis=None"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_scan_writes_the_rows_with_any_rejection(tmp_path):
    STUDY.to_parquet(tmp_path / "in.parquet")
    steps = []
    plan = fdr_frames.scan(tmp_path / "in.parquet", memory_limit="40kB").bh(ABC)
    plan.write(tmp_path / "out.parquet", only_rejected=True, progress=lambda *step: steps.append(step))
    out = STUDY.fdr.bh(ABC)
    kept = out[out.filter(like="rejected").any(axis=1)]
    assert out.a_rejected.sum() < len(kept) < len(out)
    assert pq.read_table(tmp_path / "out.parquet")["a"] == pa.chunked_array([kept.a.to_numpy()])
    assert all(done <= total for done, total in steps)


@pytest.mark.slow
@pooled_or_not
@pytest.mark.parametrize("several", [pl.col(ABC), cs.matches("^[abc]$"), pl.col("^[abc]$") * 1], ids=str)
def test_an_expression_gives_a_column_for_each(several, pool):
    frame, options = pl.from_pandas(STUDY), {"weights": "w", "where": pl.col("keep"), "over": "family", "pool": pool}
    expected = frame.fdr.bh(ABC, **options).select(cs.ends_with("q_value"))
    assert frame.select(several.fdr.bh(**options)).equals(expected)
    plan = frame.lazy().with_columns(several.fdr.bh(**options)).select(expected.columns)
    for engine in ("in-memory", "streaming"):
        assert plan.head(9).collect(engine=engine).equals(expected.head(9))
        is_small = pl.col("a_q_value") < 0.05
        assert plan.filter(is_small).collect(engine=engine).equals(expected.filter(is_small))


@pooled_or_not
def test_an_expression_in_groups(pool):
    frame = pl.from_pandas(STUDY).sort("g", maintain_order=True)
    found = frame.group_by("g", maintain_order=True).agg(pl.col(ABC).fdr.bh(pool=pool, prefix="x_", name="q"))
    expected = frame.fdr.bh(ABC, over="g", pool=pool)["b_q_value"]
    assert found["x_b_q"].explode().to_list() == expected.to_list()


def test_an_expression_that_merges_columns_is_still_one():
    frame, floats = pl.from_pandas(STUDY[ABC]), cs.float()
    folded = pl.fold(pl.lit(1.0), lambda a, b: a * b, floats)
    for one in (pl.max_horizontal(floats), pl.coalesce(floats), folded, pl.col("^a$").alias("z")):
        assert frame.select(one.fdr.bh()).columns == ["q_value"]


@pytest.mark.parametrize("one", [pl.nth(0), pl.first(), pl.col("^a$"), cs.float(), pl.col(pl.Float64)], ids=str)
def test_an_expression_that_finds_one_column_names_its_result_after_it(one):
    frame = pl.from_pandas(STUDY[["a", "g"]])
    whole, apart = (frame.fdr.bh(["a"], **options)["a_q_value"] for options in ({}, {"over": "g"}))
    for expression, expected in [
        (one.fdr.bh(), whole),
        (one.fdr.bh().alias("x"), whole.alias("x")),
        (one.fdr.bh(name="y"), whole.alias("a_y")),
        (one.fdr.bh().over("g"), apart),
        (one.fdr.bh() <= 0.05, whole <= 0.05),
    ]:
        assert frame.select(expression).equals(expected.to_frame())
        assert frame.lazy().with_columns(expression).collect().equals(frame.with_columns(expected))


@pytest.mark.parametrize("name", ["^g$", "*", "^(g$"])
def test_a_name_that_polars_would_take_for_a_pattern_is_that_column(name):
    frame = pl.DataFrame({"p": [0.01, 0.02, 0.3, 0.9], "g": [1, 2, 1, 2], name: [1, 1, 2, 2]})
    for p in (pl.col("p"), cs.float()):
        assert frame.select(p.fdr.bh(over=name)).to_series().to_list() == [0.02, 0.02, 0.6, 0.9]
        with pytest.raises(InputError, match="There is no column"):
            frame.select("p", "g").select(p.fdr.bh(over=[name, "g"]))
    assert frame.lazy().fdr.bh("p", over=name).collect()["q_value"].to_list() == [0.02, 0.02, 0.6, 0.9]
    assert frame.lazy().fdr.pi0("p", "storey", over=name).collect().to_dict(as_series=False)[name] == [1, 2]
    found = pl.DataFrame({name: [0.01, 0.9]}).select(pl.all().fdr.bh())
    assert found.to_dict(as_series=False) == {f"{name}_q_value": [0.02, 0.9]}
