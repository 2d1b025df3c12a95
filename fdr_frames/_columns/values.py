"""Columns that are passed as values, not by name."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.draws import Nested
from fdr_frames._engine.core.roles import ROLES, Ranks
from fdr_frames._errors import InputError


def argument_of(role: str) -> str:
    """Return the argument that a role such as "over:1" comes from."""
    return role.partition(":")[0]


def is_ranked(slot: str) -> bool:
    """Say whether only the order of a slot's values matters."""
    return isinstance(ROLES[argument_of(slot)].kind, Ranks)


def may_be_labels(slot: str) -> bool:
    """Say whether a slot is in a list of covariates, where text and unordered categories are labels."""
    return is_ranked(slot) and slot != argument_of(slot)


def name_of(role: str, values: object) -> Hashable:
    """Return a Series' own name, or else one from its role: "over", "over_1", ..."""
    name = getattr(values, "name", None)
    return role.removesuffix(":0").replace(":", "_") if name is None or name == "" else name


def is_values(spec: object) -> bool:
    try:
        len(spec)  # type: ignore[arg-type]
    except TypeError:  # also from a pd.col, which has the method only to refuse
        return False
    return not isinstance(spec, str | bytes | dict | set | frozenset)


def column_of(role: str, values: Any, length: int) -> Column:
    """Return the column of these values, which must have one for each row."""
    if not is_values(values):
        raise InputError(
            f"{argument_of(role)}= must be values here, one for each row, as in a list or an array; got {values!r}."
        )
    values = values.rows(length) if isinstance(values, Nested) else values
    kind = getattr(values, "dtype", None)
    if is_ranked(role) and isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        # Only the order matters, and Arrow cannot hold every kind of category, such as the intervals of pd.cut.
        codes = pd.Categorical(values).codes
        labels = pa.array(kind.categories.map(str).tolist(), pa.string())
        data = pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), labels, ordered=True)
    else:
        data = as_data(values)
    shape = data.shape if isinstance(data, np.ndarray) else (len(data),)
    if shape != (length,):
        if isinstance(values, list) and values and all(isinstance(each, str) for each in values):
            raise InputError(f"{argument_of(role)}= takes one column, or a value for each row; got {values[:5]!r}.")
        given = " x ".join(map(str, shape))
        raise InputError(f"{argument_of(role)}= has {given} values, but there are {length} rows. Give one for each.")
    categories = kind.categories if isinstance(kind, pd.CategoricalDtype) else None
    return Column(name_of(role, values), data, categories=categories)


def split_values(keys: Any) -> list[object]:
    """Return the key columns of a Series or array: a list is one column of labels, unless it holds columns."""
    is_list = isinstance(keys, list | tuple) and len(keys) > 0
    several = is_list and all(is_values(key) and not isinstance(key, tuple) for key in keys)
    return list(keys) if several else [keys]
