"""A result remembers how it was made, and a record that no longer fits gives no wrong number."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from scipy.special import ndtri

import fdr_frames
from fdr_frames import FdrWarning, InputError, fdr, methods
from fdr_frames._cli import main
from tests.conformance.harness import clean_study, every_case, first_column
from tests.support import forgotten, quiet

STUDY = clean_study().assign(effect=lambda frame: -ndtri(frame.p / 2), keep=lambda frame: frame.id % 9 > 0)
SETTINGS = {"alpha": 0.1, "over": "family", "where": "keep"}


def as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


@pytest.mark.slow
def test_pandas_arrow_a_scan_and_the_command_keep_the_same_record(tmp_path):
    pq.write_table(as_arrow(STUDY), tmp_path / "in.parquet")
    STUDY.to_csv(tmp_path / "in.csv", index=False)
    plan = fdr_frames.scan(tmp_path / "in.parquet", memory_limit="12kB").bh("p", alpha=0.1, over="family")
    plan.write(tmp_path / "scan.parquet")
    flags = ["--p", "p", "--alpha", "0.1", "--over", "family", "-o", str(tmp_path / "command.parquet")]
    assert CliRunner().invoke(main, ["bh", str(tmp_path / "in.csv"), *flags]).exit_code == 0
    result = STUDY.fdr.bh("p", alpha=0.1, over="family")
    tables = [fdr(as_arrow(STUDY)).bh("p", alpha=0.1, over="family"), plan.collect()]
    tables += [pq.read_table(tmp_path / f"{name}.parquet") for name in ("scan", "command")]

    record = json.loads(result.attrs["fdr_frames"])
    assert (record["verb"], record["version"], record["settings"]["alpha"]) == ("bh", fdr_frames.__version__, 0.1)
    assert (record["n_tests"], record["n_rejected"]) == (600, result.rejected.sum())
    for table in tables:
        assert json.loads(table.schema.metadata[b"fdr_frames"]) == record
    for source in (plan, fdr_frames.scan(tmp_path / "scan.parquet"), fdr(tables[0])):
        pd.testing.assert_frame_equal(source.summary().to_pandas(), result.fdr.summary(), check_dtype=False)
    assert methods.describe(fdr_frames.scan(tmp_path / "scan.parquet")) == methods.describe(result)
    assert not STUDY.attrs


def test_summary_and_intervals_take_their_settings_from_the_result():
    result = STUDY.fdr.bh("p", prefix="a_", **SETTINGS)
    expected = forgotten(result).fdr.summary("p", prefix="a_", **SETTINGS)
    pd.testing.assert_frame_equal(result.fdr.summary(), expected)
    grouped = STUDY.groupby("family").fdr.bh("p", prefix="a_", alpha=0.1, where="keep")
    pd.testing.assert_frame_equal(grouped.fdr.summary(), expected)
    expected = forgotten(result).fdr.intervals("effect", se=1, selected="a_rejected", prefix="a_", **SETTINGS)
    pd.testing.assert_frame_equal(result.fdr.intervals("effect", se=1), expected)


def test_a_part_of_a_family_gets_no_expected_false():
    result = STUDY.assign(half=STUDY.id % 2, day="Monday").fdr.bh("p")
    for ask in (lambda: result.fdr.summary(over="half"), result.groupby("half").fdr.summary):
        with pytest.warns(FdrWarning, match=r"not for each of these parts.*bound\(group=\)"):
            parts = ask()
        assert parts.expected_false.isna().all()
        assert parts.n_rejected.tolist() == result.fdr.bound(group="half").n_selected.tolist()
    assert result.fdr.summary(over="day").expected_false[0] == pytest.approx(0.05 * result.rejected.sum())


def test_bound_takes_p_and_its_scale_from_the_result():
    result = STUDY.assign(lp=-np.log10(STUDY.p)).fdr.bh("lp", scale="-log10")
    pd.testing.assert_frame_equal(result.fdr.bound(), result.fdr.bound("p"))


def test_what_is_given_wins():
    result = STUDY.fdr.bh("p", **SETTINGS)
    expected = forgotten(result).fdr.intervals("effect", se=1, alpha=0.2)
    pd.testing.assert_frame_equal(result.fdr.intervals("effect", se=1, alpha=0.2, over=[]), expected)


@pytest.mark.parametrize("options", [{"where": "keep"}, {"n_tests": 5000}, {"over": "half"}])
def test_the_hits_alone_still_know_the_number_of_tests(options):
    result = STUDY.assign(half=STUDY.id % 2).fdr.bh("p", **options)
    hits = result[result.rejected]
    expected = result.fdr.intervals("effect", se=1)[result.rejected]
    pd.testing.assert_frame_equal(hits.fdr.intervals("effect", se=1), expected)
    columns = ["n_tests", "n_rejected", "expected_false", "ci_level"]
    pd.testing.assert_frame_equal(hits.fdr.summary()[columns], result.fdr.summary()[columns])
    assert methods.describe(hits) == methods.describe(result)


def test_a_whole_family_may_be_picked_out():
    result = STUDY.fdr.bh("p", **SETTINGS)
    pd.testing.assert_frame_equal(result[result.family == "a"].fdr.summary(), result.fdr.summary()[:1])


def test_a_filter_that_hides_the_sizes_or_some_discoveries_gives_no_number_for_them():
    result = STUDY.fdr.bh("p", **SETTINGS)
    some = result[result.w > 1]
    with pytest.warns(FdrWarning, match="ci_level and expected_false cannot be known"):
        assert some.fdr.summary()[["ci_level", "expected_false"]].isna().all(axis=None)
    with pytest.raises(InputError, match=r"Rows have been taken out.*n_tests="):
        some.fdr.intervals("effect", se=1)
    assert some.fdr.intervals("effect", se=1, n_tests=300).ci_level.notna().any()
    with pytest.warns(FdrWarning, match="gives no counts"):
        assert "We tested" not in methods.describe(some)


def test_the_counts_of_one_result_are_not_applied_to_several():
    parts = [fdr(as_arrow(rows)).bh("p", over="family") for _, rows in STUDY.groupby("family")]
    joined = pa.concat_tables(parts)
    assert fdr(joined).summary().equals(fdr(joined.replace_schema_metadata()).summary("p", over="family"))
    with pytest.warns(FdrWarning, match="gives no counts"):
        assert "We tested" not in methods.describe(joined)


def test_families_that_the_table_no_longer_shows_must_be_given_again():
    for result in (STUDY.fdr.bh("p", over=STUDY.id % 2), STUDY.fdr.bh("p", over="family").drop(columns="family")):
        with pytest.raises(InputError, match="Pass the same over="):
            result.fdr.intervals("effect", se=1)


@pytest.mark.parametrize("text", ["", "[1]", '{"verb": "bh"}', 7, "[" * 10**5])
def test_a_damaged_record_is_passed_over(text):
    result = STUDY.fdr.bh("p")
    expected, result.attrs["fdr_frames"] = result.fdr.summary(), text
    pd.testing.assert_frame_equal(result.fdr.summary("p"), expected)


def test_values_are_never_stored():
    result = STUDY.fdr.bh(STUDY.p.tolist(), over=STUDY.family.replace("a", "a secret").to_numpy())
    assert "secret" not in result.attrs["fdr_frames"]
    assert len(result.attrs["fdr_frames"]) < 600


@every_case
def test_describing_a_result_is_describing_its_call(case):
    first = first_column(case.verb)
    with quiet():
        result = getattr(case.inputs(STUDY).fdr, case.verb)(first, alpha=0.1, **case.options)
    counts = {"n_total": int(result[case.first].count()), "n_rejected": int(result.rejected.sum())}
    assert methods.describe(result) == methods.describe(case.verb, alpha=0.1, **counts, **case.options)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("adaptive", {"method": methods.Storey(lam=0.3)}),
        ("adjust", {"method": methods.Shape(lambda u: 1 / u)}),
        ("accumulate", {"order": "rank", "h": methods.SeqStep(c=3)}),
        ("gbh", {"group": "g", "pi0": {"low": 0.6, "high": 0.4}}),
        ("gmk", {"covariate": ["w", "g"], "model": methods.Mixture(shifts=np.arange(4))}),
    ],
)
def test_values_from_methods_are_remembered(verb, options):
    with quiet():
        result = getattr(STUDY.fdr, verb)("p", **options)
    assert methods.describe(result) == methods.describe(verb, n_total=600, n_rejected=result.rejected.sum(), **options)


def test_a_chain_is_described_by_its_last_test_and_its_intervals():
    chain = STUDY.fdr.adjust("p", method="holm", prefix="holm_").fdr.bh("p").fdr.intervals("effect", se=1)
    text = methods.describe(chain)
    assert ("Holm" in text, "false coverage" in text, text.count("References")) == (False, True, 1)
    assert "Holm's step-down" in methods.describe(chain, prefix="holm_")
    assert f"rejected {chain.rejected.sum()}." in methods.describe(STUDY.p.fdr.bh())


def test_polars_has_no_record():
    with pytest.raises(InputError, match="polars and Dask keep none"):
        methods.describe(pl.from_pandas(STUDY).fdr.bh("p"))
