"""Covariates: one column that counts by rank, or a list in which some may be labels."""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from fdr_frames._columns.choosing import selected
from fdr_frames._columns.column import Codes, Column, is_text
from fdr_frames._columns.ranking import read_ranks, spellings_of
from fdr_frames._columns.text import PLAIN
from fdr_frames._columns.times import all_match, distinct_cells
from fdr_frames._engine.checks.spellings import ALPHABET, NUMBER, Spellings, chosen
from fdr_frames._engine.core.roles import COVARIATE
from fdr_frames._engine.core.tests import Covariate
from fdr_frames._engine.kernels.arrays import Bools, Floats
from fdr_frames._notes import Notes

_MOST_MISSPELT = 20  # a longer list of words that name no column is a column of text


def spelled_out(spec: object, names: Callable[[], Sequence[Hashable]], blank: Callable[[], pl.LazyFrame]) -> object:
    """Return as a list the several columns of a frame, a 2-D array, a slice of `df.columns` or a polars selector."""
    if isinstance(spec, pd.DataFrame):
        return [column for _, column in spec.items()]
    if isinstance(spec, pl.DataFrame):
        return spec.get_columns()
    if isinstance(spec, np.ndarray) and spec.ndim == 2:
        return list(spec.T)
    if isinstance(spec, pd.Index) and 0 < len(spec) <= len(names()):
        return list(spec) if all(isinstance(each, str) and each in names() for each in spec) else spec
    found = selected("covariate", spec, blank)
    return found if found and found[1:] else spec


def are_columns(items: Sequence[object], names: Sequence[Hashable]) -> bool:
    """Say whether a list stands for columns of a table, and is not the values of one."""
    first = items[: max(len(names), _MOST_MISSPELT) + 1]
    if not all(item is None or pd.api.types.is_scalar(item) for item in first):
        return True  # expressions, or columns of values
    if len(first) < len(items):
        return False
    if all(isinstance(item, str) for item in items):
        return len(set(items)) == len(items) or set(items) <= set(names)
    # pandas also names columns by numbers, which values may happen to equal.
    return len(set(items)) == len(items) and set(items) <= set(names)


def holds_labels(column: Column) -> bool:
    """Say whether a column in a list of covariates has no order: it is text, or categories that were given none."""
    data = column.data
    if not isinstance(data, np.ndarray) and pa.types.is_dictionary(data.type):
        return not data.type.ordered
    data = column._uniform()
    return not isinstance(data, np.ndarray) and (is_text(data.type) or "binary" in str(data.type))


def read_covariates(
    listed: Mapping[str, Column], tested: Bools | None, spellings: Mapping[str, str], notes: Notes
) -> tuple[Floats, list[Covariate], Spellings]:
    """Return rows x covariates, what each is, and the spellings that their text fits. `listed` is by slot."""
    values = []
    covariates = []
    fitting = {}
    for slot, column in listed.items():
        spelling = spellings.get(slot)
        counts_by_rank = slot == COVARIATE.name or not holds_labels(column)
        if not counts_by_rank and not _are_categories(column):
            # A text file has no other way to hold dates, and Dask turns Python's into text.
            if spelling is None and (found := spellings_of(column, tested)) is not None:
                fitting[slot, column.name] = found
                spelling = chosen(found)
            counts_by_rank = spelling not in (None, NUMBER, ALPHABET)
        if counts_by_rank:
            ranks, found = read_ranks(column, tested, spelling)
            fitting |= {} if found is None else {(slot, column.name): found}
            values.append(ranks)
            covariates.append(Covariate(column.name))
        else:
            keys = column.codes()
            _note_doubtful_labels(column, keys, notes)
            values.append(keys.codes.astype(np.float64))
            covariates.append(Covariate(column.name, keys.labels, keys.count))
    return values[0][:, None] if len(values) == 1 else np.array(values).T, covariates, fitting


def _are_categories(column: Column) -> bool:
    return not isinstance(column.data, np.ndarray) and bool(pa.types.is_dictionary(column.data.type))


def _note_doubtful_labels(column: Column, keys: Codes, notes: Notes) -> None:
    text = None if _are_categories(column) else column.text()
    cells = pa.array([], pa.string()) if text is None else distinct_cells(text)
    are_measured = all_match(cells, f"^{PLAIN}$") and not all_match(cells, r"^[+-]?\d{1,9}$")
    are_ids = keys.count > 100 and np.count_nonzero(np.bincount(keys.codes)) > max(100, len(column) / 2)
    loss = "most rows have a label of their own, which says nothing" if are_ids else "its numbers lose their order"
    notes.add(
        f"{column.name} is no labels",
        are_measured or are_ids,
        f"The covariate {column.name!r} is text or categories, so it counts as labels, and {loss}. "
        "If it is a measurement or a date, convert it to one.",
    )
