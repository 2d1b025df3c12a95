"""Exact p-values, and each test's support: all the p-values that it could have given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints, at
from fdr_frames._engine.kernels.segments import blocks
from fdr_frames._engine.kernels.sorting import dense_ranks
from fdr_frames._engine.procedures.discrete.laws import Law

SAME_MASS = 1 + 1e-7  # outcomes whose masses are this close are equally extreme, as in R and scipy
SAME_P = 1 + 1e-9  # one p-value, such as 1/16, is rounded differently in different supports


class Kinds(NamedTuple):
    """The tests of one family that share a null law are one kind. They are sorted by family, then law."""

    family: Ints
    law: Ints
    tests: Floats  # how many there are


@dataclass(frozen=True)
class Laws:
    """The distinct null laws of a stack of families."""

    distinct: Law
    of_test: Ints
    kinds: Kinds
    least: Floats  # each law's first outcome
    size: Ints  # and its number of outcomes

    @classmethod
    def of(cls, law: Law) -> Laws:
        shape: tuple[int, ...] = law[0].shape
        code: Ints = np.zeros((1, law[0].size), np.int64)
        for parameter in law:
            code = dense_ranks(code * code.size + dense_ranks(parameter.reshape(1, -1)))
        code = code.reshape(shape)
        count = int(code.max()) + 1
        distinct = type(law)(*(_scatter(parameter, code, count) for parameter in law))
        kind, tests = np.unique(code + count * np.arange(shape[0])[:, None], return_counts=True)
        least, greatest = distinct.outcomes()
        kinds = Kinds(kind // count, kind % count, tests.astype(np.float64))
        return cls(distinct, code, kinds, least, (greatest - least + 1).astype(np.int64))

    @property
    def outcomes(self) -> Floats:
        """The total size of each family's distinct supports."""
        return np.bincount(self.kinds.family, self.size[self.kinds.law]).astype(np.float64)


@dataclass(frozen=True)
class Supports:
    """The null distribution functions of a stack's p-values: F_i(t) is the largest point of support i up to t."""

    points: Floats  # each law's in rising order, ending in 1; a point may repeat
    start: Ints  # where each law's points start
    kinds: Kinds

    def select(self, wanted: Bools) -> tuple[Ints, Ints]:
        """Return the kind, and the place in `points`, of each kind's wanted points, in order."""
        places = np.flatnonzero(wanted)
        first = np.searchsorted(places, self.start)
        sizes = np.diff(first, append=len(places))[self.kinds.law]
        shift = first[self.kinds.law] - (np.cumsum(sizes) - sizes)
        kind = np.repeat(np.arange(len(sizes)), sizes)
        return kind, places[np.arange(len(kind)) + shift[kind]]


def exact_p(x: Floats, laws: Laws, alternative: str) -> tuple[Floats, Supports]:
    """Return the p-value of each observed count, and the supports, of which it is a point."""
    start = np.cumsum(laws.size) - laws.size
    points = np.empty(laws.size.sum())
    place = np.empty(laws.size.sum(), np.int32)

    def fill(rows: Ints) -> None:
        steps = np.arange(laws.size[rows[0]])
        law = type(laws.distinct)(*(parameter[rows, None] for parameter in laws.distinct))
        support, order = tails(masses(law, laws.least[rows, None] + steps), alternative)
        points[start[rows, None] + steps] = support
        place[start[rows, None] + order] = steps

    pieces = [
        rows
        for block in blocks(laws.size)
        for same_size, size in zip(block.places, block.codes, strict=True)
        for rows in np.array_split(same_size, min(len(same_size), 1 + len(same_size) * size // parallel.SLICE))
    ]
    parallel.each(fill, pieces, len(points))
    first = start[laws.of_test]
    size = laws.size[laws.of_test]
    step = (x - laws.least[laws.of_test]).astype(np.int64)
    p = points[first + place[first + np.clip(step, 0, size - 1)]]
    p[((step < 0) & (alternative != "greater")) | ((step >= size) & (alternative != "less"))] = 0
    return p, Supports(points, start, laws.kinds)


def masses(law: Law, x: Floats) -> Floats:
    """Return f on each row of consecutive outcomes, up to a factor.

    It sums the logarithms of f(x + 1) / f(x). Differences of log-gamma would lose five digits on large tables.
    """
    log_mass = np.zeros(x.shape)
    np.cumsum(np.log(law.ratio(x[:, :-1])), axis=-1, out=log_mass[:, 1:])
    return np.asarray(np.exp(log_mass - log_mass.max(axis=-1, keepdims=True)))


def tails(mass: Floats, alternative: str) -> tuple[Floats, Ints]:
    """Return each row's p-values in rising order, and the outcome that gives each.

    A p-value is the mass of the outcomes that are at least as extreme. On two sides, those are the ones no likelier.
    """
    if alternative == "two-sided":
        order = np.argsort(mass, axis=-1, kind="stable")
        mass = at(mass, order)
        tail = at(np.cumsum(mass, axis=-1), _last_as_likely(mass))
    else:
        way = slice(None, None, -1 if alternative == "greater" else 1)
        order = np.arange(mass.shape[-1])[way]
        tail = np.cumsum(mass[:, way], axis=-1)
    return tail / tail[:, -1:], order


def _last_as_likely(mass: Floats) -> Ints:
    """Return, for each of the sorted masses, the column of the last one that ties with it."""
    rows, size = mass.shape
    flat = np.hstack([mass, np.full((rows, 1), np.inf)]).reshape(-1)
    last = np.arange(flat.size)
    tied = np.flatnonzero((flat[1:] <= flat[:-1] * SAME_MASS) & (flat[:-1] > 0) & (flat[:-1] <= 1))
    while tied.size:
        last[tied] += 1
        tied = tied[flat[last[tied] + 1] <= flat[tied] * SAME_MASS]
    return np.asarray(last.reshape(rows, -1)[:, :size] - (size + 1) * np.arange(rows)[:, None])


def _scatter(values: Array, code: Ints, count: int) -> Floats:
    table = np.empty(count)
    table[code] = values
    return table
