"""The forms of `null`, and the verbs that make p-values, on every back end and as commands."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import fdr_frames
from fdr_frames import InputError, fdr, methods
from fdr_frames._cli import main
from tests.conformance.harness import TABLES, VALUES, _split_scan

RNG = np.random.default_rng(0)
T, NULL = RNG.normal(size=600) * np.resize([1, 1, 1, 1, 3], 600), RNG.normal(size=(600, 24))
NAMES = [f"perm_{index}" for index in range(24)]
WIDE = pd.DataFrame(NULL, columns=NAMES).assign(p=T, family=np.arange(600) % 2, keep=np.arange(600) % 9 > 0)
LISTED = WIDE.drop(columns=NAMES).assign(null=list(NULL))
EXPECTED = fdr(T).maxt(null=NULL)
same = np.testing.assert_array_equal


@pytest.mark.slow
@pytest.mark.parametrize("backend", TABLES)
def test_columns_a_pattern_and_lists_agree_on_every_table(backend):
    rows = {"over": "family", "where": "keep", "prefix": "new_"}
    for verb, options in [("maxt", {}), ("empirical_p", {}), ("empirical_p", {"pool": False})]:
        expected = getattr(WIDE.fdr, verb)("p", null=NULL, **options, **rows).filter(like="new_")
        for frame, null in [(WIDE, "perm_*"), (LISTED, "null")]:
            found = TABLES[backend](frame, verb, {"null": null, **options, **rows})
            pd.testing.assert_frame_equal(found.filter(like="new_"), expected, check_exact=True)
    found = TABLES[backend](WIDE, "empirical_null", rows | {"check": False})
    same(found.new_p, fdr(T).empirical_null(group=WIDE.family, where=WIDE.keep, check=False))


def test_the_other_forms():
    polars = pl.from_pandas(WIDE).with_columns(array=pl.Series(NULL))
    for null in (NAMES, WIDE.columns[:24], np.array(NAMES), WIDE[NAMES], np.asfortranarray(NULL), NULL.tolist()):
        same(WIDE.fdr.maxt("p", null=null).p_adjusted, EXPECTED)
    for null in (
        cs.starts_with("perm"),
        "array",
        polars.select(NAMES),
        NULL,
        ["perm_1*", "perm_2*", *NAMES[:1], *NAMES[3:10]],
    ):
        for frame in (polars, polars.lazy()):
            same(frame.fdr.maxt("p", null=null).lazy().collect()["p_adjusted"], EXPECTED)
    for null in (NAMES, "array", cs.starts_with("perm")):
        same(polars.select(pl.col("p").fdr.maxt(null=null))["p_adjusted"], EXPECTED)
    for null in (
        list(NULL.T),
        list(NULL),
        NULL.T.tolist(),
        LISTED.null,
        pa.table(dict(zip(NAMES, NULL.T, strict=True))),
        pa.array(list(NULL)),
    ):
        same(WIDE.p.fdr.maxt(null=null), EXPECTED)
    same(fdr(T.reshape(20, 30), axis=None).maxt(null=NULL.reshape(20, 30, 24)).ravel(), EXPECTED)
    same(pd.DataFrame(NULL).assign(t=T).fdr.maxt("t", null=range(24)).p_adjusted, EXPECTED)


@pytest.mark.parametrize("backend", VALUES)
def test_values_alone_get_the_p_values(backend):
    same(VALUES[backend](LISTED, "empirical_p", {"null": "null"}), fdr(T).empirical_p(null=NULL))
    same(VALUES[backend](LISTED, "empirical_null", {}), WIDE.fdr.empirical_null("p", name="new").new)


def test_rows_that_are_not_tested_may_hold_any_list():
    lists = [None, [1.0], [np.nan] * 24, *NULL[3:]]
    out = pd.DataFrame({"t": [np.nan] * 3 + list(T[3:]), "lists": lists}).fdr.maxt("t", null="lists")
    same(out.p_adjusted, [np.nan] * 3 + list(fdr(T[3:]).maxt(null=NULL[3:])))


@pytest.mark.parametrize(
    ("null", "message"),
    [
        (None, "null= is required"),
        (np.zeros((2, 3)), "2 values, but there are 3 rows"),
        (np.zeros((3, 0)), "shape"),
        ([[1, 2], [1], [1, 2]], "without 2 numbers.*row 2"),
        ([[1, 2], [1, 2], None], "without 2 numbers.*row 3"),
        (np.array([[1, 2], [3, np.nan], [1, 2]]), "missing number.*row 2"),
        (np.ma.masked_equal([[1, 2], [3, 9], [1, 2]], 9), "missing number.*row 2"),
        ([["x"], ["y"], ["z"]], "cannot be read as a number"),
        ([np.zeros(3)] * 3, "rows or its columns"),
        (["n", "gap"], "'gap' has 1 value missing.*row 3"),
        (["n", "n*"], "twice"),
        ("perm*", "No column matches"),
        ("text", "turned into text"),
    ],
)
def test_a_bad_matrix_is_refused(null, message):
    frame = pd.DataFrame({"t": [1, 2, 3], "n": [0, 0, 0], "gap": [0, 0, None], "text": ["[1, 2]"] * 3})
    with pytest.raises(InputError, match=message):
        frame.fdr.maxt("t", null=null)


def test_only_unpooled_p_values_split_a_family():
    same(
        _split_scan(LISTED, "empirical_p", {"null": "null", "pool": False, "name": "new"}).new,
        fdr(T).empirical_p(null=NULL, pool=False),
    )
    with pytest.raises(InputError, match="whole family at once"):
        _split_scan(LISTED, "empirical_p", {"null": "null", "name": "new"})


def test_a_scan_counts_the_numbers_in_a_list_however_they_are_stored(tmp_path):
    zeros = pa.FixedSizeListArray.from_arrays(np.zeros(2000 * 500, np.float32), 500)
    pq.write_table(pa.table({"t": np.ones(2000), "lists": zeros}), tmp_path / "in.parquet")
    with pytest.raises(InputError, match=r"take about 3\d MB"):
        fdr_frames.scan(tmp_path, memory_limit="8MB").maxt("t", null="lists").collect()


def test_the_matrix_is_worked_through_in_blocks():
    null = np.zeros((4000, 5000))
    tracemalloc.start()
    fdr(np.ones(4000)).maxt(null=null)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < null.nbytes / 2


def command(line):
    done = CliRunner().invoke(main, line.split())
    assert done.exit_code == 0, done.output
    return pl.read_csv(done.stdout_bytes).to_pandas() if done.stdout else None


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WIDE.to_csv("wide.csv", index=False)
    LISTED.to_parquet("lists.parquet", use_dictionary=False)
    same(command("maxt wide.csv --statistic p --null perm_*").p_adjusted, EXPECTED)
    command("maxt lists.parquet --statistic p --null null -o out.parquet")
    same(pd.read_parquet("out.parquet").p_adjusted, EXPECTED)
    found = command("empirical-p wide.csv --statistic p --null perm_* --no-pool --name new")
    same(found.new, fdr(T).empirical_p(null=NULL, pool=False))
    same(command("empirical-null wide.csv --z p --name new").new, fdr(T).empirical_null())
    counts = pd.DataFrame({"k": [9, 1, 4], "n": [9, 7, 8], "u": [0.1, 0.2, 0.3]})
    counts.to_csv("counts.csv", index=False)
    for line, expected in {
        "fisher --a k --b n --c 2 --d 90 --method by": counts.fdr.fisher("k", "n", 2, 90, method="by"),
        "binomial --successes k --trials n --rate 0.3": counts.fdr.binomial("k", "n", rate=0.3),
        "enrichment --overlap k --set-size n --n-drawn 20 --universe 1e3": counts.fdr.enrichment(
            "k", set_size="n", n_drawn=20, universe=1000
        ),
        "combine --p u --group n --method cauchy --weights k": counts.fdr.combine(
            "u", "n", method="cauchy", weights="k"
        ),
    }.items():
        pd.testing.assert_frame_equal(command(f"{line} counts.csv"), expected)


def test_the_paragraph_for_a_paper_follows_the_rule():
    assert "Döhler, Durand and Roquain" in methods.describe("binomial")
    assert "any dependence" in methods.describe("enrichment", method="by")
    assert "family-wise" in methods.describe("maxt", alternative="greater")
