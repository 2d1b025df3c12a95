"""JSON lines: one object a row. Numbers are read as their text, so that none is rounded or respelled."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain

import pyarrow as pa

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.header import distinct_names
from fdr_frames._files.loaded import Loaded, Progress
from fdr_frames._files.text.decoding import Text, TextBlock

# A number comes as bytes, which tells it from a string.
JsonValue = str | bytes | bool | list["JsonValue"] | dict[str, "JsonValue"] | None

_DECODER = json.JSONDecoder(parse_float=str.encode, parse_int=str.encode, parse_constant=str.encode)
_FEW_CELLS = 10**7
_CELLS_A_VALUE = 100  # in a table with more than a few cells


def is_json_lines(text: Text) -> bool:
    """Whether the first line is an object, or else the second, so that a stray line above is named as one."""
    start = next((block.text for block in text.blocks()), b"")
    found = re.match(rb'\s*+(?:[^\r\n]*+[\r\n]++)??(\{[ \t]*"[^\r\n]*\})[ \t]*[\r\n]', start)
    try:
        with suppress(RecursionError):  # which the reader explains
            _DECODER.decode(found[1].decode() if found else "")
    except ValueError:  # it may be a row whose first and last cells hold JSON
        return False
    return True


def read_json_lines(text: Text, comment: str | None, progress: Progress) -> Loaded:
    """Read a column for each key. It is missing in the rows that lack the key."""
    kinds: dict[str, set[type]] = {}  # of each key's values
    lines = []
    tables = []
    rows = filled = 0
    for block in text.blocks(progress=progress):
        objects = _objects(block, comment)
        own = dict.fromkeys(chain.from_iterable(objects.values()))
        kinds |= {key: set() for key in own if key not in kinds}
        rows += len(objects)
        filled += sum(map(len, objects.values()))
        limits.check_columns(len(kinds))
        if rows * len(kinds) > max(_FEW_CELLS, _CELLS_A_VALUE * filled):
            raise InputError(
                f"{rows:,} rows have {len(kinds):,} different keys, past the limit for a table that is nearly empty. "
                'Give every row the same keys, as in {"gene": "TP53", "p": 0.01}.'
            )
        columns = {key: [each.get(key) for each in objects.values()] for key in own}
        for key, values in columns.items():
            kinds[key].update(map(type, values))
        lines.append(list(objects))
        # A first column of nulls gives a block of empty objects its length.
        tables.append(pa.table([pa.nulls(len(objects)), *map(_column, columns.values())], ["", *map(repr, own)]))
    if set().union(*kinds.values()) <= {list, dict}:
        raise InputError(
            "The JSON has only lists and objects as values, so it is not one row a line. In pandas, write it with "
            'to_json(orient="records", lines=True).'
        )
    names = distinct_names(list(kinds))
    table = pa.concat_tables(tables, promote_options="default").remove_column(0).rename_columns(names)
    texts = {name for name, key in zip(names, kinds, strict=True) if kinds[key].isdisjoint((bytes, bool))}
    return Loaded(table, list(kinds), ["JSON lines"], lines, untyped=set(names), texts=texts, decimal=".")


def _objects(block: TextBlock, comment: str | None) -> dict[int, dict[str, JsonValue]]:
    """Return the objects by their lines."""
    objects = {}
    for line, text in enumerate(map(bytes.decode, block.text.splitlines()), block.first_line):
        if text.strip() and not text.startswith(comment or ()):
            try:
                objects[line] = _DECODER.decode(text)
            except RecursionError:
                raise _too_deep() from None
            except json.JSONDecodeError as error:
                raise InputError(f"Line {line} is not valid JSON ({error.msg}). The line may be cut short.") from None
            if not isinstance(objects[line], dict):
                raise InputError(f'Line {line} is not an object. Each row must be one, as in {{"p": 0.01}}.')
    return objects


def _column(values: Sequence[JsonValue]) -> pa.Array:
    if not set(map(type, values)) <= {str, bytes, type(None)}:
        values = [value if value is None or isinstance(value, str) else _spelled(value) for value in values]
    try:
        return pa.array(values, pa.string())
    except UnicodeError as error:
        raise InputError(f"A JSON string holds half of a character ({error}). Correct the file.") from None


def _spelled(value: JsonValue, depth: int = 0) -> str:
    if depth > limits.JSON_DEPTH:
        raise _too_deep()
    if isinstance(value, list):
        return f"[{', '.join(_spelled(each, depth + 1) for each in value)}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_spelled(key)}: {_spelled(each, depth + 1)}' for key, each in value.items())}}}"
    return value.decode() if isinstance(value, bytes) else json.dumps(value, ensure_ascii=False)


def _too_deep() -> InputError:
    return InputError(f"A JSON value is nested deeper than the limit of {limits.JSON_DEPTH}. Leave its key out.")
