"""Matching the columns and labels that flags name to those of a table."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._api.declaring import Verb
from fdr_frames._base.errors import InputError, unknown, warn
from fdr_frames._cli import values
from fdr_frames._cli.where import Where
from fdr_frames._columns.choosing import Names
from fdr_frames._columns.draws import matching
from fdr_frames._core.roles import Covariates, Draws, Flags, Labels
from fdr_frames._files.column_types import trimmed, typed
from fdr_frames._files.header import folded
from fdr_frames._files.loaded import Loaded
from fdr_frames._files.options import Options


def resolved(verb: Verb, arguments: dict[str, Any], schema: pa.Schema) -> dict[str, Any]:
    """Return the arguments with columns spelled as in the table, and labels in their column's type."""
    names, found = schema.names, dict(arguments)
    known = set(map(folded, names))
    for key in arguments.keys() & verb.roles.keys():
        if isinstance(value := arguments[key], str):
            found[key] = _column(value, names)
        elif isinstance(value, Where):
            found[key] = value.column(names, lambda name: _column(name, names))
        elif isinstance(value, list):
            split = (item for text in value for item in ([text] if folded(text) in known else values.items([text])))
            if isinstance(verb.roles[key].kind, Draws):
                split = (name for item in split for name in matching(item, names))
            found[key] = [_column(item, names) for item in split]
            if isinstance(verb.roles[key].kind, Covariates) and len(found[key]) == 1:
                found[key] = found[key][0]  # as `covariate="x"`, in which even text counts by rank
    if verb.is_wide:
        first = found[verb.first.name]
        found[verb.first.name] = first[0] if len(first) == 1 else Names(first)
    types = [schema.field(name).type for name in found.get("group", []) if name in names]
    if isinstance(found.get("pi0"), dict):
        found["pi0"] = {_label(label, types): share for label, share in found["pi0"].items()}
    if isinstance(found.get("select"), list):
        found["select"] = [_label(label, types) for label in found["select"]]
    return found


def needed(verb: Verb, arguments: dict[str, Any], names: list[str]) -> set[str]:
    """Return those of a table's columns that the verb reads."""
    found = resolved(verb, arguments, pa.schema((name, pa.string()) for name in names))
    return {*(name for name, _ in _named(verb, found)), *_earlier_results(verb, arguments)} & {*names}


def wanted(verb: Verb, arguments: dict[str, Any]) -> str | None:
    """Return a name that the header should hold, which helps the reader to find it."""
    first = arguments[verb.first.name]
    return first if isinstance(first, str) else first[0] if verb.is_wide else None


def working_table(verb: Verb, loaded: Loaded, options: Options, arguments: dict[str, Any]) -> pa.Table:
    """Return the table that the verb sees: the columns that it uses have the types that it needs."""
    used, also = list(_named(verb, arguments)), _earlier_results(verb, arguments)
    table = typed(loaded, options, [*(name for name, kind in used if not isinstance(kind, Labels | Flags)), *also])
    for name, kind in used:
        if isinstance(kind, Labels | Flags) and table[name].type == pa.string() and loaded.lines is not None:
            cells = trimmed(table[name], options.missing)
            table = table.set_column(table.column_names.index(name), name, cells)
            if isinstance(kind, Labels):
                _warn_of_near_twins(name, cells)
    return table


def _earlier_results(verb: Verb, arguments: dict[str, Any]) -> list[str]:
    """Return the columns that a verb reads without being given their names."""
    prefix = arguments.get("prefix", "")
    return [prefix + name for name in ("q_value", "p_adjusted", "level", "rejected") if verb.name == "summary"]


def _named(verb: Verb, arguments: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield each column that the arguments name, with the kind of its role."""
    for key, role in verb.roles.items():
        if isinstance(value := arguments.get(key), str | list):
            yield from ((name, role.kind) for name in ([value] if isinstance(value, str) else value))
        elif isinstance(value, pl.Expr):
            yield from ((name, None) for name in value.meta.root_names())


def _column(name: str, names: Sequence[str]) -> str:
    matches = [each for each in names if each == name] or [each for each in names if folded(each) == folded(name)]
    if len(matches) > 1:
        raise InputError(f"Several columns match {name!r}: {', '.join(map(repr, matches))}.")
    if not (matches := matches or _by_position(name, names)):
        raise unknown("column", name, names)
    return matches[0]


def _by_position(name: str, names: Sequence[str]) -> list[str]:
    """Return the column that "P_5" means under a header of two rows: the fifth, if it is called "Women P"."""
    return [
        each
        for position, each in enumerate(names, 1)
        if any(folded(f"{each[at:]}_{position}") == folded(name) for at in range(1, len(each)) if each[at - 1] == " ")
    ]


def _label(text: str, types: Sequence[pa.DataType]) -> Any:
    if len(types) != 1:
        raise InputError("Labels in --pi0 and --select need exactly one --group column.")
    kind = types[0].value_type if pa.types.is_dictionary(types[0]) else types[0]
    try:
        return pa.scalar(text).cast(kind).as_py()
    except pa.ArrowException:
        raise InputError(f"{text!r} is not a label of the --group column, which holds {kind}.") from None


def _warn_of_near_twins(name: str, cells: pa.ChunkedArray) -> None:
    labels = pc.unique(cells).drop_null()
    lower = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(labels, "NFKD")), ".")
    counts = pc.value_counts(lower)
    repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    if len(repeated):
        first, second, *_ = labels.filter(pc.equal(lower, repeated[0])).to_pylist()
        warn(
            f"Column {name!r} has both {first!a} and {second!a}, which count as different labels. "
            "If they are the same, spell them alike."
        )
