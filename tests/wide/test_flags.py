"""Repeated flags, `--p` with several columns, and `--where` with comparisons."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fdr_frames import read
from fdr_frames._cli import main
from tests.files.test_command import frame, refusal, run
from tests.wide.support import wide_study

STUDY = wide_study()
PLINK = pd.DataFrame(
    {
        "CHR": ["1", "2", "22", "X", "1", "2"],
        "TEST": ["ADD", "ADD", "ADD", "ADD", "AGE", None],
        "maf": [0.01, 0.2, np.nan, 0.3, 0.4, 0.005],
        "n": [10, 20, 30, 40, 50, 60],
        "ok": [True, False, True, True, True, True],
        "n>30": [True, True, False, False, False, False],
        "Pr(>|t|)": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5],
        "P": [0.01, 0.2, 0.3, 0.6, 0.8, 0.9],
    }
)
ROUTES = ["in.csv -o out.csv", "in.xlsx -o out.csv", "in.parquet -o out.csv", "in.parquet -o out.parquet"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through(route, table, flags):
    source, _, output = route.split()
    if source == "in.xlsx":
        pytest.importorskip("openpyxl")
    if not Path(source).exists():
        getattr(table, {"in.csv": "to_csv", "in.xlsx": "to_excel", "in.parquet": "to_parquet"}[source])(
            source, index=False
        )
    said = run(f"bh {route} --overwrite {flags}").stderr
    return read(output).to_pandas(), said


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
def test_several_p_columns(route):
    for flags, pool in [("--p a --p B", False), ("--p a,b --pool", True)]:
        (found, said), expected = through(route, STUDY, flags), STUDY.fdr.bh(["a", "b"], pool=pool)
        assert list(found.columns) == list(expected.columns)
        np.testing.assert_allclose(found.b_q_value, expected.b_q_value)
        a, b = expected.a_rejected.sum(), expected.b_rejected.sum()
        how = "pooled" if pool else "tested apart"
        assert said.endswith(
            f"bh: {a + b} of 465 tests rejected at alpha = 0.05, in 2 columns {how}; 15 cells not tested.\n"
            f"  a: {a} of 240\n  b: {b} of 225\n"
        )
    found, _ = through(route, STUDY, "--p a --p b --pool --only-rejected --prefix x_ --name q")
    np.testing.assert_allclose(found.x_a_q, expected.a_q_value[expected.a_rejected | expected.b_rejected])


def test_names_that_are_numbers_or_hold_commas():
    Path("in.csv").write_text('gene,2020,2021,"a,b"\nx,0.01,0.5,0.2\ny,0.04,0.7,0.9\n')
    assert frame(run("bh in.csv --p 2020 --p 2021 --header-line 1"))["2020_q_value"].tolist() == [0.02, 0.04]
    assert frame(run("bh in.csv --p a,b --header-line 1")).q_value.tolist() == [0.4, 0.9]


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
def test_comparisons_choose_the_rows(route):
    for flags, rows in {
        "TEST=ADD": [0, 1, 2, 3],
        "'test != ADD'": [4],
        "'maf>0.01'": [1, 3, 4],
        "'maf!=0.2'": [0, 3, 4, 5],
        "'maf<=1e-2'": [0, 5],
        "\"TEST=='ADD'\" --where 'n>=20' --where ok": [2, 3],
        "'CHR<22' --where CHR!=X --where 'n<59.5'": [0, 1, 4],
        "ok=false": [1],
        "'n>30'": [0, 1],
        "'Pr(>|t|)>5'": [4, 5],
    }.items():
        found, _ = through(route, PLINK, f"--p P --where {flags}")
        assert np.flatnonzero(found.q_value.notna()).tolist() == rows, flags
        assert list(found.columns) == [*PLINK.columns, "q_value", "rejected"]
    assert "Warning: No row meets --where 'TEST=add'" in through(route, PLINK, "--p P --where TEST=add -q")[1]
    assert refusal(f"bh {route} --overwrite --p P --where 'CHR<23'").endswith("as in 'CHR!=X'.\n")


def test_a_report_takes_comparisons():
    PLINK.to_csv("in.csv", index=False)
    PLINK.to_parquet("in.parquet")
    for source in ("in.csv", "in.parquet"):
        assert frame(run(f"combine {source} --p P --group TEST --where 'n<35'")).n_tests[0] == 3


def test_the_value_is_read_in_the_type_of_the_column():
    days = [dt.datetime(2024, 1, day) for day in (1, 2, 3)]
    table = {
        "single": pa.array([0.005, 0.01, 0.02], pa.float32()),
        "large": [2**60, 2**60 + 1, 2**60 + 2],
        "byte": pa.array([None, 2, 3], pa.uint8()),
        "money": [Decimal("0.10"), Decimal("0.20"), None],
        "day": [each.date() for each in days],
        "time": pd.to_datetime(days).tz_localize("Asia/Tokyo"),
        "iso": ["2024-01-01", "2024-01-02", "NA"],
        "kind": pd.Categorical(["a<b", " c", None]),
    }
    pq.write_table(pa.table(table | {"p": [0.2, 0.5, 0.9]}), "in.parquet")
    for text, rows in {
        "single>=0.01": [1, 2],
        f"large={2**60 + 1}": [1],
        "byte<1000": [1, 2],
        "money=0.2": [1],
        "day>2024-01-01": [1, 2],
        "time=2024-01-02": [1],
        "time<2024-01-01T16:00Z": [0, 1],
        "iso>=2024-01-02": [1],
        'kind="a<b"': [0],
        "kind=c": [1],
    }.items():
        assert np.flatnonzero(frame(run(f"bh in.parquet --p p --where '{text}'")).q_value.notna()).tolist() == rows, (
            text
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mfa>0.01", "Did you mean 'maf'"),
        ("maf>", "is not one comparison"),
        ("maf=>0.1", "is not one comparison"),
        ("TEST=ADD and maf>0.01", "repeat the flag"),
        ("maf>0,01", "which holds numbers"),
        ("maf>n", "which holds numbers"),
        ("TEST>ADD", "which holds text"),
        ("ok>0", "=true or =false"),
        ('maf>open("made", "w")', "which holds numbers"),
    ],
)
def test_a_bad_condition_is_explained(text, message):
    PLINK.to_csv("in.csv", index=False)
    assert message in refusal(f"bh in.csv --p P --where '{text}'")
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def commands(group, start=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if isinstance(command, click.Group) else [(start + name, command)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "command"), list(commands(main)), ids=dict(commands(main)))
def test_every_flag_counts_all_its_repeats_or_is_refused(name, command):
    for option in command.params:
        if not isinstance(option, click.Option):
            continue
        if option.multiple:
            both = option.process_value(click.Context(command), ("0.25", "0.5"))
            assert len(getattr(both, "texts", both)) == 2
        elif option.secondary_opts or not option.is_flag:
            twice = (
                [option.opts[0], *option.secondary_opts] if option.is_flag else [f"{each} 1" for each in option.opts]
            )
            assert "is given 2 times" in refusal(f"{name} in.csv {twice[0]} {twice[-1]}")


def test_repeats_in_other_spellings():
    PLINK.to_csv("in.csv", index=False)
    assert "--n-tests is given 2 times" in refusal("bh in.csv --p P --n-tests 9 --n_tests=10")
    assert "--p is given 2 times, but pi0 takes it once" in refusal("pi0 in.csv --p P --p maf")
    assert "--where CONDITION" in run("bh -h").stdout
    assert run("bh in.csv --p P -q --quiet --prefix --name --name q").stderr == ""
