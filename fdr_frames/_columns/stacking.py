"""The columns of a wide table, end to end as in the long one. A bad value is still reported where the user has it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fdr_frames._columns.column import Column, is_text
from fdr_frames._engine.kernels.arrays import Bools, Ints
from fdr_frames._errors import BadValues


@dataclass(frozen=True)
class Stacked(Column):
    """Columns of one length, one after another."""

    parts: Sequence[Column]

    @classmethod
    def of(cls, name: Hashable, parts: Sequence[Column]) -> Stacked:
        data = [part._uniform() for part in parts]
        if len({repr(each.dtype if isinstance(each, np.ndarray) else each.type) for each in data}) > 1:
            are_text = [not isinstance(each, np.ndarray) and is_text(each.type) for each in data]
            data = [each if text else part.numbers() for each, text, part in zip(data, are_text, parts, strict=True)]
            if any(are_text):  # the text of a float reads back as the same float
                data = [
                    (each if text else pa.array(each, from_pandas=True)).cast(pa.large_string())
                    for each, text in zip(data, are_text, strict=True)
                ]
        return cls(name, _joined(data), parts)

    @classmethod
    def repeating(cls, column: Column, times: int) -> Stacked:
        return cls(column.name, _joined([column.data] * times), [column] * times)

    def take(self, rows: Ints) -> Column:
        return Column(self.name, self.data).take(rows)

    def flagged(self, flags: Bools, what: str, remedy: str) -> BadValues:
        by_part = flags.reshape(len(self.parts), -1)
        part = self.parts[int(by_part.any(axis=1).argmax())]
        return part.flagged(np.logical_or.reduce(by_part[[each is part for each in self.parts]]), what, remedy)


def _joined(data: Sequence[Any]) -> Any:
    if isinstance(data[0], np.ndarray):
        return np.concatenate(data)
    chunks = [chunk for each in data for chunk in (each.chunks if isinstance(each, pa.ChunkedArray) else [each])]
    return pa.chunked_array(chunks, data[0].type)
