"""JSON lines: one object a row. Numbers are read as their text, so that none is rounded or respelled."""

import json
import re
from contextlib import suppress
from itertools import chain

import pyarrow as pa

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.header import distinct_names
from fdr_frames._files.loaded import Loaded, Progress
from fdr_frames._files.text.decoding import Text

# A number comes as bytes, which tells it from a string.
JsonValue = str | bytes | bool | list["JsonValue"] | dict[str, "JsonValue"] | None

_DECODER = json.JSONDecoder(parse_float=str.encode, parse_int=str.encode, parse_constant=str.encode)
_BOOLEANS = (b"false", b"true")


class _JsonText(str):
    """The text of a list or an object."""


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
    keys: dict[str, None] = {}
    kinds: set[tuple[str, type]] = set()  # of each key's values
    lines = []
    tables = []
    filled = 0
    for block in text.blocks(progress=progress):
        texts = enumerate(map(bytes.decode, block.text.splitlines()), block.first_line)
        rows = {line: _row(line, each) for line, each in texts if each.strip() and not each.startswith(comment or ())}
        own = dict.fromkeys(chain.from_iterable(rows.values()))
        keys |= own
        kinds |= {(key, type(cell)) for row in rows.values() for key, cell in row.items()}
        lines.append(list(rows))
        filled += sum(map(len, rows.values()))
        limits.check_columns(len(keys))
        if sum(map(len, lines)) * len(keys) > max(limits.JSON_SPARSE_CELLS, limits.JSON_CELLS_A_VALUE * filled):
            raise InputError(
                f"The rows have {len(keys):,} different keys, past the limit for a table that is nearly empty. "
                'Give every row the same keys, as in {"gene": "TP53", "p": 0.01}.'
            )
        try:
            cells = pa.array(rows.values(), pa.struct(dict.fromkeys(own, pa.string())))
        except UnicodeError as error:
            raise InputError(f"A JSON string holds half of a character ({error}). Correct the file.") from None
        tables.append(pa.Table.from_struct_array(cells))
    names = distinct_names(list(keys))
    table = pa.concat_tables(tables, promote_options="default").rename_columns(names)
    if all(kind is _JsonText for _, kind in kinds):
        raise InputError(
            "The JSON has only lists and objects as values, so it is not one row a line. In pandas, write it with "
            'to_json(orient="records", lines=True).'
        )
    quoted = {name for name, key in zip(names, keys, strict=True) if (key, bytes) not in kinds}
    return Loaded(table, list(keys), ["JSON lines"], lines, untyped=set(names), texts=quoted, decimal=".")


def _row(line: int, text: str) -> dict[str, JsonValue]:
    """Return an object in which lists and objects are text, and booleans are spelled as numbers are."""
    try:
        row = _DECODER.decode(text)
        if not isinstance(row, dict):
            raise InputError(f'Line {line} is not an object. Each row must be one, as in {{"p": 0.01}}.')
        for key, value in row.items():
            if isinstance(value, (bool, list, dict)):
                row[key] = _BOOLEANS[value] if isinstance(value, bool) else _JsonText(_spelled(value))
    except RecursionError:
        raise InputError(f"Line {line} is nested deeper than the limit of {limits.JSON_DEPTH}.") from None
    except json.JSONDecodeError as error:
        raise InputError(f"Line {line} is not valid JSON ({error.msg}). The line may be cut short.") from None
    return row


def _spelled(value: JsonValue, depth: int = 0) -> str:
    if depth > limits.JSON_DEPTH:
        raise RecursionError
    if isinstance(value, list):
        return f"[{', '.join(_spelled(each, depth + 1) for each in value)}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_spelled(key)}: {_spelled(each, depth + 1)}' for key, each in value.items())}}}"
    return value.decode() if isinstance(value, bytes) else json.dumps(value, ensure_ascii=False)
