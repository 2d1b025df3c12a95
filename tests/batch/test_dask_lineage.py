"""A Dask result stems from its input: the two pair row by row, and Dask sees which files are being read."""

from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fdr_frames import InputError, fdr
from tests.batch.support import write_files

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

ROWS = 600


@pytest.fixture(autouse=True)
def in_one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def folder(tmp_path):
    """Six files with no index, so that each partition's runs from 0."""
    rng = np.random.default_rng(0)
    p = rng.random(ROWS) ** np.where(rng.random(ROWS) < 0.3, 12, 1)
    others = {name: rng.random(ROWS) for name in "abcdef"}
    whole = pa.table({"id": np.arange(ROWS), "p": p, "key": np.arange(ROWS) % 7, **others})
    return write_files(tmp_path / "in", [whole.slice(start, 100) for start in range(0, ROWS, 100)])


INPUTS = {
    "narrowed": lambda d: d[["id", "p", "key"]],
    "read": lambda d: d,
    "filtered": lambda d: d[d.a > 0.5],
    "cast": lambda d: d.assign(p=d.p * 1.9).astype({"p": "int64"}),
    "sorted": lambda d: d.sort_values("a"),
    "joined": lambda d: d.merge(pd.DataFrame({"key": [0, 1, 2], "name": list("xyz")}), on="key"),
}
USES = {
    "filter": lambda d, r: d[r.rejected],
    "filter on two": lambda d, r: d[(d.id % 2 == 0) & r.rejected],
    "filter a column": lambda d, r: d.id[r.rejected].to_frame(),
    "assign": lambda d, r: d.assign(q=r.q_value)[["id", "q"]],
    "where": lambda d, r: fdr(d).adjust("p", where=~r.rejected),
    "two results": lambda d, r: r[fdr(d).adjust("p").rejected],
}


def by_id(frame):
    return frame.sort_values("id").reset_index(drop=True).select_dtypes(["number", "bool"])


@pytest.mark.filterwarnings("ignore::fdr_frames.FdrWarning")
@pytest.mark.parametrize(
    ("made", "use"), [*product(["narrowed"], USES), *product(list(INPUTS)[1:], ["filter", "filter on two"])]
)
def test_a_result_pairs_with_its_input_row_by_row(folder, made, use):
    lazy, eager = INPUTS[made](dd.read_parquet(folder)), INPUTS[made](pd.read_parquet(folder))
    found, expected = (USES[use](frame, fdr(frame).bh("p")) for frame in (lazy, eager))
    assert len(expected)
    pd.testing.assert_frame_equal(by_id(found.compute()), by_id(expected), check_exact=True)


SHUFFLED = {
    "merged": lambda d: d.merge(d[["id", "b"]].repartition(npartitions=5), on="id", broadcast=False),
    "sorted": lambda d: d.sort_values("key"),
    "indexed": lambda d: d.set_index("key"),
}
PICKS = {"head": lambda d: d.head(20), "tail": lambda d: d.tail(20), "partitions": lambda d: d.partitions[1].compute()}


@pytest.mark.filterwarnings("ignore:Insufficient elements")
@pytest.mark.parametrize(("made", "pick"), list(product(SHUFFLED, PICKS)))
def test_some_rows_of_a_shuffled_frame_get_their_own_results(folder, made, pick):
    expected = fdr(pd.read_parquet(folder)).bh("p").set_index("id")
    lazy = SHUFFLED[made](dd.read_parquet(folder))
    with dask.config.set(scheduler="threads"):
        hits = PICKS[pick](lazy[fdr(lazy).bh("p").rejected])
        rows = PICKS[pick](lazy.assign(q=fdr(lazy).bh(lazy.p * 1).q_value))
    assert len(hits) > 5
    assert expected.rejected[hits.id].all()
    assert len(rows) >= 20
    assert rows.q.tolist() == expected.q_value[rows.id].tolist()


def test_rows_with_equal_missing_or_listed_values_get_their_own_results(folder):
    eager = pd.read_parquet(folder).assign(p=lambda d: d.p.round(1).where(d.key > 0))
    eager = eager.assign(null=[[a, b] for a, b in zip(eager.a, eager.b, strict=True)])
    expected = fdr(eager).empirical_p("p", null="null", name="found").set_index("id")
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = SHUFFLED["merged"](dd.from_pandas(eager, npartitions=4))
        rows = lazy.assign(found=fdr(lazy).empirical_p("p", null="null", name="found").found).head(50)
    np.testing.assert_array_equal(rows.found, expected.found[rows.id])


@pytest.mark.parametrize("pick", PICKS)
def test_some_rows_of_a_random_input_come_from_the_result_or_are_refused(folder, pick):
    rng = np.random.default_rng(0)
    lazy = dd.read_parquet(folder)
    lazy = lazy.map_partitions(lambda part: part.assign(p=rng.random(len(part)) ** 30), meta=lazy.head(0))
    result = fdr(lazy).adjust("p", method="bonferroni")
    hits = PICKS[pick](result[result.rejected])
    assert len(hits) >= 20
    assert hits.p_adjusted.tolist() == (hits.p * ROWS).tolist()
    with pytest.raises(InputError, match="came out differently"):
        PICKS[pick](lazy[result.rejected])


def test_a_result_of_some_columns_filters_the_frame_that_they_came_from(folder):
    lazy, eager = (frame[frame.a > 0.5] for frame in (dd.read_parquet(folder), pd.read_parquet(folder)))
    found, expected = (frame[fdr(frame[["p"]]).bh("p").rejected] for frame in (lazy, eager))
    assert found.compute().id.tolist() == expected.id.tolist()


@pytest.mark.parametrize("number", [0, 5])
def test_a_partition_is_picked_by_its_number_though_dask_would_fuse_the_files(folder, number):
    found = fdr(dd.read_parquet(folder, columns=["id", "p"])).bh("p").partitions[number].compute()
    expected = fdr(pd.read_parquet(folder)).bh("p")[100 * number : 100 * number + 100]
    assert found.q_value.tolist() == expected.q_value.tolist()


def test_picked_partitions_pair_with_their_input_though_dask_fuses_its_files(folder):
    lazy = dd.read_parquet(folder, columns=["id", "p"])
    expected = fdr(pd.read_parquet(folder)).bh("p")[100:500].query("rejected")
    assert lazy[fdr(lazy).bh("p").rejected].partitions[1:5].compute().id.tolist() == expected.id.tolist()


def test_an_input_that_is_random_is_made_once_for_itself_and_its_result(folder):
    made = []

    def draw(part):
        made.append(len(part))
        return part.assign(p=np.random.default_rng(len(made)).random(len(part)) ** 9)

    lazy = dd.read_parquet(folder)
    lazy = lazy.map_partitions(draw, meta=pd.read_parquet(folder)[:0])
    found = lazy.assign(q=fdr(lazy).bh("p").q_value).compute()
    assert made == [100] * 6
    assert found.q.tolist() == fdr(found).bh("p").q_value.tolist()


@pytest.mark.parametrize(
    "call",
    [lambda v: v.bh("p"), lambda v: v.p_values("a", prefix="a_"), lambda v: v.pi0("p", over="key")],
    ids=["verb", "row by row", "report"],
)
def test_dask_s_own_guard_on_an_absolute_path_sees_through_a_result(folder, call):
    with pytest.raises(ValueError, match="Cannot overwrite a path that you are reading"):
        call(fdr(dd.read_parquet(folder))).to_parquet(folder, overwrite=True)
    assert len(pd.read_parquet(folder)) == ROWS
