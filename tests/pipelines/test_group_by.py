"""A verb on a group-by, or in a window, is that verb with `over=`."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_frame_equal

from fdr_frames import InputError, fdr
from fdr_frames._api.tasks.request import Request
from tests.conformance.harness import clean_study, every_verb, first_column
from tests.support import caught, quiet

STUDY = clean_study(900).assign(
    family=lambda frame: pd.Categorical(frame.family.mask(frame.id % 7 == 0), ["c", "unused", "a", "b"]),
    site=lambda frame: np.where(frame.id % 5 == 0, np.nan, frame.id % 2),
)
STUDY.index = STUDY.id.to_numpy() % 11
KEYS = ["family", "site"]
TABLE = pl.from_pandas(STUDY)


@pytest.mark.slow
@every_verb
def test_each_verb_on_a_group_by_equals_over(case):
    frame, first = case.inputs(STUDY), first_column(case.verb)

    def call(accessor, **options):
        with quiet():
            return getattr(accessor, case.verb)(first, **case.options, **options)

    expected = call(frame.fdr, over=KEYS)
    pd.testing.assert_frame_equal(call(frame.groupby(KEYS, dropna=False, observed=True).fdr), expected)

    has_keys = frame[KEYS].notna().all(axis=1).to_numpy()
    found = call(fdr(frame.groupby(KEYS, observed=False)))
    pd.testing.assert_frame_equal(found[has_keys], call(frame[has_keys].fdr, over=KEYS))
    assert found[case.first][~has_keys].isna().all()
    assert not found.rejected[~has_keys].any()

    table = pl.from_pandas(frame)
    assert_frame_equal(call(table.group_by(*KEYS).fdr), call(table.fdr, over=KEYS))


@pytest.mark.parametrize(("sort", "observed", "dropna", "as_index"), list(itertools.product([True, False], repeat=4)))
def test_groupers_that_are_values_keep_their_labels_in_a_report(sort, observed, dropna, as_index):
    options = {"sort": sort, "observed": observed, "dropna": dropna, "as_index": as_index}
    frame = STUDY.dropna(subset=KEYS) if dropna else STUDY
    for keys in (KEYS, KEYS[:1]):
        grouped = STUDY.groupby([STUDY[key].copy() for key in keys], **options)
        expected = (STUDY.dropna(subset=keys) if dropna else frame).fdr.pi0("p", over=keys)
        pd.testing.assert_frame_equal(grouped.fdr.pi0("p"), expected)


def test_a_column_of_a_group_by_gives_a_series_on_the_index():
    found = STUDY.groupby("family", observed=True)["p"].fdr.bh()
    expected = STUDY.fdr.bh("p", over="family").q_value.where(STUDY.family.notna().to_numpy())
    pd.testing.assert_series_equal(found, expected)


def test_grouping_by_month_function_and_level_keeps_the_order_of_the_rows():
    frame = STUDY.assign(day=pd.Timestamp("2026-01-01") + pd.to_timedelta(STUDY.id * 37 % 80, "D"))
    groupers = [
        ({"by": pd.Grouper(key="day", freq="MS")}, frame.day.dt.month),
        ({"by": lambda label: label % 2}, frame.index % 2),
        ({"level": 0}, frame.index),
    ]
    for how, keys in groupers:
        expected = frame.fdr.bh("p", over=np.asarray(keys))
        pd.testing.assert_frame_equal(frame.groupby(**how).fdr.bh("p"), expected)
        pd.testing.assert_series_equal(frame.groupby(**how)["p"].fdr.bh(), expected.q_value)


def test_an_error_names_the_row_as_the_frame_counts_it():
    frame = pd.DataFrame({"g": [None, "a", "a"], "p": [0.5, 0.5, 7]})
    with pytest.raises(InputError, match="in row 3"):
        frame.groupby("g").fdr.bh("p")


def test_a_group_by_that_hides_its_keys_names_over():
    hidden = [TABLE.lazy().group_by("g"), TABLE.group_by_dynamic("id", every="9i"), TABLE.to_arrow().group_by("g")]
    for grouped in hidden:
        with pytest.raises(InputError, match="over="):
            fdr(grouped)
    with pytest.raises(InputError, match="over="):
        hidden[0].fdr.bh("p")


WINDOWS = {
    "plain": (pl.col("p").fdr.bh(), ["family", "site"]),
    "renamed": (pl.col("p").fdr.adaptive().alias("q"), [pl.col("id") % 3]),
    "a struct as the key": (pl.col("p").fdr.bh(), [pl.struct("g", "site")]),
    "an argument worked out in each family": (pl.col("p").fdr.bh(where=pl.col("w") > pl.col("w").median()), ["g"]),
    "with over= too": (pl.col("p").fdr.bh(over="g"), ["family"]),
    "by position": (pl.col("p").fdr.accumulate(check=False), ["g"]),
    "several columns": (cs.by_name("p", "p2").fdr.bh(), ["family"]),
}


@pytest.mark.parametrize("name", WINDOWS)
def test_a_window_gives_what_polars_would_in_no_more_calls_than_without_it(name, monkeypatch):
    expression, keys = WINDOWS[name]
    table, calls = TABLE.with_columns(p2=pl.col("p") ** 2), []
    expected = table.select(pl.Expr.over(expression, *keys))
    monkeypatch.setattr(Request, "run", lambda self, *rest, run=Request.run: calls.append(1) or run(self, *rest))
    assert_frame_equal(table.select(expression.over(*keys)), expected)
    in_windows = len(calls)
    table.select(expression)
    assert in_windows == len(calls) - in_windows <= expected.width**2  # polars 1 repeats a selection for each column


def test_other_windows_are_left_to_polars():
    q = pl.col("p").fdr.bh()
    expected = TABLE.fdr.bh("p", over="g")
    assert TABLE.select((q <= 0.05).over("g")).to_series().equals(expected["rejected"])
    for window in (q.over("g", order_by="w"), q.over(cs.by_name("g")), pickle.loads(pickle.dumps(q)).over("g")):
        assert TABLE.select(window).to_series().equals(expected["q_value"])


def test_a_window_warns_once_for_each_cause():
    table = pl.DataFrame({"p": ["<0.001", "0.2", "0.7"] * 50, "g": np.arange(150) // 3})
    with caught() as messages:
        table.select(pl.col("p").fdr.bh().over("g"))
    assert len(messages) == 1


def test_reports_as_expressions_give_one_number():
    p = pl.col("p")
    found = TABLE.group_by("g").agg(p.fdr.pi0(method="storey"), p.fdr.combine(method="cauchy", weights="w")).sort("g")
    assert found["pi0"].equals(TABLE.fdr.pi0("p", "storey", over="g")["pi0"])
    assert found["p"].equals(TABLE.fdr.combine("p", "g", method="cauchy", weights="w")["p"])
    assert TABLE.select(p.fdr.pi0(method="storey").over("g")).n_unique() == 2
    assert TABLE.lazy().select(p.fdr.pi0()).collect().item() == TABLE.fdr.pi0("p")["pi0"].item()
    assert TABLE.select((-p.log10()).fdr.combine(scale="-log10")).columns == ["neg_log10_p"]
