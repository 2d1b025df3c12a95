"""A column as the back ends hand it over, and its readings: numbers, flags, ranks or integer codes.

Every back end passes numpy or Arrow data, so that all of them read a value in the same way.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.categories import is_ordered, no_one_order
from fdr_frames._columns.encodings import is_interval, one_array, storage, take, without_encoding
from fdr_frames._columns.ranks import in_exact_order, ranks_of
from fdr_frames._columns.text import MISSING, Parsed, parse_numbers
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, renumber, some_row_of_each
from fdr_frames._errors import BadValues, InputError

FLAG_WORDS = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0"), MISSING


class Codes(NamedTuple):
    """Keys as integers in `range(count)`, not all of which need occur. Missing is a label of its own: None."""

    codes: Ints
    count: int  # type: ignore[assignment]
    labels: Callable[[], Sequence[Hashable]]


@dataclass(frozen=True)
class Column:
    """A named numpy array, or Arrow array."""

    name: Hashable
    data: Any
    categories: Any = field(default=None, kw_only=True)  # those that pandas lists, in their order

    def __len__(self) -> int:
        return len(self.data)

    def __str__(self) -> str:
        return f"Column {self.name!r}"

    def take(self, rows: Ints) -> Column:
        return replace(self, data=self.data[rows] if isinstance(self.data, np.ndarray) else take(self.data, rows))

    def cell(self, row: int) -> object:
        value = self.data[row]
        return (
            value.as_py() if isinstance(value, pa.Scalar) else value.item() if isinstance(value, np.generic) else value
        )

    def flagged(self, flags: Bools, what: str, remedy: str) -> BadValues:
        row = int(flags.argmax())
        return BadValues(str(self), what, int(flags.sum()), self.cell(row), row, remedy)

    def refuse(self, flags: Bools, what: str, remedy: str) -> None:
        if flags.any():
            raise self.flagged(flags, what, remedy).error()

    def refuse_missing(self, needed: Bools | None, remedy: str) -> None:
        data = self.data
        missing = (
            pd.isna(data)
            if isinstance(data, np.ndarray)
            else np.asarray(without_encoding(data).is_null(nan_is_null=True))
        )
        self.refuse(missing if needed is None else missing & needed, "missing", remedy)

    def parse(self) -> Floats | Parsed:
        """Return float64 with NaN for missing, which must not be written to; for text, what the parser found."""
        data = self._uniform()
        if isinstance(data, np.ndarray):
            if data.dtype.kind in "fiu":
                return np.ascontiguousarray(data, np.float64)
        elif _is_number(data.type) or pa.types.is_null(data.type):
            return np.ascontiguousarray(data.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        elif pa.types.is_decimal(data.type):  # Arrow's own cast to float is off in the last digit
            return parse_numbers(data.cast(pa.string())).values
        elif is_text(data.type):
            return parse_numbers(data)
        if not len(data):
            return np.empty(0)
        kind = data.dtype if isinstance(data, np.ndarray) else data.type
        raise InputError(
            f"{self} holds {kind}, such as {self.cell(0)!r}, where numbers are needed. Is it the right column?"
        )

    def numbers(self, needed: Bools | None = None) -> Floats:
        """Return float64 with NaN for missing. Text that is no number is refused in the `needed` rows."""
        parsed = self.parse()
        if not isinstance(parsed, Parsed):
            return parsed
        odd = parsed.unknown | parsed.below | parsed.above | parsed.not_significant
        self.refuse(
            odd if needed is None else odd & needed, "that cannot be read as a number", "Correct or empty such cells."
        )
        return parsed.values

    def flags(self, argument: str, needed: Bools | None = None, *, required: bool = False) -> Bools:
        """Return true and false. In the `needed` rows anything else is refused.

        If `required`, so is a missing value, unless no row is false.
        """
        data = self._uniform()
        if isinstance(data, np.ndarray) and data.dtype == bool:
            return data
        if not isinstance(data, np.ndarray) and pa.types.is_boolean(data.type):
            true = np.asarray(data.fill_null(False))
            missing = np.asarray(data.is_null())
            false = ~true & ~missing
        elif not isinstance(data, np.ndarray) and is_text(data.type):
            words = pc.utf8_lower(pc.utf8_trim_whitespace(data.fill_null("")))
            true, false, missing = (np.asarray(pc.is_in(words, pa.array(each, words.type))) for each in FLAG_WORDS)
        else:
            numbers = self.numbers(needed)
            true = numbers == 1
            false = numbers == 0
            missing = np.isnan(numbers)
        # Where a mark is the only label, as in MaxQuant's "+", a blank is the other one.
        is_blank_refused = required and bool(false.any())
        wrong = ~(true | false if is_blank_refused else true | false | missing)
        remedy = f"`{argument}` takes a boolean column: write the condition out."
        self.refuse(wrong if needed is None else wrong & needed, "other than true and false", remedy)
        return true

    def sortable(self, needed: Bools | None = None, *, as_text: bool = False) -> Floats:
        """Return floats in the column's order, NaN for missing: the values themselves if floats can hold them.

        Ordered categories keep their order. Text sorts by its numbers, or alphabetically if it has none or `as_text`.
        """
        if self.has_ordered_categories and not as_text:
            categories = one_array(self.data)
            if not categories.type.ordered:
                raise no_one_order(self.name)
            return Column(self.name, categories.indices).numbers()
        if isinstance(self.data, np.ndarray) and self.data.dtype.kind in "fc":
            return self.numbers()
        data = self.comparable()
        if is_interval(data.type) or (as_text and "binary" in str(data.type)):
            return ranks_of(data)
        if is_text(data.type):
            parsed = None if as_text else parse_numbers(data)
            if parsed and not np.isnan(parsed.values).all():
                return in_exact_order(data, self.numbers(needed))
            present = np.asarray(data.is_valid()) if parsed is None else parsed.unknown
            return np.where(present, ranks_of(data), np.nan)
        return in_exact_order(data, replace(self, data=data).numbers())

    def text(self) -> Any:
        """Return the data as plain Arrow text, or None if it is something else."""
        data = self._uniform()
        return data if not isinstance(data, np.ndarray) and is_text(data.type) else None

    @property
    def has_ordered_categories(self) -> bool:
        return not isinstance(self.data, np.ndarray) and is_ordered(self.data.type)

    def comparable(self) -> Any:
        """Return the data as plain Arrow, with times and booleans as integers."""
        data = self._uniform()
        if isinstance(data, np.ndarray):  # Arrow has no months, years or picoseconds
            is_time = data.dtype.kind in "mM"
            data = pa.array(data.view(np.int64), mask=np.isnat(data)) if is_time else pa.array(data, from_pandas=True)
        if pa.types.is_temporal(data.type) and not pa.types.is_interval(data.type):
            return data.cast(pa.int64() if data.type.bit_width == 64 else pa.int32())
        return data.cast(pa.int8()) if pa.types.is_boolean(data.type) else data

    def codes(self) -> Codes:
        """Number the distinct values. Null and NaN are one missing label."""
        data = self.data
        if not isinstance(data, np.ndarray):
            if isinstance(data.type, pa.BaseExtensionType) or is_interval(data.type):
                return _from_storage(self.name, data)
            if pa.types.is_nested(data.type):
                raise InputError(
                    f"{self} holds {data.type}, which cannot be a key. Pass its parts as a list of columns."
                )
            if pa.types.is_dictionary(data.type):
                return _from_dictionary(self.name, one_array(data))
            if pa.types.is_floating(data.type) or pa.types.is_null(data.type):
                data = self.numbers()
            elif pa.types.is_integer(data.type) and not data.null_count:
                data = np.asarray(data)
            else:
                encoded = one_array(without_encoding(data)).dictionary_encode(null_encoding="encode")
                return Codes(
                    np.asarray(encoded.indices, np.int64), len(encoded.dictionary), cache(encoded.dictionary.to_pylist)
                )
        if data.dtype.kind in "iu" and len(data):
            low, high = map(int, parallel.extremes(data))
            low = 0 if 0 <= low <= 64 else low
            if high - low <= max(len(data), 256) and high < 2**62:  # small integers are their own codes
                codes = data.astype(np.int64, copy=False)
                return Codes(codes - low if low else codes, high - low + 1, lambda: range(low, high + 1))
        try:
            codes, distinct = pd.factorize(data.astype(object) if data.dtype.kind in "UST" else data)
        except TypeError as error:
            raise InputError(
                f"{self} holds values that cannot be keys ({error}). Use text, numbers or tuples."
            ) from None
        codes[codes < 0] = len(distinct)
        return Codes(codes, len(distinct) + 1, cache(lambda: [*pd.Index(distinct, tupleize_cols=False).tolist(), None]))

    def _uniform(self) -> Any:
        """Return the data as numbers, booleans or times in numpy, or as Arrow without an encoding or an extension."""
        data = self.data
        if not isinstance(data, np.ndarray):
            return without_encoding(storage(without_encoding(data)))
        if data.dtype.kind not in "OUST":
            return data
        data = data.astype(object)
        try:
            is_pandas = isinstance(next(iter(data[pd.notna(data)][:1]), None), pd.Interval | pd.Period)
            values = pd.array(data) if is_pandas else data
            return without_encoding(storage(pa.array(values, from_pandas=True)))
        except (pa.ArrowException, TypeError, OverflowError):  # numbers and text mixed, as a spreadsheet gives
            return pa.array(np.frompyfunc(str, 1, 1)(data), pa.large_string(), mask=pd.isna(data))


def joint_codes(columns: Sequence[Column]) -> Codes:
    """Number the distinct rows of one or more key columns. The labels of several are tuples."""
    parts = [column.codes() for column in columns]
    if len(parts) == 1:
        return parts[0]
    codes = parts[0].codes
    count = parts[0].count
    for part in parts[1:]:
        codes, used = renumber(codes * part.count + part.codes, count * part.count)
        count = len(used)

    def labels() -> Sequence[Hashable]:
        rows = some_row_of_each(codes, count)
        return list(zip(*([part.labels()[code] for code in part.codes[rows].tolist()] for part in parts), strict=True))

    return Codes(codes, count, cache(labels))


def in_order_of_text(keys: Codes) -> Codes:
    """Renumber the keys alphabetically. 1, 1.0 and "1" take the same place, since files and libraries exchange them."""

    def text(label: object) -> str:
        if isinstance(label, tuple):
            return "\t".join(map(text, label))
        return "" if label is None else str(int(label) if isinstance(label, float) and label.is_integer() else label)

    (codes, used), labels = renumber(keys.codes, keys.count), keys.labels()
    present = [labels[code] for code in used.tolist()]
    order = np.argsort(np.array(list(map(text, present)), object), kind="stable")
    return Codes(parallel.elementwise(order.argsort().take, codes), len(used), lambda: [present[at] for at in order])


def _from_dictionary(name: Hashable, array: pa.DictionaryArray) -> Codes:
    inner = Column(name, array.dictionary).codes()
    with_missing = cache(lambda: [*inner.labels(), None])
    # A null index and a null or NaN entry of the dictionary are the same missing label.
    is_missing = np.asarray(array.dictionary.is_null(nan_is_null=True))
    table = np.append(np.where(is_missing, inner.count, inner.codes), inner.count)
    indices = array.indices.cast(pa.int64()).fill_null(len(array.dictionary)) if array.null_count else array.indices
    return Codes(parallel.gather(table, np.asarray(indices)), inner.count + 1, with_missing)


def _from_storage(name: Hashable, data: Any) -> Codes:
    """Number UUIDs, JSON, periods or intervals by what stores them. The labels are those that pandas would have."""
    stored = storage(data)
    parts = stored.flatten() if is_interval(stored.type) else [stored]
    codes, count, _ = joint_codes([Column(name, part) for part in parts])

    def labels() -> Sequence[Hashable]:
        rows = some_row_of_each(codes, count)
        some = data.take(pa.array(rows, mask=rows < 0))
        if getattr(data.type, "extension_name", "").startswith("pandas."):
            present = iter(some.drop_null().to_pandas())  # pandas turns a null among integers into a number
            return [next(present) if is_valid else None for is_valid in some.is_valid().to_pylist()]
        return [tuple(label.values()) if isinstance(label, dict) else label for label in some.to_pylist()]

    return Codes(codes, count, cache(labels))


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))
