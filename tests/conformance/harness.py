"""Every registered procedure, and every back end, behind one way to call them.

A procedure joins by being registered: its name is in `methods.catalogue()`. One that does not start from p also needs
a line in `OTHER_EVIDENCE`.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.special import ndtri

import fdr_frames
from fdr_frames import fdr, methods
from fdr_frames._api.declaring import VERBS, Purpose
from tests.support import p_of

P_VERBS = [name for name, verb in VERBS.items() if verb.purpose is Purpose.TEST and verb.first.name == "p"]
# The study's column for each argument that a verb needs, or that is worth giving it.
STUDY_COLUMNS = {"group": "g", "order": "rank"}
# For a verb that does not start from p: its first column, which stays in "p", and any others, made from the study's p.
OTHER_EVIDENCE = {
    "ebh": lambda p: {"p": 1 / p.abs()},
    "decoy": lambda p: {"p": np.abs(ndtri(p)), "decoy": p >= 0.5},
    "knockoff": lambda p: {"p": -ndtri(p)},
    "fisher": lambda p: {"count": (a := _count(p)), "b": 20 - a, "c": 2 + (p < 1e-3), "d": 18},
    "binomial": lambda p: {"count": 15 + _count(p), "trials": 30 + (p < 1e-3)},
    "enrichment": lambda p: {"count": _count(p), "set_size": 20 + (p < 1e-3), "n_drawn": 50, "universe": 500},
    "maxt": lambda p: {"p": (t := _count(p)), "null": [4 * np.sin(np.arange(24) + each) for each in t]},
}
NARROW_RANGE = {"wo", "clfdr"}  # `clean_study` is too small for them, and gbh would stand in
ADDS_P = {"fisher", "binomial", "enrichment"}  # so their first column is "count"


def _count(p):
    return np.floor(np.minimum(-3 * ndtri(p / 2), 15)) + 0.0


def first_column(verb):
    return "count" if verb in ADDS_P else "p"


class Case(NamedTuple):
    name: str
    verb: str
    options: dict

    @property
    def first(self):
        return VERBS[self.verb].q_name

    def inputs(self, frame):
        """Return the frame with the columns that the verb reads."""
        with np.errstate(all="ignore"):
            given = frame.assign(**OTHER_EVIDENCE[self.verb](frame.p)) if self.verb in OTHER_EVIDENCE else frame
        return given.drop(columns="p") if self.verb in ADDS_P else given


def _case(name, verb, **more):
    declared = VERBS[verb]
    options = {declared.choice: name} if declared.choice else {}
    options |= {key: column for key, column in STUDY_COLUMNS.items() if key in declared.roles}
    options |= {key: key for key in declared.needs if key not in options}
    options |= {"check": False} if verb in NARROW_RANGE else {}
    return Case("-".join([name, *more]), verb, options | more)


CASES = [
    *(_case(entry.name, entry.verb) for entry in methods.catalogue().itertuples()),
    Case("bh-verb", "bh", {}),
    _case("bh", "bh", weights="w"),
    _case("mixture", "gmk", covariate="w"),
    _case("gbh", "gbh", pi0="lowest_slope_2000"),
]
ONE_FOR_EACH_VERB = list({case.verb: case for case in reversed(CASES)}.values())


def _each(cases, label):
    return pytest.mark.parametrize("case", list(cases), ids=lambda case: getattr(case, label))


every_case, every_verb = _each(CASES, "name"), _each(ONE_FOR_EACH_VERB, "verb")
every_p_case = _each((case for case in CASES if case.verb in P_VERBS), "name")
every_p_verb = _each((case for case in ONE_FOR_EACH_VERB if case.verb in P_VERBS), "verb")


def clean_study(m=600, seed=0):
    """Three families of unequal size, each with plenty to find, so that no procedure has cause to warn."""
    rng = np.random.default_rng(seed)
    g = rng.integers(2, size=m)
    is_signal = rng.random(m) < np.where(g, 0.6, 0.35)
    return pd.DataFrame(
        {
            "id": np.arange(m),
            "p": p_of(rng, is_signal, 3.5),
            "g": np.array(["low", "high"])[g],
            "family": rng.choice(["a", "b", "c"], m, p=[0.4, 0.3, 0.3]),
            "rank": (rng.normal(size=m) - 5 * is_signal).round(1),
            "w": rng.exponential(size=m),
        }
    )


def _table(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def _in_chunks(frame):
    return pa.Table.from_batches(_table(frame).to_batches(max_chunksize=97), _table(frame).schema)


def _on_frame(make, finish):
    return lambda frame, verb, options: finish(getattr(make(frame), verb)(first_column(verb), **options))


def _parquet(frame, verb, options, memory_limit="1GB"):
    with tempfile.TemporaryDirectory() as folder:
        for index, part in enumerate([_table(frame)[: len(frame) // 3], _table(frame)[len(frame) // 3 :]]):
            pq.write_table(part, Path(folder) / f"{index}.parquet", row_group_size=150)
        result = getattr(fdr_frames.scan(folder, memory_limit=memory_limit), verb)(first_column(verb), **options)
        return (result if isinstance(result, pa.Table) else result.collect()).to_pandas()


def _split_scan(frame, verb, options):
    """Run a scan with room for about a hundred rows, so that every family of `clean_study` is split."""
    return _parquet(frame, verb, options, "12kB")


def _dask(frame):
    with pytest.importorskip("dask").config.set({"dataframe.convert-string": "null" not in frame}):  # keep its lists
        return fdr(pytest.importorskip("dask.dataframe").from_pandas(frame.reset_index(drop=True), npartitions=3))


def _duckdb(frame):
    return fdr(pytest.importorskip("duckdb").from_arrow(_table(frame)))


def _polars(frame):
    return pl.from_arrow(_in_chunks(frame), rechunk=False)


TABLES = {
    "pandas": _on_frame(lambda frame: frame.fdr, lambda out: out.reset_index(drop=True)),
    "polars": _on_frame(lambda frame: _polars(frame).fdr, pl.DataFrame.to_pandas),
    "lazy": _on_frame(lambda frame: _polars(frame).lazy().fdr, lambda out: out.collect(engine="in-memory").to_pandas()),
    "streaming": _on_frame(
        lambda frame: _polars(frame).lazy().fdr, lambda out: out.collect(engine="streaming").to_pandas()
    ),
    "arrow": _on_frame(lambda frame: fdr(_in_chunks(frame)), pa.Table.to_pandas),
    "duckdb": _on_frame(_duckdb, pa.Table.to_pandas),
    "parquet": _parquet,
    "dask": _on_frame(_dask, lambda out: out.compute(scheduler="sync").reset_index(drop=True)),
}
RUNNERS = TABLES | {"split scan": _split_scan}


def _on_values(convert):
    def call(frame, verb, options):
        columns = [name for name, spec in options.items() if name in VERBS[verb].roles and isinstance(spec, str)]
        values = options | {name: convert(frame[options[name]]) for name in columns}
        given = convert(frame[first_column(verb)])
        result = getattr(fdr(given), verb)(**values)
        assert type(result) is type(given)
        return np.array(result, float)

    return call


def _expression(frame, verb, options):
    return _polars(frame).select(getattr(pl.col(first_column(verb)).fdr, verb)(**options)).to_series().to_numpy()


VALUES = {
    "pandas series": _on_values(lambda column: column),
    "polars series": _on_values(pl.from_pandas),
    "array": _on_values(lambda column: column.to_numpy()),
    "list": _on_values(lambda column: column.tolist()),
    "expression": _expression,
}
every_table = pytest.mark.parametrize("backend", TABLES)
every_backend = pytest.mark.parametrize("backend", [*TABLES, *VALUES])


def result(case, frame, backend="pandas", **options):
    """Return the verb's result as a pandas frame, with the study's own columns."""
    given = case.inputs(frame)
    out = RUNNERS[backend](given, case.verb, case.options | options)
    if given is frame:
        return out
    new = out.columns[len(given.columns) :].drop("p", errors="ignore")
    return out.assign(p=frame.p.to_numpy())[[*frame.columns, *new]]


def q_values(case, frame, backend="pandas", **options):
    if backend in VALUES:
        return VALUES[backend](case.inputs(frame), case.verb, case.options | options)
    return result(case, frame, backend, **options)[case.first].to_numpy(float, na_value=np.nan)
