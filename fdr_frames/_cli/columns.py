"""Matching the columns and labels that flags name to those of a table."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._api.declaring import Verb
from fdr_frames._cli import values
from fdr_frames._cli.where import Where
from fdr_frames._columns.choosing import Names
from fdr_frames._columns.column import is_text
from fdr_frames._columns.draws import matching
from fdr_frames._columns.patterns import any_is
from fdr_frames._engine.core.roles import Covariates, Draws, Flags, Labels
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._errors import InputError, unknown
from fdr_frames._files.column_types import typed
from fdr_frames._files.doubts import warn_of_twins
from fdr_frames._files.header import folded
from fdr_frames._files.loaded import Loaded
from fdr_frames._files.options import Options

_SPELLED = (Labels, Flags)  # the kinds of column that a verb gets as they are written, and not as numbers
# clusterProfiler and others give counts only as ratios: GeneRatio is overlap/n_drawn, and BgRatio set_size/universe.
_RATIO = r" *(\d+) */ *(\d+) *"
_PARTS_OF_RATIOS = dict.fromkeys(("overlap", "set_size", "successes"), r"\1")
_PARTS_OF_RATIOS |= dict.fromkeys(("n_drawn", "universe", "trials"), r"\2")


def resolved(verb: Verb, arguments: dict[str, Any], schema: pa.Schema) -> dict[str, Any]:
    """Return the arguments with columns spelled as in the table, and labels in their column's type."""
    names = schema.names
    found = dict(arguments)
    known = set(map(folded, names))
    for key in arguments.keys() & verb.roles.keys():
        if isinstance(value := arguments[key], str):
            found[key] = _column(value, names)
        elif isinstance(value, Where):
            found[key] = value.fit_to(names, lambda name: _column(name, names))
        elif isinstance(value, list):
            if isinstance(verb.roles[key].kind, Draws) and _is_file(value, names):
                found[key] = _vector_in(value[0])
                continue
            split = (item for text in value for item in ([text] if folded(text) in known else values.items([text])))
            if isinstance(verb.roles[key].kind, Draws):
                split = (name for item in split for name in matching(item, names))
            found[key] = [_column(item, names) for item in split]
            if isinstance(verb.roles[key].kind, Covariates) and len(found[key]) == 1:
                found[key] = found[key][0]  # as `covariate="x"`, in which even text counts by rank
    if verb.takes_several:
        first = found[verb.first.name]
        found[verb.first.name] = first[0] if len(first) == 1 else Names(first)
    types = [schema.field(name).type for name in found.get("group", []) if name in names]
    if isinstance(found.get("pi0"), dict):
        found["pi0"] = {_label(label, types): share for label, share in found["pi0"].items()}
    if isinstance(found.get("select"), list):
        found["select"] = [_label(label, types) for label in found["select"]]
    return found


def needed(verb: Verb, arguments: dict[str, Any], names: list[str]) -> dict[str, bool]:
    """Return those of a table's columns that the verb reads, and for each whether it needs their spelling."""
    used = list(_named(verb, resolved(verb, arguments, pa.schema((name, pa.string()) for name in names))))
    labels = {name for name, kind in used if isinstance(kind, _SPELLED)}
    read = {*(name for name, _ in used), *_earlier_results(verb, arguments, names)}
    return {name: name in labels for name in names if name in read}


def wanted(verb: Verb, arguments: dict[str, Any]) -> str | None:
    """Return a name that the header should hold, which helps the reader to find it."""
    first = arguments[verb.first.name]
    return first if isinstance(first, str) else first[0] if verb.takes_several else None


def working_table(verb: Verb, loaded: Loaded, options: Options, arguments: dict[str, Any]) -> pa.Table:
    """Return the table that the verb sees: the columns that it uses have the types that it needs."""
    used = list(_named(verb, arguments))
    numeric = [name for name, kind in used if not isinstance(kind, _SPELLED)]
    table = typed(loaded, options, [*numeric, *_earlier_results(verb, arguments, loaded.table.column_names)])
    for name, kind in used:
        if isinstance(kind, _SPELLED) and table[name].type == pa.string() and loaded.lines is not None:
            cells = _trimmed(table[name], options.missing)
            if isinstance(kind, Labels):
                cells = _as_keys(name, cells, loaded, options)
                warn_of_twins(name, cells, _simplified)
            table = table.set_column(table.column_names.index(name), name, cells)
    return table


def for_table(arguments: dict[str, Any], table: pa.Table) -> dict[str, Any]:
    """Return the arguments with values in place of comparisons, and of columns of ratios such as 65/12000."""
    found = {key: value.on(table) if isinstance(value, Where) else value for key, value in arguments.items()}
    for key, part in _PARTS_OF_RATIOS.items():
        name = arguments.get(key)
        if isinstance(name, str) and is_text(table[name].type) and any_is(table[name], _RATIO):
            found[key] = pl.Series(name, pc.replace_substring_regex(table[name], f"^{_RATIO}$", part))
    return found


def for_scan(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with expressions in place of comparisons."""
    return {key: value.expression() if isinstance(value, Where) else value for key, value in arguments.items()}


def _is_file(given: list[str], names: Sequence[str]) -> bool:
    return len(given) == 1 and given[0] not in names and os.path.isfile(given[0])


def _vector_in(path: str) -> Floats:
    try:
        with warnings.catch_warnings(action="ignore"):  # of an empty file
            values = np.loadtxt(path, ndmin=1, encoding="utf-8-sig")
    except ValueError as error:
        raise InputError(f"{path!r} must hold one number a line, with no header ({error}).") from None
    if values.ndim > 1 or not len(values):
        raise InputError(f"{path!r} must hold one number a line. Put a statistic for each test in the table itself.")
    return values


def _trimmed(cells: pa.ChunkedArray, missing: Sequence[str]) -> pa.ChunkedArray:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array(["", *missing])), None, cells)


def _as_keys(name: str, cells: pa.ChunkedArray, loaded: Loaded, options: Options) -> pa.ChunkedArray:
    """Return labels that are alike, or missing, where `read` makes them so. Each keeps its first spelling."""
    spellings = pc.unique(cells)
    values = typed(replace(loaded, table=pa.table({name: spellings})), options)[name].combine_chunks()
    keys = spellings.take(pc.index_in(values, values, skip_nulls=True))
    return cells if keys.equals(spellings) else keys.take(pc.index_in(cells, spellings))


def _simplified(labels: pa.Array) -> pa.Array:
    return pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(labels, "NFKD")), ".")


def _earlier_results(verb: Verb, arguments: dict[str, Any], names: Sequence[str]) -> list[str]:
    """Return the columns that a verb reads without being given their names."""
    if verb.also_reads:
        return [name for name in verb.also_reads(verb.defaults | arguments, names).values() if isinstance(name, str)]
    prefix = arguments.get("prefix", "")
    return [prefix + name for name in ("q_value", "p_adjusted", "level", "rejected") if verb.name == "summary"]


def _named(verb: Verb, arguments: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield each column that the arguments name, with the kind of its role."""
    for key, role in verb.roles.items():
        if isinstance(value := arguments.get(key), str | list):
            yield from ((name, role.kind) for name in ([value] if isinstance(value, str) else value))
        elif isinstance(value, Where):
            yield from ((name, None) for name in value.columns)


def _column(name: str, names: Sequence[str]) -> str:
    matches = [each for each in names if each == name] or [each for each in names if folded(each) == folded(name)]
    if len(matches) > 1:
        raise InputError(f"Several columns match {name!r}: {', '.join(map(repr, matches))}.")
    if not matches:
        raise unknown("column", name, names)
    return matches[0]


def _label(text: str, types: Sequence[pa.DataType]) -> Any:
    if len(types) != 1:
        raise InputError("Labels in --pi0 and --select need exactly one --group column.")
    kind = types[0].value_type if pa.types.is_dictionary(types[0]) else types[0]
    try:
        return pa.scalar(text).cast(kind).as_py()
    except pa.ArrowException:
        raise InputError(f"{text!r} is not a label of the --group column, which holds {kind}.") from None
