"""Which columns a verb's first argument names, if it is a list or a polars selector."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from fdr_frames._columns.text import parse_numbers
from fdr_frames._columns.values import is_values
from fdr_frames._errors import InputError


class Names(list[str]):
    """Names of columns, even if they spell numbers, which in a plain list would be the values themselves."""


def listed(argument: str, spec: object, names: Callable[[], Sequence[Hashable]]) -> dict[str, object] | None:
    """Return each column of a list by its label, or None if this is one column, perhaps as a list of its values."""
    if not isinstance(spec, list | pd.Index | np.ndarray) or not is_values(spec) or not len(spec):
        return None
    if (isinstance(spec, np.ndarray) and spec.ndim > 1) or not all(map(_may_be_column, spec)):
        return None
    texts = [each for each in spec if isinstance(each, str)]
    values = 0 if isinstance(spec, Names) else (~parse_numbers(pa.array(texts, pa.large_string())).unknown).sum()
    if values == len(spec) or (values and not set(names()).issuperset(texts)):  # "NA" may be a name, beside "EU"
        return None
    found: dict[str, object] = {}
    for each in spec:
        if (label := _label(argument, each)) in found:
            raise InputError(f"{argument}= lists {label!r} twice. Each column needs a name of its own.")
        found[label] = str(each) if isinstance(each, str) else each
    return found


def selected(argument: str, spec: object, blank: Callable[[], pl.LazyFrame]) -> list[str] | None:
    """Return the columns that a polars selector picks from a frame with the table's names and types."""
    if not isinstance(spec, pl.Expr) or not spec.meta.has_multiple_outputs():
        return None
    frame = blank()
    try:
        found = frame.select(spec).collect_schema().names()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{argument}={spec} does not fit the table: {str(error).splitlines()[0]}") from None
    if not found:
        raise InputError(f"{argument}={spec} selects no column of {frame.collect_schema().names()[:40]}.")
    if spec.meta.is_column_selection():
        return found
    if len(found) > 1:
        raise InputError(
            f"{argument}= works something out on {len(found)} columns. Give a list, with an expression for each."
        )
    return None


def blank_frame(fields: Sequence[pa.Field]) -> pl.LazyFrame:
    """Return a frame of no rows for selectors to choose from."""

    def kind(field: pa.Field) -> Any:
        if isinstance(field.type, pa.BaseExtensionType) or pa.types.is_union(field.type):
            return pl.Object
        return pl.Categorical if pa.types.is_dictionary(field.type) else pl.Series(pa.nulls(0, field.type)).dtype

    return pl.LazyFrame(schema={field.name: kind(field) for field in fields})


def _may_be_column(item: object) -> bool:
    return isinstance(item, str | pl.Expr) or callable(item) or is_values(item)


def _label(argument: str, column: Any) -> str:
    """Return the text that starts the names of a column's results."""
    if isinstance(column, pl.Expr):
        if column.meta.has_multiple_outputs():
            raise InputError(f"In a list for {argument}=, each item is one column. Join selectors with | instead.")
        return str(column.meta.output_name())
    name = column if isinstance(column, str | tuple) else getattr(column, "name", None)
    if not isinstance(name, str | tuple | int | float | np.number) or name == "":
        raise InputError(
            f"In a list for {argument}=, each column needs a name, which its results are called after: "
            f"give names or named Series; got {type(column).__name__}."
        )
    return "_".join(str(part) for part in name if part != "") if isinstance(name, tuple) else str(name)
