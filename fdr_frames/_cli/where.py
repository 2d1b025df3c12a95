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

from fdr_frames._columns.column import FLAG_WORDS, Column, is_text
from fdr_frames._columns.encodings import Arrow, without_encoding
from fdr_frames._columns.text import MISSING, PLAIN
from fdr_frames._engine.kernels.arrays import Bools
from fdr_frames._errors import InputError, warn
from fdr_frames._files.header import folded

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
        known = set(map(folded, names))
        signs = list(re.finditer("|".join(_OPERATORS), text))
        if folded(text) in known or not signs:
            return cls(flag, text, find(text))
        sign = next((each for each in reversed(signs) if folded(text[: each.start()]) in known), signs[0])
        column = find(text[: sign.start()].strip())
        value = text[sign.end() :].strip()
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
        data = column._uniform()
        is_number = re.fullmatch(PLAIN, self.value)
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
        numbers = column.numbers(needed)
        number = float(self.value)
        if data.type == pa.float32():  # in which 0.01 is not the 0.01 of 64 bits
            with np.errstate(over="ignore"):
                number = float(np.float32(number))
        return np.asarray(_OPERATORS[self.sign](numbers, number) & ~np.isnan(numbers))

    def explained(self, error: InputError) -> InputError:
        """Reword a complaint about a cell without its row's number, which may count from a piece of the table."""
        if (bad := error._values) is None:
            return error
        example = f"{self.column}{'!=' if self.sign else '='}{bad.first}"
        remedy = "Leave such rows out with another --where," if self.sign else "To compare it, write"
        return InputError(
            f"{self.flag} {self.text!r}: column {self.column!r} has a value {bad.what}, {bad.first!r}. "
            f"{remedy} as in {example!r}."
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
        text = pa.scalar(self.value)
        zone = getattr(kind, "tz", None)
        try:
            if zone and not re.search(r":\d\d.*(Z|[+-]\d\d(:?\d\d)?)$", self.value):
                return pc.assume_timezone(text.cast(pa.timestamp(kind.unit)), zone)
            return text.cast(kind)
        except pa.ArrowException:
            raise self._misfit(str(kind), "Write a date as 2024-01-31, and a time as 2024-01-31T09:30.") from None

    def _compare(self, data: Any, value: Any) -> Bools:
        """Compare booleans, integers or times, exactly."""
        if isinstance(value, pa.Scalar):
            data = data.cast(f"int{data.type.bit_width}")
            value = value.value
        cells = np.asarray(data.fill_null(type(value)(0)))
        return np.asarray(_OPERATORS[self.sign](cells, value) & np.asarray(data.is_valid()))

    def _misfit(self, kind: str, remedy: str) -> InputError:
        return InputError(
            f"{self.flag} {self.text!r} does not fit column {self.column!r}, which holds {kind}. {remedy}"
        )


class Where:
    """The texts of the repeated flag, and what the table's rows, a piece at a time, have shown of them."""

    def __init__(self, texts: Sequence[str], flag: str = "--where") -> None:
        self.texts = texts
        self.flag = flag
        self._conditions: list[Condition] = []
        self._outcomes: set[bool] = set()  # for each piece, whether a row met them
        self._errors: list[InputError] = []
        self._has_blank_targets = False
        self._has_other_labels = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(condition.column for condition in self._conditions))

    def fit_to(self, names: Sequence[str], find: Callable[[str], str]) -> "str | Where":
        """Read the texts against a table's names, which `find` spells. One boolean column is returned as its name."""
        conditions = [Condition.of(self.flag, text, names, find) for text in self.texts]
        # Equalities come first, so that CHR!=X clears the way for CHR<23.
        self._conditions = sorted(conditions, key=lambda condition: not condition.is_equality)
        return conditions[0].column if len(conditions) == 1 and not conditions[0].sign else self

    def on(self, table: pa.Table) -> pl.Series:
        """Flag the rows of a table, or of a piece of one, that meet the conditions."""
        met = np.ones(len(table), bool)
        for condition in self._conditions:
            try:
                met &= condition.holds(Column(condition.column, table[condition.column]), met)
            except InputError as error:
                self._errors.append(condition.explained(error))
                raise
        self._outcomes.add(bool(met.any()))
        is_unknown = self._unlabelled(table[self.columns[0]], met) if self.flag == "--decoy" else None
        return pl.Series(self.columns[0], pa.array(met, mask=is_unknown))

    def expression(self) -> pl.Expr:
        """Return the same as an expression, for a scan."""
        for name in self.columns:
            if pl.col(name).meta.has_multiple_outputs():
                raise InputError(f"In parquet, {self.flag} can't compare a column named {name!r}. Rename it.")
        used = pl.struct(map(pl.col, self.columns))
        return used.map_batches(lambda rows: self.on(rows.struct.unnest().to_arrow()), pl.Boolean, is_elementwise=True)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Around a run: warn if no row met the conditions, and give their errors without what polars adds."""
        try:
            yield
        except InputError as error:
            bad = error._values
            if self._has_other_labels and bad and bad.first is None and repr(self.columns[0]) in bad.column:
                raise self._neither() from None
            raise (self._errors[0] if self._errors else error) from None
        if self._outcomes == {False}:
            said = " and ".join(map(repr, self.texts))
            so = ", so nothing was tested" * (self.flag == "--where")
            warn(f"No row meets {self.flag} {said}{so}. Text must match exactly, letter case included.")

    def _unlabelled(self, labels: Arrow, is_decoy: Bools) -> Bools:
        """Flag the rows that are neither kind. A blank one is a target if the decoys' mark is the only label."""
        labels = without_encoding(labels)
        is_blank = np.array(labels.is_null(nan_is_null=True))
        if is_text(labels.type):
            words = pc.utf8_lower(pc.utf8_trim_whitespace(labels))
            is_blank |= np.asarray(pc.is_in(words, pa.array(MISSING, words.type)))
        is_mark = self._conditions[0].sign in ("=", "==")
        is_blank &= ~(is_decoy & is_mark)
        self._has_other_labels |= not is_mark or bool((~is_blank & ~is_decoy).any())
        self._has_blank_targets |= not self._has_other_labels and bool(is_blank.any())
        if self._has_blank_targets and self._has_other_labels:  # in different pieces
            self._errors.append(self._neither())
            raise self._neither()
        return np.asarray(is_blank & self._has_other_labels)

    def _neither(self) -> InputError:
        return InputError(
            f"{self.flag} {self.texts[0]!r}: column {self.columns[0]!r} labels targets as well as decoys, so a row "
            "that is empty or NA there is neither: it gives a value other than true and false. Label such rows, or "
            "leave them out with --where."
        )
