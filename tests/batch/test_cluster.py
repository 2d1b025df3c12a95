"""The task graph on a real cluster of two worker processes, which these tests start."""

import os

import pandas as pd
import pytest

from fdr_frames import FdrWarning, InputError, fdr
from tests.batch.support import table

pytestmark = pytest.mark.slow

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(tmp_path_factory.mktemp("workers")),
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def frame():
    return table(120_000).select(["p", "group", "key"]).to_pandas().astype({"key": "string[pyarrow]"})


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("bh", {}),
        ("gbh", {"group": "group", "over": "key"}),
        ("two_level", {"group": "group", "over": "key"}),
        ("pi0", {"over": "key"}),
    ],
    ids=str,
)
def test_two_workers_give_the_in_memory_answer(client, frame, name, arguments):
    found = getattr(fdr(dd.from_pandas(frame, npartitions=6)), name)("p", **arguments).compute()
    pd.testing.assert_frame_equal(found, getattr(fdr(frame), name)("p", **arguments), check_exact=True)


def test_a_result_picks_its_input_s_rows_though_the_index_repeats(client, frame, tmp_path):
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path, write_index=False)
    lazy = dd.read_parquet(tmp_path)
    assert lazy[fdr(lazy).bh("p").rejected].compute().p.tolist() == frame[fdr(frame).bh("p").rejected].p.tolist()


def test_the_head_of_a_join_has_its_own_results(client, frame):
    rows = frame[:2000].assign(id=range(2000))
    joined = dd.from_pandas(rows, npartitions=4).merge(dd.from_pandas(rows[["id"]], npartitions=3), on="id")
    hits = joined[fdr(joined).bh("p").rejected].head(20)
    assert fdr(rows).bh("p").rejected[hits.id].tolist() == [True] * 20


def test_errors_and_warnings_reach_the_client(client):
    with pytest.raises(InputError, match="outside"):
        fdr(dd.from_pandas(pd.DataFrame({"p": [0.1, 7.0]}), 2)).bh("p").compute()

    def compute_and_listen():
        fdr(dd.from_pandas(pd.DataFrame({"p": ["0.1", "<0.2"]}), 2)).bh("p").compute()
        client.submit(int, pure=False).result()  # the warning travels apart from the result

    with pytest.warns(FdrWarning, match="bound"):
        compute_and_listen()


@pytest.mark.parametrize("step", ["work", "close"])
def test_killing_a_worker_midway_changes_nothing(client, frame, tmp_path, step):
    mark = tmp_path / "killed"

    class DieOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "memory" and f"fdr-{step}" in str(key):
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.wait_for_workers(2)
    client.register_plugin(DieOnce(), name=step)
    found = fdr(dd.from_pandas(frame, npartitions=6)).bh("p").compute()
    assert mark.exists()
    pd.testing.assert_frame_equal(found, fdr(frame).bh("p"), check_exact=True)
