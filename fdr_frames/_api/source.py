"""What verbs and reports ask of a back end in order to name columns."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Literal, TypeAlias

import polars as pl

from fdr_frames._api.record import Record
from fdr_frames._columns.choosing import listed, selected
from fdr_frames._columns.covariates import are_columns, spelled_out
from fdr_frames._columns.draws import members
from fdr_frames._columns.reading import Columns, Implied, Reading
from fdr_frames._engine.core.roles import OVER, Covariates, Draws, Labels, Matrix, PValueColumns, PValues, Role
from fdr_frames._errors import InputError

# A name, a polars expression, a `pd.col`, a pandas index level, or the values themselves.
ColumnLike: TypeAlias = Any
ColumnsLike: TypeAlias = Any  # one such column, or a list of them
Scale: TypeAlias = Literal["p", "-log10", "ln"]


class BackEnd:
    """A table with named columns or, if `_alone`, a Series, expression or array that is its own first column."""

    _alone: ClassVar[bool] = False
    _keeps_records: ClassVar[bool] = False

    def _records(self) -> list[Record]:
        """Return the records of the verbs that made the table's columns."""
        return []

    def _height(self) -> int:
        """Return the number of rows, of a table that keeps records."""
        raise NotImplementedError

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        """Read these columns into memory now."""
        raise NotImplementedError

    def _split(self, keys: ColumnsLike) -> list[object]:
        """Return the columns that `over=` or `group=` names."""
        return list(keys) if isinstance(keys, list | tuple) else [keys]

    def _names(self) -> Sequence[Hashable]:
        """Return the names of the columns. A Series or an array has none."""
        return []

    def _blank(self) -> pl.LazyFrame:
        """Return a frame with the table's names and types, for a polars selector to choose from."""
        raise NotImplementedError

    def _covariates(self, spec: ColumnsLike) -> list[object] | None:
        """Return the columns that `covariate=` lists, or None if it is one column, whose values may be a list too."""
        if not self._alone:
            spec = spelled_out(spec, self._names, self._blank)
        if not isinstance(spec, list | tuple) or (self._alone and not spec):
            return None
        if not spec:
            raise InputError("covariate= is an empty list. Name a column, or leave it out.")
        columns = self._split(spec)
        if columns[0] is spec:
            return None
        if not self._alone and not are_columns(columns, self._names()):
            return None
        return [each for at, each in enumerate(columns) if not _is_among(each, columns[:at])]

    def _several(self, argument: str, spec: object) -> Mapping[str, object] | None:
        """Return the columns that a list or a polars selector stands for, by their labels; None for one column."""
        names = selected(argument, spec, self._blank)
        return listed(argument, spec, self._names) if names is None else {name: name for name in names}

    def _families(self, over: ColumnsLike) -> list[object]:
        return [] if over is None else self._split(over)

    def _reading(self, given: Mapping[Role[Any], Any], scale: str | None, descending: bool = False) -> Reading:
        """Return the reading of these roles, less those that are None. A Series or array is the first itself."""
        first = next(iter(given))
        if self._alone and given[first] is not None:
            raise InputError(
                f"Here the values themselves are `{first.name}`, so leave it out. Other arguments are keywords."
            )
        if not self._alone and given[first] is None:
            raise InputError(f"Name the column to use, as in {first.name}='my_column'.")
        if isinstance(first.kind, PValues) and self._lists_columns(given[first]):
            raise InputError(
                f"Here {first.name}= takes one column. Make a call for each, or stack them into a long table."
            )
        roles: list[Role[Any]] = []
        slots: dict[str, object] = {}
        for role, spec in ({**given, first: Implied.SELF} if self._alone else given).items():
            if role == OVER:
                found = _numbered(role, self._families(spec))
            elif isinstance(role.kind, Draws):
                found = _numbered(role, members(role, spec, self._names))
            elif isinstance(role.kind, Covariates) and (several := self._covariates(spec)) is not None:
                found = _numbered(role, several)
            elif spec is not None and isinstance(role.kind, Labels | Matrix | PValueColumns):
                found = _numbered(role, self._split(spec) if isinstance(role.kind, Labels) else spec)
            else:
                found = {} if spec is None else {role.name: spec}
            roles += [role] * bool(found)
            slots |= found
        return Reading.of(roles, slots, scale, descending)

    def _lists_columns(self, spec: object) -> bool:
        starts_with_name = isinstance(spec, list) and spec and isinstance(spec[0], str) and spec[0] in self._names()
        return bool(starts_with_name and listed("p", spec, self._names))

    def _required(self, value: object, argument: str, meaning: str) -> object:
        # For values alone an empty list is a column of no rows; for a table it names no column.
        if value is None or (not self._alone and isinstance(value, list | tuple) and not value):
            raise InputError(f"{argument}= is required: {meaning}.")
        return value


def _is_among(column: object, others: Sequence[object]) -> bool:
    return isinstance(column, str) and any(isinstance(other, str) and other == column for other in others)


def _numbered(role: Role[Any], columns: Iterable[object]) -> dict[str, object]:
    return {f"{role.name}:{index}": column for index, column in enumerate(columns)}
