"""JSON lines: one object a row. Numbers are read as their text, so that none is rounded or respelled."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from fdr_frames._base.errors import InputError
from fdr_frames._files.header import distinct_names
from fdr_frames._files.loaded import POINTS, Lines, Loaded, Needed, Piece, Progress, table_of
from fdr_frames._files.patterns import transposed
from fdr_frames._files.text.decoding import Block, Text

# A number comes as bytes, which tells it from a string.
Value = str | bytes | bool | list["Value"] | dict[str, "Value"] | None
Object = dict[str, Value]

_DECODER = json.JSONDecoder(parse_float=str.encode, parse_int=str.encode, parse_constant=str.encode)


def is_json_lines(text: Text) -> bool:
    """Whether the first line is an object, or else the second, so that a stray line above is named as one."""
    first = next((block.text for block in text.blocks()), b"")
    return re.match(rb'\s*(?:[^\r\n]*[\r\n]+)??\{[ \t]*"[^\r\n]*\}[ \t]*[\r\n]', first) is not None


def read_json_lines(text: Text, needed: Needed, progress: Progress) -> Loaded:
    """Read a column for each key. It is missing in the rows that lack the key."""
    # The keys are taken from the first block. If later ones have more, the file is read again.
    first = _objects(next(text.blocks())).values()
    if all(isinstance(value, list | dict) for each in first for value in each.values()):
        raise InputError(
            "The JSON has only lists and objects as values, so it is not one row a line. In pandas, write it with "
            'to_json(orient="records", lines=True).'
        )
    keys, found = None, dict.fromkeys(chain.from_iterable(first))
    while keys != list(found):
        keys = list(found)
        names = dict(zip(distinct_names(keys), keys, strict=True))
        held: dict[str, list[pa.Array]] = {name: [] for name in needed(list(names))}
        lines, not_texts = [], set()
        for objects in map(_objects, text.blocks(progress=progress)):
            lines.append(Lines.of(np.fromiter(objects, np.int64)))
            found |= dict.fromkeys(chain.from_iterable(objects.values()))
            for name, chunks in held.items():
                values = [each.get(names[name]) for each in objects.values()]
                chunks.append(_column(values))
                if {bytes, bool} & set(map(type, values)):
                    not_texts.add(name)
    return Loaded(
        table_of(list(names), held, sum(map(len, lines))),
        headings=list(found),
        untyped=set(held),
        lines=Lines.joined(lines),
        guesses=["JSON lines"],
        texts=set(held) - not_texts,
        head=[POINTS],
        pieces=partial(_second_pass, text, list(found), list(map(len, lines))),
    )


def _second_pass(text: Text, keys: list[str], counts: list[int], progress: Progress) -> Iterator[Piece]:
    def cells(block: Block, separator: str) -> pa.Array:
        objects = _objects(block).values()
        return transposed([_column([each.get(key) for each in objects]) for key in keys])

    start = 0
    for block, count in zip(text.blocks(progress=progress), counts, strict=True):
        yield Piece(slice(start, start + count), partial(cells, block))
        start += count


def _objects(block: Block) -> dict[int, Object]:
    """Return the objects by their lines."""
    objects = {}
    for line, text in enumerate(block.text.splitlines(), block.first_line):
        if text.strip():
            try:
                objects[line] = _DECODER.decode(text.decode())
            except (ValueError, RecursionError) as error:
                reason = getattr(error, "msg", error)
                raise InputError(f"Line {line} is not valid JSON ({reason}). The line may be cut short.") from None
            if not isinstance(objects[line], dict):
                raise InputError(f'Line {line} is not an object. Each row must be one, as in {{"p": 0.01}}.')
    return objects


def _column(values: Sequence[Value]) -> pa.Array:
    if not set(map(type, values)) <= {str, bytes, type(None)}:
        values = [value if value is None or isinstance(value, str) else _spelled(value) for value in values]
    try:
        return pa.array(values, pa.string())
    except UnicodeError as error:
        raise InputError(f"A JSON string holds half of a character ({error}). Correct the file.") from None


def _spelled(value: Value) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_spelled(key)}: {_spelled(each)}' for key, each in value.items())}}}"
    return value.decode() if isinstance(value, bytes) else json.dumps(value, ensure_ascii=False)
