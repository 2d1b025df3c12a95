"""A scan gives the in-memory answer, however the rows are split and however little memory there is."""

import datetime
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdr_frames import FdrWarning, InputError, fdr, scan
from tests.batch.support import (
    EXACT,
    REPORTS,
    SEEDED,
    SUMMED,
    WHOLE,
    assert_same,
    run,
    scopes,
    split_tables,
    table,
    write_files,
)

TIGHT = "6kB"  # room for a few dozen rows


@pytest.mark.slow
@pytest.mark.parametrize("call", EXACT + SUMMED + REPORTS, ids=str)
@settings(SEEDED, max_examples=10)
@given(split_tables(), scopes, st.sampled_from([TIGHT, "15kB", "1GB"]), st.sampled_from([3, 1000]))
def test_any_split_gives_the_in_memory_answer(call, split, scope, memory, row_group_size):
    (name, arguments), (whole, pieces) = call, split
    with tempfile.TemporaryDirectory() as folder:
        source = scan(write_files(Path(folder), pieces, row_group_size=row_group_size), memory_limit=memory)

        def scanned():
            result = run(source, name, arguments | scope)
            return result if call in REPORTS else result.collect()

        exact = call not in SUMMED and not (name == "combine" and "scale" in arguments)
        assert_same(scanned, lambda: run(fdr(whole), name, arguments | scope), exact)


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """Sixty families of ten, interleaved over three files."""
    whole = table(600).append_column("family", pa.array(np.arange(600) % 60))
    return whole, write_files(tmp_path_factory.mktemp("many"), [whole[:100], whole[100:450], whole[450:]])


@pytest.mark.parametrize(("name", "arguments"), WHOLE, ids=str)
def test_any_procedure_runs_when_each_family_fits(many, name, arguments):
    whole, folder = many
    arguments = {**arguments, "over": "family"}
    assert_same(
        lambda: run(scan(folder, memory_limit="40kB"), name, arguments).collect(),
        lambda: run(fdr(whole), name, arguments),
    )


@pytest.mark.parametrize("name", ["diagnose", "compare"])
def test_any_report_runs_when_each_family_fits(many, name):
    whole, folder = many
    assert_same(
        lambda: run(scan(folder, memory_limit="80kB"), name, {"over": "family"}),
        lambda: run(fdr(whole), name, {"over": "family"}),
    )


@pytest.mark.parametrize("over", [None, "key"])
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_a_plan_can_be_summed_up(many, over, alpha):
    whole, folder = many
    settings = {"over": over, "where": "keep", "n_tests": 700}
    assert_same(
        lambda: scan(folder, memory_limit="20kB").bh("p", **settings).summary("p", alpha, **settings),
        lambda: fdr(fdr(whole).bh("p", **settings)).summary("p", alpha, **settings),
    )


@pytest.mark.parametrize("over", [None, "key"])
def test_a_family_that_cannot_be_split_is_refused_with_a_limit_that_is_enough(many, over):
    with pytest.raises(InputError, match=r"whole family.* rows take about 1 MB.*memory_limit='1MB'") as refusal:
        scan(many[1], memory_limit="20kB").adjust("p", method="hommel", over=over).collect()
    assert ("key='a'" in str(refusal.value)) == bool(over)
    assert scan(many[1], memory_limit="1MB").adjust("p", method="hommel", over=over).collect().num_rows == 600


def test_only_tested_rows_must_fit(many):
    whole, folder = many
    arguments = {"method": "hommel", "where": pl.col("id") % 20 == 0}
    assert_same(
        lambda: run(scan(folder, memory_limit="20kB"), "adjust", arguments).collect(),
        lambda: run(fdr(whole), "adjust", arguments),
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"group": "key", "pi0": {"a": 0.5, "b": 0.9, "c": 0.7, "d": 0.2, None: 0.4}},
        {"group": "key", "pi0": {"a": 0.5}},
        {"group": "key", "select": ["d", None]},
        {"group": "key", "select": ["e"]},
    ],
    ids=str,
)
def test_settings_that_name_groups_see_those_of_the_whole_table(tmp_path, arguments):
    whole = table(300).sort_by("key")
    source, name = scan(write_files(tmp_path, [whole]), memory_limit=TIGHT), "sgbh" if "select" in arguments else "gbh"
    assert_same(lambda: run(source, name, arguments).collect(), lambda: run(fdr(whole), name, arguments))


def test_a_split_list_of_top_hits_is_refused(tmp_path):
    source = scan(write_files(tmp_path, [pa.table({"p": np.arange(1, 101) / 800})]), memory_limit="2kB")
    with pytest.raises(InputError, match="top hits"):
        source.adaptive("p").collect()


def test_n_tests_must_be_constant_across_files(tmp_path):
    pieces = [pa.table({"p": [0.1] * 50, "n": [n] * 50}) for n in (500, 600)]
    with pytest.raises(InputError, match="runs from 500 to 600"):
        scan(write_files(tmp_path, pieces), memory_limit="2kB").bh("p", n_tests="n").collect()


def test_an_expression_sees_whole_columns(many):
    whole, folder = many
    arguments = {"where": pl.col("id") > pl.col("id").mean(), "over": pl.col("id").rank() // 200}
    assert_same(
        lambda: run(scan(folder, memory_limit=TIGHT), "bh", arguments).collect(),
        lambda: run(fdr(whole), "bh", arguments),
    )


def test_p_values_feed_a_testing_verb(tmp_path):
    whole = pa.table({"z": np.random.default_rng(0).normal(1, 2, 200)})
    found = scan(write_files(tmp_path, [whole[:70], whole[70:]]), memory_limit=TIGHT).p_values("z").bh("p").collect()
    assert found.equals(fdr(fdr(whole).p_values("z")).bh("p"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([1, 2], pa.int8()), pa.array([2, 1])),
        (pa.array([1, None]), pa.array([np.nan, 1.0])),
        (pa.array(["x", "y"]).dictionary_encode(), pa.array(["y", "x"], pa.large_string())),
        (pa.array(["x", "y"]).dictionary_encode(), pa.array(["y", "x"]).dictionary_encode()),
        (pa.array([2**60, 2**60 + 1]), pa.array([2**60 + 1, 2**60])),
    ],
)
@pytest.mark.parametrize("memory", [130, "1GB"])
def test_equal_keys_are_one_family_whatever_their_type_in_each_file(tmp_path, first, second, memory):
    pieces = [pa.table({"p": [0.01, 0.02], "k": first}), pa.table({"p": [0.3, 0.9], "k": second})]
    found = scan(write_files(tmp_path, pieces), memory_limit=memory).bh("p", over="k").collect()
    assert found["q_value"].to_pylist() == [0.02, 0.04, 0.3, 0.9]


ORDERS = {
    "words": pa.array([f"w{i * 7 % 120:03}" for i in range(120)]),
    "beyond 2.53": pa.array(2**60 + np.arange(120) * 7 % 120),
    "dates": pa.array([datetime.date(2020, 1, 1) + datetime.timedelta(i * 7 % 120) for i in range(120)]),
    "categories": pa.DictionaryArray.from_arrays(np.arange(120) % 3, ["low", "mid", "high"], ordered=True),
}


@pytest.mark.parametrize("kind", ORDERS)
@pytest.mark.parametrize("over", [None, "family"])
def test_an_order_of_any_type_is_the_whole_table_s_or_is_refused(tmp_path, kind, over):
    whole = pa.table({"p": table(120)["p"], "order": ORDERS[kind], "family": np.arange(120) % 8})
    source = scan(write_files(tmp_path, [whole[:50], whole[50:]]), memory_limit=TIGHT)
    arguments = {"order": "order", "over": over, "h": "seqstep+", "details": True, "check": False}
    if over is None and kind in ("words", "beyond 2.53"):
        with pytest.raises(InputError, match=f"{kind}.* cannot order"):
            run(source, "accumulate", arguments).collect()
    else:
        assert_same(
            lambda: run(source, "accumulate", arguments).collect().select(["q_value", "fdp_estimate"]),
            lambda: run(fdr(whole), "accumulate", arguments).select(["q_value", "fdp_estimate"]),
        )


@pytest.mark.parametrize("memory", [300, "1GB"])
def test_a_bad_value_is_counted_over_all_files_and_its_file_is_named(tmp_path, memory):
    write_files(tmp_path, [pa.table({"p": p}) for p in ([0.1, 0.2], [0.3, 7.2], [12.5, 0.5, 3.0])])
    message = (
        r"3 values outside \[0, 1\]; the first is 7.2, in row 4 of the dataset, which is row 2 of .*part-1.parquet"
    )
    with pytest.raises(InputError, match=message):
        scan(tmp_path, memory_limit=memory).bh("p").collect()


def test_bounds_in_several_files_give_one_warning(tmp_path):
    write_files(tmp_path, [pa.table({"p": p}) for p in (["0.1", "0.2"], ["0.3", "<0.01"], ["<0.5", "0.5"])])
    with pytest.warns(FdrWarning, match="2 values given as a bound.*part-1") as caught:
        scan(tmp_path, memory_limit=300).bh("p").collect()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (pa.table({"P": [0.3]}), "part-1.parquet has no column 'p'"),
        (pa.table({"p": [[0.3]]}), "holds list.* in .*part-1.parquet"),
    ],
)
def test_a_later_file_without_a_usable_column_is_named(tmp_path, later, message):
    with pytest.raises(InputError, match=message):
        scan(write_files(tmp_path, [pa.table({"p": [0.1]}), later])).bh("p")


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["plain", "equal", "sorted"])
def test_a_family_far_beyond_the_limit_is_exact_within_it(tmp_path, shape):
    whole = table(400_000, shape=shape).select(["p"])
    plan = scan(write_files(tmp_path / "in", [whole]), memory_limit="6MB").bh("p")
    tracemalloc.start()
    plan.write(tmp_path / "out.parquet")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6e6
    assert pq.read_table(tmp_path / "out.parquet")["q_value"].equals(fdr(whole).bh("p")["q_value"])
