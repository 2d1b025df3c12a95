"""What a procedure implements; methods, which add a guarantee; and the register of their names."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from fdr_frames._arguments import spelling
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.roles import Role
from fdr_frames._engine.core.rules import Rule
from fdr_frames._engine.core.stepping import apply
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Ints
from fdr_frames._errors import InputError, unknown

ANY_DEPENDENCE = "any dependence"
PRDS = "independence or positive dependence (PRDS)"
INDEPENDENCE = "independence"
VALID_P = "per-test error"  # what a procedure that makes p-values controls
WEAK_DEPENDENCE = "weak dependence"
MANY_DISCOVERIES = "the share of tests that are rejected must not vanish as their number grows"


@dataclass(frozen=True)
class Guarantee:
    """What a procedure promises: which error rate, how firmly, under which dependence, and who proved it."""

    controls: str
    kind: Literal["finite-sample", "asymptotic", "not proved"]
    dependence: str
    source: str
    note: str = ""  # whole clauses, joined by "; "

    def __str__(self) -> str:
        return f"{self.controls}, {self.kind}, under {self.dependence}" + (f"; {self.note}" if self.note else "")

    def _adding(self, *, source: str = "", note: str = "") -> Guarantee:
        """Return the same promise with further sources and notes."""

        def joined(*parts: str) -> str:
            return "; ".join(dict.fromkeys(each for part in parts for each in part.split("; ") if each))

        return Guarantee(
            self.controls, self.kind, self.dependence, joined(self.source, source), joined(self.note, note)
        )


class Traits(NamedTuple):
    """What the drivers and the back ends must know of a procedure, besides its computation."""

    outputs: tuple[str, ...] = ("q", "rejected")  # `rejected` follows from "q", if there is one
    details: tuple[str, ...] = ("threshold",)  # the further outputs of details=True
    approach: Approach = Approach.LEARNING  # what can mislead it: see `_engine/checks/policy.py`
    exact_in_logs: bool = False  # given logarithms, it works in them, and so adds its q-values in that form too
    follows_alpha: bool = False  # its q-values may hold at the given alpha alone
    rowwise: bool = False  # each row's result depends on that row alone
    stack_slices: int = 1  # a larger stack of families shares out the cost of many small steps


BOOLEANS = frozenset(["rejected", "group_rejected", "selected", "held_back"])  # all other outputs are floats


@dataclass(frozen=True)
class Procedure:
    """Settings, and a computation on stacks of families. It implements the first of these that it can:

    1. `_rule`, from what `_count` adds up. A family may then be larger than memory.
    2. `_fit`, which makes the rule from whole families.
    3. `_run`, which gives the results itself.

    One that can learn a long family from sums also implements `_learn`, as `core/passes.py` describes.
    """

    @property
    def _traits(self) -> Traits:
        """Most procedures declare theirs in one line, as a value in the class."""
        return Traits()

    def _count(self, tests: Tests) -> Any:
        """Return all that the rule needs of the tests: an array that adds across chunks, or a value with `plus`."""
        return np.empty((tests.shape[0], 0))

    def _rule(self, counts: Any, context: Context, /) -> Rule:
        raise NotImplementedError

    def _fit(self, tests: Tests, context: Context) -> Rule:
        return self._rule(self._count(tests), context)

    def _run(self, tests: Tests, context: Context) -> Results:
        """Return the outputs, in the order of the tests. "log10_q" may stand for "q"."""
        rule = self._fit(tests, context)
        self._review(tests, rule, context)
        return apply(rule, tests, context)

    def _splits(self, details: bool) -> bool:
        """Say whether one family can be worked through in chunks."""
        return (type(self)._fit, type(self)._run) == (Procedure._fit, Procedure._run)

    def _at_level(self, alpha: float) -> Procedure:
        """Return the procedure that runs, with the settings that default to alpha filled in."""
        return self

    def _inspect(self, tests: Tests, context: Context) -> Iterable[Finding]:
        """Run the checks that only this procedure needs, before it runs."""
        return ()

    def _review(self, tests: Tests, rule: Any, context: Context) -> None:
        """Pass the tests, or each chunk of them, and their rule to the checks that may warn of them."""

    def _review_rejections(self, rejections: Ints, context: Context) -> None:
        """The same for each family's number of rejections."""

    @property
    def _reads(self) -> Sequence[Role[Any]]:
        """Copies of the roles that it needs read in another way than is declared."""
        return ()

    @property
    def _holds(self) -> Sequence[Role[Any]]:
        """The roles whose values are among its settings, and no column."""
        return ()

    @property
    def _named_groups(self) -> Sequence[Hashable]:
        """The labels that the settings pick out, each of which must be in the table."""
        return ()


@dataclass(frozen=True)
class Method(Procedure):
    """A procedure with its settings."""

    _title: ClassVar[str]  # completes "We applied ..."

    @property
    def guarantee(self) -> Guarantee:
        """What the procedure promises with these settings."""
        raise NotImplementedError

    def _run_at_each(self, tests: Tests, contexts: Sequence[Context]) -> Iterator[Results]:
        """Yield the results in each of some contexts that differ only in alpha."""
        results = None
        for context in contexts:
            if results is None or self._traits.follows_alpha:
                results = self._at_level(context.alpha)._run(tests, context)
            yield results


def each_family(run: Callable[[Any, Tests, Context], Results]) -> Callable[[Any, Tests, Context], Results]:
    """Let `_run` be plain code on one family's 1-D columns. It loops, so it is slow on many small families."""

    def run_stack(self: Procedure, tests: Tests, context: Context) -> Results:
        found = [run(self, tests.map(itemgetter(family)), context) for family in range(tests.shape[0])]
        return {name: np.stack([results[name] for results in found]) for name in found[0]}

    return run_stack


class Entry(NamedTuple):
    """A registered method: its name, the verb that runs it, and its other spellings."""

    name: str
    verb: str
    method: Method
    aliases: tuple[str, ...]


REGISTER: list[Entry] = []
Chosen = TypeVar("Chosen", bound=Method)


def register(verb: str, name: str, *aliases: str, **settings: Any) -> Callable[[type[Chosen]], type[Chosen]]:
    """Make `name` short for the decorated class with `settings`. The catalogue and the tests walk these."""

    def add(kind: type[Chosen]) -> type[Chosen]:
        REGISTER.append(Entry(name, verb, kind(**settings), aliases))
        return kind

    return add


def resolve(value: object, kind: type[Chosen], argument: str) -> Chosen:
    """Return the method of the given kind that `value` is, or names."""
    if isinstance(value, type) and issubclass(value, Method):
        raise InputError(f"{argument}= takes a value, not a class: write methods.{value.__name__}(...).")
    if isinstance(value, kind):
        return value
    entries = [entry for entry in REGISTER if isinstance(entry.method, kind)]
    if not isinstance(value, str):
        names = ", ".join(repr(entry.name) for entry in entries)
        raise InputError(f"{argument}={value!r} does not fit here. Give one of {names}, or its value from methods.")
    for entry in [*entries, *REGISTER]:
        if spelling(value) == entry.name or spelling(value) in entry.aliases:
            if isinstance(entry.method, kind):
                return entry.method
            raise InputError(f"{argument}={value!r} does not fit here: it belongs to the verb `{entry.verb}`.")
    if any(spelling(value) == entry.verb for entry in REGISTER):
        raise InputError(f"{value!r} is a verb of its own: write .fdr.{spelling(value)}(...).")
    raise unknown(argument, value, [name for entry in entries for name in (entry.name, *entry.aliases)])
