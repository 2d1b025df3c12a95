"""What a procedure is given: the columns of its tests, and their context."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import COVARIATE, GROUP, Held, P, Role
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import Sorted, sort
from fdr_frames._notes import Notes

Results = dict[str, Array]


class Covariate(NamedTuple):
    """A covariate's name and, if it holds labels and not ranks, those of its codes."""

    name: Hashable
    labels: Callable[[], Sequence[Hashable]] | None = None
    n_labels: int = 0


@dataclass(frozen=True)
class Tests:
    """The columns of some tests, by role. Procedures get them as 2-D stacks of families."""

    __test__ = False  # not a pytest class

    columns: Mapping[Role[Any], Array]
    n_groups: int = 1  # the codes of GROUP are in range(n_groups)
    # Only settings that name groups call this, to find their codes.
    labels: Callable[[], Sequence[Hashable]] = [None].copy
    covariates: Sequence[Covariate] = ()  # along the last axis of COVARIATE
    _cache: dict[str, object] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __getitem__(self, role: Role[Held]) -> Held:
        return cast(Held, self.columns[role])

    def __contains__(self, role: Role[Any]) -> bool:
        return role in self.columns

    def get(self, role: Role[Held]) -> Held | None:
        return cast("Held | None", self.columns.get(role))

    @property
    def p(self) -> Floats:
        """The p-values, which may have underflowed if LOG10 was given."""
        return self[P]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a stack, the number of families and of tests in each."""
        return next(iter(self.columns.values())).shape[:2]

    def map(self, change: Callable[[Array], Array]) -> Tests:
        """Apply `change` to every column."""
        return replace(self, columns={role: change(column) for role, column in self.columns.items()})

    def each_covariate(self) -> list[tuple[Covariate, Floats]]:
        """Return each covariate with its values: floats in its order, or the codes of its labels."""
        return [(covariate, self[COVARIATE][..., index]) for index, covariate in enumerate(self.covariates)]

    def in_slices(self, function: Callable[[Tests], Array]) -> Array:
        """Return `function(self)`, a number for each test, with no large temporaries."""
        if self.shape[-1] <= parallel.SLICE or self.n_groups > parallel.SLICE:
            return function(self)
        out = np.empty(self.shape, function(self.map(lambda column: column[:, :1])).dtype)

        def fill(part: slice) -> None:
            out[:, part] = function(self.map(lambda column: column[:, part]))

        parallel.each_slice(fill, out.shape[-1])
        return out

    @property
    def by_p(self) -> Sorted:
        """The p-values in rising order."""
        ordered = self._cache.get("by_p")
        if not isinstance(ordered, Sorted):
            ordered = self._cache["by_p"] = sort(self.p, stable=False)
        return ordered

    def take_by_p(self) -> Sorted:
        """Return `by_p` for the caller to overwrite, and forget it."""
        ordered = self.by_p
        del self._cache["by_p"]
        return ordered

    @property
    def groups(self) -> Groups:
        """The groups; without a group column, one for each family."""
        groups = self._cache.get("groups")
        if not isinstance(groups, Groups):
            codes = self[GROUP] if GROUP in self else np.broadcast_to(np.int64(0), self.shape)
            groups = self._cache["groups"] = Groups.of(codes, self.n_groups)
        return groups


@dataclass(frozen=True)
class Context:
    """What a procedure may know besides its tests. Arrays have one row for each family."""

    alpha: float
    family_size: Floats
    sample: Tests  # all the tests, unless their family is split
    details: frozenset[str] = frozenset()  # those that are wanted
    notes: Notes = field(default_factory=Notes)
    findings: list[Finding] = field(default_factory=list)  # those that only the computation brings to light

    @classmethod
    def of(cls, tests: Tests, alpha: float = 0.05) -> Context:
        """Return the context of whole families, unchecked."""
        families, m = tests.shape
        return cls(alpha, np.full((families, 1), float(m)), tests)


@dataclass(frozen=True)
class Rows:
    """A table's tests, as 1-D columns, with the rows that count and the family of each."""

    tests: Tests
    length: int
    tested: Bools | None = None
    family: Ints | None = None
    # The start of an error message: names the first column and, given a row, its family.
    locate: Callable[[int | None], str] = lambda row: "p"
    dropped: Bools | None = None  # the rows that have a p, and that `where=` leaves out
    # For each text column that counts by rank, by its slot and name: the spellings that all its cells fit.
    spellings: Mapping[tuple[str, Hashable], frozenset[str]] = field(default_factory=dict)
    labels: Mapping[Role[Any], Callable[[], Sequence[Hashable]]] = field(default_factory=dict)  # of each role's codes
