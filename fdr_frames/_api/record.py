"""What a result says of how it was made: JSON under the key "fdr_frames", in pandas' attrs or an Arrow schema.

    {"verb": "bh", "settings": {...}, "version": "0.3.0", "columns": ["q_value", "rejected"],
     "n_rows": 1000, "n_tests": 990, "n_rejected": 12, "family_sizes": [490, 500], "earlier": [...]}

It holds names and settings, and no cell of the table. A setting that is values or a function is {"own": ...}.
"""

from __future__ import annotations

import dataclasses
import json
import math
import numbers
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fdr_frames._engine.core.method import Method
from fdr_frames._version import __version__

KEY = "fdr_frames"
_MOST_ITEMS = 1000  # of a list among the settings


class Record(NamedTuple):
    """One verb's part in a result. The counts are None until it has run."""

    verb: str
    settings: Mapping[str, Any]  # in the form of `stored`
    columns: Sequence[str] = ()
    version: str = __version__
    n_rows: int | None = None
    n_tests: int | None = None
    n_rejected: int | None = None
    family_sizes: Sequence[int] = ()  # each once


def records_in(text: object, names: Collection[Hashable]) -> list[Record]:
    """Return a table's records, the oldest first, but for those of which no column is left."""
    if not isinstance(text, str | bytes):
        return []
    try:
        last = json.loads(text)
        found = [Record(**{name: each[name] for name in Record._fields}) for each in [*last["earlier"], last]]
        return [record for record in found if _is_sound(record) and any(name in names for name in record.columns)]
    except (ValueError, KeyError, TypeError, RecursionError):  # someone else's, or damaged
        return []


def _is_sound(record: Record) -> bool:
    counts = [record.n_rows, record.n_tests, record.n_rejected or 0, *record.family_sizes]
    texts = [record.verb, record.version, *record.columns]
    are_typed = all(isinstance(each, int) for each in counts) and all(isinstance(each, str) for each in texts)
    return are_typed and isinstance(record.settings, dict)


def as_text(records: Sequence[Record]) -> str:
    """Return the JSON for some records. An earlier one is left out if a later one has made its columns anew."""
    *earlier, last = records
    kept = [record._asdict() for record in earlier if set(record.columns).isdisjoint(last.columns)]
    return json.dumps(last._asdict() | {"earlier": kept})


def of_schema(schema: pa.Schema) -> object:
    return (schema.metadata or {}).get(KEY.encode())


def in_schema(schema: pa.Schema, text: str | bytes) -> dict[bytes, bytes | str]:
    """Return a schema's metadata with this record."""
    return {**(schema.metadata or {}), KEY.encode(): text}


def stored_column(spec: object, names: Callable[[], Collection[Hashable]]) -> object:
    """Return a column argument as JSON holds it: names and single numbers as they are, and no values."""
    if spec is None or isinstance(spec, str | numbers.Real):
        return stored(spec)
    known = set(names()) if isinstance(spec, list) else set()
    if isinstance(spec, list) and all(isinstance(each, str | int) and each in known for each in spec):
        return list(spec)
    return {"own": "values"}


def stored(value: Any) -> object:
    """Return a setting as JSON holds it."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, np.generic):
        return stored(value.item())
    if isinstance(value, numbers.Real):
        return value if isinstance(value, int) else float(value) if math.isfinite(value) else {"own": "number"}
    if isinstance(value, Method):
        given = {field: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
        changed = {field.name: stored(each) for field, each in given.items() if each is not field.default}
        return {"method": type(value).__name__, "settings": changed}
    if isinstance(value, Mapping) and len(value) <= _MOST_ITEMS:
        return {"pairs": [[stored(key), stored(each)] for key, each in value.items()]}
    if isinstance(value, list | tuple | set | frozenset | range | np.ndarray) and len(value) <= _MOST_ITEMS:
        return list(map(stored, value))
    return {"own": "function" if callable(value) else "values"}


def is_own(value: object) -> bool:
    """Say whether a stored setting is one that the record could not hold."""
    return isinstance(value, dict) and "own" in value


def restored(value: Any) -> Any:
    """Return a stored setting as a verb takes it, to describe it. What was not stored gets a stand-in."""
    if isinstance(value, list):
        return list(map(restored, value))
    if not isinstance(value, dict):
        return value
    if "pairs" in value:
        return {tuple(key) if isinstance(key, list) else key: each for key, each in restored(value["pairs"])}
    if "method" in value:
        kind = {each.__name__: each for each in _kinds_below(Method)}[value["method"]]
        return kind(**{name: restored(each) for name, each in value["settings"].items()})
    return {"function": _own_function, "vector": np.zeros(1)}.get(value["own"], object())


def _own_function(values: Any, *others: Any) -> Any:
    return np.ones_like(values, float)


def _kinds_below(kind: type[Method]) -> Iterator[type[Method]]:
    for each in kind.__subclasses__():
        yield each
        yield from _kinds_below(each)
