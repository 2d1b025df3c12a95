"""Each verb is declared once, by a decorator on its signature. The command, `compare`, `describe`, `evaluate` and the
tests read `VERBS`. An argument that is annotated `ColumnLike` or `ColumnsLike` is the column of the role of its name.
"""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, cast, get_type_hints

from fdr_frames._api.docstrings import Docstring
from fdr_frames._api.record import Record, stored, stored_column
from fdr_frames._api.slips import unknown_argument, unknown_verb
from fdr_frames._api.source import BackEnd
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.tasks.wide import WideRequest
from fdr_frames._columns.draws import one_vector
from fdr_frames._columns.reading import Implied
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.core.method import Method, Procedure
from fdr_frames._engine.core.roles import ROLES, Matrix, Ranks, Role
from fdr_frames._errors import InputError

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

_HOW = "they are the arguments annotated ColumnLike, in a file with `from __future__ import annotations`."
_WITHOUT_GROUPS = """`over=` splits the rows into separate families, each with its own error rate. To share one error
rate among groups, use `group=` in `gmk` or `gbh`."""
_WITH_GROUPS = """`group=` shares one error rate among the groups; `over=` splits the rows into separate families,
each with its own. They combine."""
_EVERY_VERB = """A row without `{}` is not a test, and its results are missing. A Series, expression or array is
that column itself, and gets the main result alone."""

_SEVERAL = """`{}` may be a list of columns, or a polars selector. Each is a family unless `pool=True`, and its results
are named after it, as in `a_rejected`."""


class Purpose(Enum):
    """Completes "Verbs that ..."."""

    TEST = "test"
    MAKE = "make p-values"
    FOLLOW = "follow a test"
    REPORT = "report"


class Adding(BackEnd, Generic[Out]):
    """A back end that can add columns."""

    def _run(self, request: Request) -> Out:
        raise NotImplementedError

    if not TYPE_CHECKING:  # a type checker would let every misspelling pass

        def __getattr__(self, name):
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            choices = {verb.name: verb.choice for verb in VERBS.values()} | {"plot": ""}
            raise unknown_verb(name, choices, [verb for verb in choices if hasattr(type(self), verb)])


class _Declared(Protocol[Arguments]):
    def __get__(self, back_end: Adding[Out], owner: Any = None, /) -> Callable[Arguments, Out]: ...


class Verb:
    """A decorator, and what it learns of the verb.

    Args:
        needs: the arguments besides the first that a table requires, although the signature has a default.
        needs_any: columns of which it requires at least one.
        choice: the argument that picks among its registered methods.
        q_name: what it calls the q-value.
        also_reads: given its arguments and the table's names, returns columns that no argument names.
        completes: given the table and its arguments, returns them with what only the table can settle.
        method_of: given a report's arguments, returns the method that `describe` writes of.
        lists_first: its first argument may be several columns, although it does not test them.
    """

    def __init__(
        self,
        purpose: Purpose,
        *,
        needs: Sequence[str] = (),
        needs_any: Sequence[str] = (),
        choice: str = "",
        q_name: str = "q_value",
        also_reads: Callable[[Mapping[str, Any], Sequence[Hashable]], Mapping[Role[Any], object]] | None = None,
        completes: Callable[[BackEnd, dict[str, Any]], dict[str, Any]] | None = None,
        method_of: Callable[[Mapping[str, Any]], Method] | None = None,
        lists_first: bool = False,
    ):
        self.method_of = method_of
        self.lists_first = lists_first
        self.completes = completes
        self.also_reads = also_reads
        self.purpose = purpose
        self.needs = needs
        self.needs_any = needs_any
        self.choice = choice
        self.q_name = q_name

    def __call__(self, function: Callable[Concatenate[Any, Arguments], Procedure]) -> _Declared[Arguments]:
        """Turn a function from arguments to a procedure into the verb that runs it."""
        self._learn(function)

        @functools.wraps(function)
        def verb(source: Adding[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            self.refuse_unknown(kwargs)
            given = self.defaults | dict(zip(self.defaults, args, strict=False)) | kwargs
            if self.completes:
                inspect.signature(function).bind(source, *args, **kwargs)  # as a plain call would refuse them
                given = self.completes(source, given)
                procedure = self.procedure(**{name: given[name] for name in self.defaults})
            else:
                procedure = function(source, *args, **kwargs)
            record = self._record(source, given) if source._keeps_records else None
            several = self._several(source, given)
            request = self._request(procedure, source, given, record)
            return source._run(WideRequest.of(request, several) if several else request)

        verb.__doc__ = self._docstring()
        cast(Any, verb).__signature__ = inspect.signature(function).replace(return_annotation="Out")
        return cast("_Declared[Arguments]", verb)

    def report(self, function: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
        """Declare a verb that runs its own task."""
        self._learn(function)

        @functools.wraps(function)
        def verb(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Out:
            self.refuse_unknown(kwargs)
            return function(*args, **kwargs)

        verb.__doc__ = self.docstring.in_full(function)
        return verb

    def _learn(self, function: Callable[..., Any], is_listed: bool = True) -> None:
        self.function = function
        self.name = function.__name__
        parameters = list(inspect.signature(function).parameters.values())[1:]
        self.defaults = {each.name: each.default for each in parameters}
        columns = [each.name for each in parameters if re.search("Columns?Like", str(each.annotation))]
        if not columns or not ROLES.keys() >= set(columns):
            raise LookupError(f"Declare each of {self.name}'s columns {columns} in _engine/core/roles.py: {_HOW}")
        self.roles = {name: ROLES[name] for name in columns}
        self.first = ROLES[columns[0]]
        self.docstring = Docstring.of(function.__doc__)
        self.description = self.docstring.description
        self.help = self.docstring.help
        if self.purpose is Purpose.TEST:
            self.description += f"\n\n{_WITH_GROUPS if 'group' in self.defaults else _WITHOUT_GROUPS}"
        if is_listed:
            VERBS[self.name] = self

    def hints(self) -> dict[str, Any]:
        """Return the type of each argument."""
        return get_type_hints(self.function)

    def on(self, accessor: Any) -> Any:
        """Return the verb's method of an accessor."""
        return getattr(accessor, self.name)

    def _docstring(self) -> str:
        notes = [text.format(self.first.name) for text in [_EVERY_VERB, *[_SEVERAL] * self.is_wide]]
        return self.docstring._replace(description=self.description).in_full(self.function, notes)

    @property
    def is_wide(self) -> bool:
        """Its first argument may be several columns. A verb that tests gets this by taking `pool`."""
        return self.purpose is Purpose.TEST and "pool" in self.defaults

    @property
    def takes_several(self) -> bool:
        return self.is_wide or self.lists_first

    def _several(self, source: BackEnd, given: dict[str, Any]) -> Mapping[str, object] | None:
        """Return the columns that the first argument lists or selects, and leave it as the first of them."""
        first = self.first.name
        if source._alone or not self.is_wide:
            return None
        several = source._several(first, given[first])
        if several:
            given[first] = next(iter(several.values()))
        return several

    def procedure(self, **settings: Any) -> Any:
        """Return what the verb would run with these arguments."""
        self.refuse_unknown(settings)
        return self.function(None, **settings)

    def lacks(self, columns: Collection[str]) -> bool:
        """Say whether these columns have none of `needs_any`."""
        return bool(self.needs_any) and not any(name in columns for name in self.needs_any)

    def refuse_unknown(self, arguments: Collection[str]) -> None:
        """Name the right argument for one that the verb does not take."""
        for name in arguments:
            if name not in self.defaults:
                raise unknown_argument(self.name, name, self.defaults)

    def _record(self, source: BackEnd, given: Mapping[str, Any]) -> Record:
        if "over" in given:
            keys = source._families(given["over"])
            given = {**given, "over": keys if len(keys) > 1 else next(iter(keys), None)}
        names = source._names
        settings = {
            name: stored_column(value, names) if name in self.roles else stored(value)
            for name, value in given.items()
            if name in self.defaults
        }
        if "null" in given and one_vector(given["null"]) is not None:
            settings["null"] = {"own": "vector"}
        return Record(self.name, settings)

    def _request(
        self, procedure: Procedure, source: BackEnd, given: Mapping[str, Any], record: Record | None
    ) -> Request:
        if source._alone and isinstance(self.first.kind, Matrix):
            raise InputError(f"{self.name} needs a table, with a column for each sample.")
        columns: dict[Role[Any], object] = {}
        for role in map((self.roles | {each.name: each for each in procedure._reads}).__getitem__, self.roles):
            if role in procedure._holds:
                continue
            columns[role] = given[role.name]
            if role.name in self.needs:
                by_position = source._alone and isinstance(role.kind, Ranks) and role.kind.or_position
                spec = Implied.POSITION if by_position and given[role.name] is None else given[role.name]
                columns[role] = source._required(spec, role.name, role.meaning)
        if self.also_reads:
            columns |= self.also_reads(given, source._names())
        reading = source._reading(columns, given.get("scale"), given.get("descending", False))
        if self.lacks([role.name for role in reading.roles]):
            wanted = " or ".join(f"{name}=" for name in self.needs_any)
            raise InputError(f"{self.name}() needs {wanted} to learn from. With neither, use adaptive() or bh().")
        options = {name: given[name] for name in ("alpha", "details") if name in given}
        options["scrutiny"] = Scrutiny(given.get("check", True), given.get("assume_complete", False))
        options |= {"pool": given["pool"]} if self.is_wide else {}
        main = self.q_name if procedure._traits.outputs[0] == "q" else procedure._traits.outputs[0]
        name = main if given["name"] is None else given["name"]
        return Request(procedure, reading, name, given["prefix"], source._alone, record=record, **options)


VERBS: dict[str, Verb] = {}
