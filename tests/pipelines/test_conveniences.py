"""Streaming, dates in hive keys, the order of labels, and advice for slips."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdr_frames
from fdr_frames import InputError
from fdr_frames._api.tasks.request import Request
from tests.conformance.harness import TABLES, clean_study

STUDY = clean_study()


def test_a_filter_passes_below_a_verb_that_works_row_by_row(monkeypatch):
    seen = []

    def run(self, columns, real=Request.run):
        seen.append(len(columns["statistic"]))
        return real(self, columns)

    table = pl.from_pandas(STUDY)
    expected = table.fdr.p_values("rank", name="new").filter(pl.col("id") < 10)
    monkeypatch.setattr(Request, "run", run)
    assert table.lazy().fdr.p_values("rank", name="new").filter(pl.col("id") < 10).collect().equals(expected)
    assert sum(seen) == 10


@pytest.mark.parametrize("day", [datetime.date(2026, 12, 2), datetime.datetime(2026, 12, 2), "2026-12-02"])
def test_a_hive_key_of_dates_can_be_compared_with_a_date(day, tmp_path):
    frame = STUDY.assign(day="2026-12-0" + (STUDY.id % 3 + 1).astype(str))
    frame.to_parquet(tmp_path / "in", partition_cols=["day"])
    plan = fdr_frames.scan(tmp_path / "in").bh("p", where=pl.col("day") >= day, over=pl.col("day").str.slice(0, 4))
    found = plan.collect().to_pandas().sort_values("id")
    np.testing.assert_array_equal(found.q_value, frame.fdr.bh("p", where=frame.day >= "2026-12-02").q_value)
    assert found.day.tolist() == frame.day.tolist()


LABELS = {
    "numbers as text": (["10", "X", "2", None, "1.5"], ["1.5", "2", "10", "X", None]),
    "ordered categories": (
        pd.Categorical(["mid", "high", "low"], ["low", "mid", "high"], True),
        ["low", "mid", "high"],
    ),
}


@pytest.mark.parametrize("backend", [name for name in TABLES if name != "duckdb"])
@pytest.mark.parametrize("name", LABELS)
def test_reports_keep_the_order_of_categories_and_sort_numbers_as_numbers(name, backend):
    labels, expected = LABELS[name]
    frame = STUDY.assign(key=pd.Series(labels).take(np.arange(600) % len(labels)).array)
    if name == "ordered categories" and backend in ("polars", "lazy", "streaming"):
        table = pl.from_pandas(frame).with_columns(pl.col("key").cast(pl.String).cast(pl.Enum(expected)))
        found = table.lazy().fdr.pi0("p", over="key").collect().to_pandas()
    else:
        found = TABLES[backend](frame, "pi0", {"over": "key"})
    assert [None if pd.isna(key) else key for key in found.key] == expected


@pytest.mark.parametrize("labels", [["10", "2", "X"], pd.Categorical(["a", "z", "m"], ["z", "a", "m"])])
def test_plots_do_too(labels):
    pytest.importorskip("matplotlib").use("agg")
    frame = STUDY.assign(key=pd.Series(labels).take(np.arange(600) % 3).array)
    legend = frame.fdr.plot.qq("p", group="key").get_legend()
    expected = frame.fdr.pi0("p", over="key").key.tolist()
    assert expected == [labels[1], labels[0], labels[2]]
    assert [text.get_text().split()[0].rstrip(":,") for text in legend.get_texts()][:3] == expected


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("holm", 'adjust(method="holm")'),
        ("Bonferroni", 'adjust(method="bonferroni")'),
        ("fdr_bh", ".fdr.bh(...)"),
        ("BH", ".fdr.bh(...)"),
        ("storey", 'adaptive(method="storey")'),
        ("lond", 'online(method="lond")'),
        ("ihw_by", 'ihw(method="by")'),
        ("multipletests", ".fdr.adjust(...)"),
        ("qvalu", "Did you mean 'qvalue'"),
    ],
)
def test_a_wrong_verb_gets_the_right_one(name, advice):
    with pytest.raises(AttributeError) as error:
        getattr(STUDY.fdr, name)
    assert advice in str(error.value)


def test_a_wrong_argument_gets_the_right_one():
    for argument, advice in {
        "by": "pass over=",
        "q": "Write alpha=",
        "method": r"adjust\(method=",
        "wher": "'where'",
    }.items():
        with pytest.raises(TypeError, match=advice):
            STUDY.fdr.bh("p", **{argument: "g"})
    with pytest.raises(InputError, match="pass over="):
        STUDY.fdr.pi0("p", by="g")
    with pytest.raises(AttributeError, match="needs a table"):
        pl.col("p").fdr.summary()


@pytest.mark.parametrize("slip", ["bon", "one", "non", "zzzzzz"])
def test_no_suggestion_is_to_make_no_correction(slip):
    with pytest.raises(InputError) as error:
        STUDY.fdr.adjust("p", method=slip)
    assert "none" not in str(error.value)
