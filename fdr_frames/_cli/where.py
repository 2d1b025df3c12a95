"""`--where` and the like: boolean columns and comparisons, joined by "and". They are parsed, never evaluated."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import InputError, warn
from fdr_frames._columns.column import FLAG_WORDS, Column, is_text
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.text import PLAIN
from fdr_frames._files.header import folded
from fdr_frames._kernels.arrays import Bools

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_DATE = r"\d{4}-\d\d-\d\d"


@dataclass(frozen=True)
class Condition:
    """A column that must be true or, with a `sign`, compare so with `value`. A missing cell meets no condition."""

    flag: str
    text: str
    column: str
    sign: str = ""
    value: str = ""

    @classmethod
    def of(cls, flag: str, text: str, names: Sequence[str], find: Callable[[str], str]) -> "Condition":
        """Read the longest start that names a column as the column, since a name may hold a sign: `Pr(>|t|)`."""
        known, signs = set(map(folded, names)), list(re.finditer("|".join(_OPERATORS), text))
        if folded(text) in known or not signs:
            return cls(flag, text, find(text))
        sign = next((each for each in reversed(signs) if folded(text[: each.start()]) in known), signs[0])
        column, value = find(text[: sign.start()].strip()), text[sign.end() :].strip()
        if quoted := re.fullmatch(r"""'([^']+)'|"([^"]+)\"""", value):
            return cls(flag, text, column, sign[0], quoted[1] or quoted[2])
        if not value.strip("'\"") or re.search("[<>=&|]", value):
            raise InputError(
                f"{flag} {text!r} is not one comparison, such as 'maf>0.01'. For several, repeat the flag. "
                "A value that holds one of < > = & | needs quotes of its own."
            )
        return cls(flag, text, column, sign[0], value)

    @property
    def is_equality(self) -> bool:
        return self.sign in ("=", "==", "!=")

    def holds(self, column: Column, needed: Bools) -> Bools:
        """Flag the rows that meet the condition. Only the `needed` rows must be fit to compare."""
        if not self.sign:
            return column.flags("where", needed)
        data, is_number = column._uniform(), re.fullmatch(PLAIN, self.value)
        if data.null_count == len(data):
            return np.zeros(len(data), bool)
        if is_text(data.type) and (self.is_equality or not is_number):
            return self._as_text(column, pc.utf8_trim_whitespace(data), needed)
        if pa.types.is_boolean(data.type):
            if not self.is_equality or self.value.lower() not in FLAG_WORDS[0] + FLAG_WORDS[1]:
                raise self._misfit("true and false", "Compare it with =true or =false.")
            return self._compare(data, self.value.lower() in FLAG_WORDS[0])
        if pa.types.is_temporal(data.type):
            return self._compare(data, self._moment(data.type))
        if not is_number:
            raise self._misfit("numbers", "Give a number, with a point for decimals.")
        if pa.types.is_integer(data.type) and math.isfinite(float(self.value)) and float(self.value).is_integer():
            return self._compare(data, int(Decimal(self.value)))  # exactly, however large
        numbers, number = column.numbers(needed), float(self.value)
        if data.type == pa.float32():  # in which 0.01 is not the 0.01 of 64 bits
            with np.errstate(over="ignore"):
                number = float(np.float32(number))
        return np.asarray(_OPERATORS[self.sign](numbers, number) & ~np.isnan(numbers))

    def explained(self, error: InputError) -> InputError:
        """Reword a complaint about a cell without its row's number, which may count from a piece of the table."""
        if (bad := error._values) is None:
            return error
        remedy = f"Leave such rows out with another --where, as in '{self.column}!={bad.first}'."
        return InputError(
            f"{self.flag} {self.text!r}: column {self.column!r} has a value {bad.what}, {bad.first!r}. "
            + (remedy if self.sign else f"To compare it, write as in '{self.column}={bad.first}'.")
        )

    def _as_text(self, column: Column, cells: Any, needed: Bools) -> Bools:
        present = np.asarray(pc.not_equal(cells, "").fill_null(False))
        if not self.is_equality:
            if not re.match(_DATE, self.value):
                raise self._misfit("text", "Compare it with = or !=, with a number, or with a date such as 2024-01-31.")
            is_date = np.asarray(pc.match_substring_regex(cells, f"^{_DATE}").fill_null(False))
            present &= ~np.asarray(pc.is_in(pc.utf8_lower(cells), pa.array(FLAG_WORDS[2], cells.type)))
            column.refuse(present & needed & ~is_date, "that cannot be read as a date such as 2024-01-31", "")
        return np.asarray(_OPERATORS[self.sign](pl.Series(cells), self.value).fill_null(False) & pl.Series(present))

    def _moment(self, kind: pa.DataType) -> Any:
        """Return the value as a date or a time. Without an offset, it is in the column's own time zone."""
        text, zone = pa.scalar(self.value), getattr(kind, "tz", None)
        try:
            if zone and not re.search(r":\d\d.*(Z|[+-]\d\d(:?\d\d)?)$", self.value):
                return pc.assume_timezone(text.cast(pa.timestamp(kind.unit)), zone)
            return text.cast(kind)
        except pa.ArrowException:
            raise self._misfit(str(kind), "Write a date as 2024-01-31, and a time as 2024-01-31T09:30.") from None

    def _compare(self, data: Any, value: Any) -> Bools:
        """Compare booleans, integers or times, exactly."""
        if isinstance(value, pa.Scalar):
            data, value = data.cast(f"int{data.type.bit_width}"), value.value
        cells = np.asarray(data.fill_null(type(value)(0)))
        return np.asarray(_OPERATORS[self.sign](cells, value) & np.asarray(data.is_valid()))

    def _misfit(self, kind: str, remedy: str) -> InputError:
        return InputError(
            f"{self.flag} {self.text!r} does not fit column {self.column!r}, which holds {kind}. {remedy}"
        )


class Where:
    """The texts of the repeated flag, and whether any row has met them all."""

    def __init__(self, texts: Sequence[str], flag: str = "--where") -> None:
        self.texts, self.flag = texts, flag
        self._outcomes: set[bool] = set()  # for each piece of the table, whether a row met them
        self._errors: list[InputError] = []

    def column(self, names: Sequence[str], find: Callable[[str], str]) -> str | pl.Expr:
        """Return what to pass as `where=`. `find` gives the table's spelling of a name."""
        conditions = [Condition.of(self.flag, text, names, find) for text in self.texts]
        if len(conditions) == 1 and not conditions[0].sign:
            return conditions[0].column
        # Equalities come first, so that CHR!=X clears the way for CHR<23.
        conditions.sort(key=lambda condition: not condition.is_equality)
        used = pl.struct(pl.col(name) for name in dict.fromkeys(condition.column for condition in conditions))
        return used.map_batches(lambda rows: self._meet(conditions, rows), pl.Boolean, is_elementwise=True)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Around a run: warn if no row met the conditions, and give their errors without what polars adds."""
        try:
            yield
        except InputError as error:
            raise (self._errors[0] if self._errors else error) from None
        if self._outcomes == {False}:
            said = " and ".join(map(repr, self.texts))
            so = ", so nothing was tested" * (self.flag == "--where")
            warn(f"No row meets {self.flag} {said}{so}. Text must match exactly, letter case included.")

    def _meet(self, conditions: Sequence[Condition], rows: pl.Series) -> pl.Series:
        met = np.ones(len(rows), bool)
        for condition in conditions:
            try:
                met &= condition.holds(Column(condition.column, as_data(rows.struct.field(condition.column))), met)
            except InputError as error:
                self._errors.append(condition.explained(error))
                raise
        self._outcomes.add(bool(met.any()))
        if self.flag == "--where":
            return pl.Series(met)
        # Any other flag sorts the rows into two kinds, and an empty cell is of neither.
        is_known = rows.struct.field(conditions[0].column).is_not_null()
        return pl.select(pl.when(is_known).then(pl.Series(met))).to_series()
