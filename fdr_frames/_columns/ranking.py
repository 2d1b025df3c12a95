"""Columns of which only the order matters. Text has one if it spells numbers or times."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fdr_frames._columns.column import Column
from fdr_frames._columns.times import as_times, distinct_cells, fitting_spellings
from fdr_frames._engine.checks.spellings import ALPHABET, NUMBER, chosen
from fdr_frames._engine.kernels.arrays import Bools, Floats

_HEAD = 64  # cells that are enough to see numbers


class InOrder(NamedTuple):
    values: Floats
    spellings: frozenset[str] | None = None  # those that the cells fit, if they are text


def spellings_of(column: Column, tested: Bools | None) -> frozenset[str] | None:
    """Return the spellings that all the tested cells fit; None if the column is not text, or has no cell."""
    if column.has_ordered_categories or (text := column.text()) is None:
        return None
    text = text if tested is None else text.filter(tested)
    if len(head := distinct_cells(text[:_HEAD])) and (fitting := fitting_spellings(head)) == {NUMBER}:
        return fitting
    return fitting_spellings(cells) if len(cells := distinct_cells(text)) else None


def read_ranks(column: Column, tested: Bools | None, spelling: str | None) -> InOrder:
    """Read text by the given spelling, or else by the one that it fits."""
    fitting = spellings_of(column, tested) if spelling is None else None
    spelling = spelling if fitting is None else chosen(fitting)
    if spelling in (None, NUMBER, ALPHABET) or (text := column.text()) is None:
        return InOrder(column.sortable(tested), fitting)
    assert spelling is not None
    codes, _, labels = Column(column.name, text).codes()
    return InOrder(np.asarray(as_times(pa.array(labels(), text.type), spelling)[codes]), fitting)
