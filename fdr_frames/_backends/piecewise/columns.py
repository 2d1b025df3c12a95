"""Columns that travel between pieces, and the readings of them that must agree from piece to piece."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fdr_frames._columns.categories import no_one_order, one_order
from fdr_frames._columns.column import Column, is_text
from fdr_frames._columns.encodings import is_interval, one_array, without_encoding
from fdr_frames._columns.ranks import rounded
from fdr_frames._columns.text import parse_numbers
from fdr_frames._columns.values import is_ranked, may_be_labels
from fdr_frames._engine.kernels.arrays import Array, Bools, Ints
from fdr_frames._errors import InputError

_LONG_NUMBERS = "numbers of many digits, such as integers or times beyond 2^53"
_AT_A_TIME = 1 << 14  # keys to hold as Python objects


def portable(slot: str, column: Column) -> Any:
    """Return a column's data without a dictionary, which every parcel would repeat, unless its order is needed."""
    data = column.data
    if isinstance(data, np.ndarray):
        return data
    # Without theirs, categories that are numbers would count by rank.
    are_labels = may_be_labels(slot) and pa.types.is_dictionary(data.type) and not is_text(data.type.value_type)
    are_ranks = is_ranked(slot) and column.has_ordered_categories
    return one_array(data if are_labels or are_ranks else without_encoding(data))


def concatenate(name: Hashable, parts: Sequence[Any]) -> Column:
    """Join the parts of a column, whose types may differ as those of Dask's partitions do."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return Column(name, parts[0])
    if all(isinstance(part, np.ndarray) for part in parts):
        if len({part.dtype for part in parts}) == 1 or all(map(_fits_floats, parts)):
            return Column(name, np.concatenate(parts))
    elif not any(isinstance(part, np.ndarray) for part in parts):
        try:
            tables = [pa.table({"part": part}) for part in parts]
            return Column(name, pa.concat_tables(tables, promote_options="permissive")["part"])
        except pa.ArrowException:
            pass
    cells = [pd.Series(part).tolist() if isinstance(part, np.ndarray) else part.to_pylist() for part in parts]
    return Column(name, np.concatenate([np.fromiter(each, object, len(each)) for each in cells]))


def _fits_floats(part: Array) -> bool:
    return part.dtype.kind == "f" or (part.dtype.kind in "iu" and bool((np.abs(part) < 2**53).all()))


def fingerprints(keys: Sequence[Column]) -> Ints:
    """Return 64 bits for each row of the keys: the same for equal keys in any piece, process and type."""
    joint = np.zeros(len(keys[0]), np.uint64)
    for key in keys:
        parts = [Column(key.name, key.data[at : at + _AT_A_TIME]) for at in range(0, len(key), _AT_A_TIME)]
        joint = pd.util.hash_array(joint) ^ np.concatenate([_hashes(part) for part in parts])
    return joint.view(np.int64)


def _hashes(key: Column) -> Ints:
    codes = key.codes()
    labels = np.fromiter(codes.labels(), object, codes.count)
    is_plain = set(map(type, labels)) <= {int, str, type(None)}
    spelled = np.frompyfunc(repr if is_plain else _spell, 1, 1)(labels)
    return pd.util.hash_array(spelled, categorize=False)[codes.codes]


def _spell(label: Any) -> str:
    """Spell a label so that those which Python holds equal, such as 1 and 1.0, agree."""
    label = label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label
    if isinstance(label, tuple):
        return f"({', '.join(map(_spell, label))})"
    if isinstance(label, numbers.Number):
        return _spell_number(label)
    return repr(label) if label is None or isinstance(label, str) else f"<{label}>"


def _spell_number(number: Any) -> str:
    try:
        top, bottom = number.as_integer_ratio()
    except (AttributeError, OverflowError, ValueError):
        return str(number)
    return str(top) if bottom == 1 else f"{top}/{bottom}"


def orderings(column: Column, tested: Bools | None) -> set[Hashable]:
    """Say how `Column.sortable` orders a piece: by "numbers", a tuple of categories, or something else in words."""
    if not len(column) or (tested is not None and not tested.any()):
        return set()
    if column.has_ordered_categories:
        return {tuple(one_array(column.data).dictionary.to_pylist())}
    data = (column if tested is None else column.take(np.flatnonzero(tested))).comparable()
    if data.null_count == len(data):
        return set()
    if is_interval(data.type):
        return {"intervals"}
    parsed = parse_numbers(data) if is_text(data.type) else None
    if parsed and np.isnan(parsed.values).all():
        return {"words"} if parsed.unknown.any() else set()
    values = parsed.values if parsed else Column(column.name, data).numbers()
    return {_LONG_NUMBERS if rounded(data, values).any() else "numbers"}


def check_one_order(name: Hashable, found: set[Hashable]) -> None:
    lists = [each for each in found if isinstance(each, tuple)]
    if lists and (len(lists) < len(found) or one_order(lists) is None):
        raise no_one_order(name)
    if not lists and len({"numbers" if each == _LONG_NUMBERS else each for each in found}) > 1:
        raise InputError(
            f"Column {name!r} holds numbers in some rows and words in others across the files or partitions, "
            "so it has no one order. Make it numbers."
        )


def by_ranks(found: set[Hashable]) -> str:
    """Say what a column holds if it sorts by its ranks, which only a whole family shows; otherwise nothing."""
    if sum(isinstance(each, tuple) for each in found) > 1:
        return "categories that differ from piece to piece"
    return next((each for each in found if isinstance(each, str) and each != "numbers"), "")


def ranked_order_error(name: Hashable, what: str) -> InputError:
    return InputError(
        f"Column {name!r} holds {what}, which cannot order a family that is larger than memory_limit. "
        f"Give the order as smaller numbers, such as pl.col({name!r}).rank('dense'), or raise the limit."
    )
