"""On Dask a verb is lazy and exact, and no task holds a whole large family."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from fdr_frames import FdrWarning, InputError, fdr
from tests.batch.support import EXACT, REPORTS, SEEDED, SUMMED, WHOLE, assert_same, run, scopes, split_tables, table

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
backend = pytest.importorskip("fdr_frames._backends.dask.frame")


@pytest.fixture(autouse=True)
def split_small_families(monkeypatch):
    monkeypatch.setattr(backend, "LEAST_JOB_ROWS", 4)
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield


def from_parts(parts):
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0][:0], verify_meta=False)


@pytest.mark.slow
@pytest.mark.parametrize("call", EXACT[::3] + SUMMED[:2] + WHOLE[:2] + REPORTS[::2], ids=str)
@settings(SEEDED, max_examples=6)
@given(split_tables(), scopes)
def test_any_partitioning_gives_the_in_memory_answer(call, split, scope):
    (name, arguments), (whole, pieces) = call, split
    frame, ends = whole.to_pandas(), np.cumsum([len(piece) for piece in pieces])
    lazy = from_parts([frame[end - len(piece) : end] for end, piece in zip(ends, pieces, strict=True)])
    assert_same(
        lambda: run(fdr(lazy), name, arguments | scope).compute(),
        lambda: run(fdr(frame), name, arguments | scope),
        exact=call not in SUMMED and "scale" not in arguments,
    )


@pytest.fixture
def frame():
    return table(400).to_pandas().assign(pair=[(1, 2)] * 400).set_index(pd.Index(np.arange(400) // 2, name="level"))


@pytest.mark.parametrize("partitions", [1, 2, 11])
def test_index_divisions_and_other_columns_are_kept(frame, partitions):
    lazy = dd.from_pandas(frame, npartitions=partitions)
    result = lazy.fdr.bh("p", over="key")
    assert result.divisions == lazy.divisions
    pd.testing.assert_series_equal(result.dtypes, frame.fdr.bh("p").dtypes)
    pd.testing.assert_frame_equal(result.compute(), frame.fdr.bh("p", over="key"), check_exact=True)


def test_a_later_filter_selection_or_head_changes_no_q(frame, tmp_path):
    frame = frame.drop(columns="pair")
    dd.from_pandas(frame, npartitions=8).to_parquet(tmp_path)
    result, expected = dd.read_parquet(tmp_path).fdr.bh("p"), frame.fdr.bh("p")
    np.testing.assert_array_equal(result[result.p < 0.1].compute().q_value, expected[expected.p < 0.1].q_value)
    np.testing.assert_array_equal(result["q_value"].compute(), expected.q_value)
    np.testing.assert_array_equal(result.head(7).q_value, expected.head(7).q_value)
    np.testing.assert_array_equal(result.tail(7).q_value, expected.tail(7).q_value)


def test_nothing_runs_until_compute_and_then_each_partition_is_made_once(frame):
    made = []

    def make(start):
        made.append(start)
        return frame.iloc[start : start + 100]

    lazy = dd.from_delayed([dask.delayed(make)(start) for start in range(0, 400, 100)], meta=frame.iloc[:0])
    result, report = lazy.fdr.bh("p"), lazy.fdr.pi0("p")
    assert isinstance(report, dd.DataFrame)
    assert not made
    result.compute()
    assert sorted(made) == [0, 100, 200, 300]


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["plain", "equal", "sorted"])
def test_no_task_holds_a_whole_large_family(shape):
    from dask.callbacks import Callback
    from dask.sizeof import sizeof

    frame, sizes = table(160_000, shape=shape).select(["p"]).to_pandas(), []
    lazy = dd.from_pandas(frame, npartitions=16).fdr.bh("p").q_value.sum()

    def weigh_inputs(key, graph, state):
        sizes.append(sum(sizeof(state["cache"][each]) for each in state["dependencies"][key]))

    with Callback(pretask=weigh_inputs):
        assert lazy.compute() == pytest.approx(frame.fdr.bh("p").q_value.sum(), rel=1e-12)
    assert frame.p.nbytes / 16 < max(sizes) < frame.p.nbytes / 2


def test_a_series_a_function_or_an_index_level_names_a_column(frame):
    lazy = dd.from_pandas(frame, npartitions=5)
    found = lazy.fdr.bh(lazy.p / 2, where=lambda d: d.id > d.id.mean(), weights="level", check=False).compute()
    pd.testing.assert_frame_equal(
        found, frame.fdr.bh(frame.p / 2, where=frame.id > frame.id.mean(), weights="level", check=False)
    )


@pytest.mark.parametrize("where", [np.ones(400, bool), *([pd.col("id") > 3] if hasattr(pd, "col") else [])])
def test_values_and_pandas_expressions_are_refused(frame, where):
    with pytest.raises(InputError, match="name or a Dask Series"):
        dd.from_pandas(frame, npartitions=2).fdr.bh("p", where=where)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([1, 2], [2.0, 1.0]),
        (pd.array([1, None], "Int64"), [np.nan, 1.0]),
        (np.array([1, "1"], object), np.array(["1", 1.0], object)),
        (pd.Categorical(["x", "y"]), pd.Categorical(["y", "x"], ["y", "x"])),
        ([(1, "a"), (2, "a")], [(2.0, "a"), (1, "a")]),
    ],
)
@pytest.mark.parametrize("least", [1, 100])
def test_equal_keys_are_one_family_whatever_their_type_in_each_partition(monkeypatch, first, second, least):
    monkeypatch.setattr(backend, "LEAST_JOB_ROWS", least)
    parts = [pd.DataFrame({"p": [0.01, 0.02], "k": first}), pd.DataFrame({"p": [0.3, 0.9], "k": second})]
    found = from_parts(parts + [parts[0][:0]] * 2).fdr.bh("p", over="k")
    assert found.q_value.compute().tolist() == [0.02, 0.04, 0.3, 0.9]


@pytest.mark.parametrize("dtype", ["category", "Int64", "string", "datetime64[ns]"])
def test_a_report_s_keys_keep_their_type(frame, dtype):
    frame = frame.assign(group=frame.group.astype("Int64").astype(object).where(frame.group.notna()).astype(dtype))
    found = dd.from_pandas(frame, npartitions=5).fdr.pi0("p", over="group")
    pd.testing.assert_frame_equal(found.compute(), frame.fdr.pi0("p", over="group"))


def test_an_order_in_nanoseconds_is_the_whole_table_s(frame):
    frame = frame.assign(order=pd.to_datetime(2**60 + np.arange(400) * 7 % 400))
    found = dd.from_pandas(frame, npartitions=5).fdr.accumulate("p", order="order", details=True)
    pd.testing.assert_frame_equal(found.compute(), frame.fdr.accumulate("p", order="order", details=True))


def test_a_lazy_result_can_be_pickled(frame):
    found = pickle.loads(pickle.dumps(dd.from_pandas(frame, npartitions=3).fdr.adaptive("p")))
    pd.testing.assert_frame_equal(found.compute(), frame.fdr.adaptive("p"))


def test_p_values_verb_and_summary_chain():
    frame = pd.DataFrame({"z": np.random.default_rng(0).normal(1, 2, 300)})
    found, expected = (d.fdr.p_values("z").fdr.bh("p").fdr.summary("p") for d in (dd.from_pandas(frame, 4), frame))
    pd.testing.assert_frame_equal(found.compute(), expected)


def test_errors_and_warnings_count_over_all_partitions():
    with pytest.raises(InputError, match=r"2 values outside \[0, 1\]; the first is 7.2, in row 3\."):
        dd.from_pandas(pd.DataFrame({"p": [0.1, 0.3, 7.2, 12.5]}), 4).fdr.bh("p").compute()
    with pytest.warns(FdrWarning, match="2 values given as a bound") as caught:
        dd.from_pandas(pd.DataFrame({"p": ["0.1", "<0.3", "0.2", "<0.5"]}), 4).fdr.bh("p").compute()
    assert len(caught) == 1


def test_a_partition_that_comes_back_changed_is_an_error(monkeypatch, frame):
    finish = backend._Tasks.finish
    monkeypatch.setattr(backend._Tasks, "finish", lambda self, plan, part, *rest: finish(self, plan, part[::-1], *rest))
    with pytest.raises(InputError, match="came out differently"):
        dd.from_pandas(frame, npartitions=2).fdr.bh("p").compute()


@pytest.mark.slow
def test_importing_the_dask_module_registers_the_accessor():
    code = "import fdr_frames, dask.dataframe as dd, fdr_frames.dask; assert dd.DataFrame.fdr.bh"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
