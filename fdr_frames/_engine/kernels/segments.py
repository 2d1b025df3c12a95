"""Families and groups as blocks: those of equal size stack into one 2-D array.

So a loop runs over distinct sizes, fewer than sqrt(2n), never over families.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.kernels.sorting import dense_ranks, sort

Result = TypeVar("Result")


class Block(NamedTuple):
    """Segments of one size: their codes, and a row of places for each."""

    codes: Ints
    places: Ints


def blocks(codes: Ints, slices: int = 1) -> list[Block]:
    """Gather the places of equal codes. A block holds one segment, or as many as fit in so many cached slices."""
    if not codes.size:
        return []
    (ordered,), (places,) = sort(codes.reshape(1, -1))
    starts = np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1])
    (sizes,), (by_size,) = sort(np.diff(starts, append=codes.size)[None])
    cuts = np.flatnonzero(np.diff(sizes)) + 1
    pieces = []
    for size, first in zip(sizes[np.append(0, cuts)], np.split(starts[by_size], cuts), strict=True):
        step = max(1, slices * parallel.SLICE // size)
        pieces += [(size, first[begin : begin + step]) for begin in range(0, len(first), step)]

    def block(piece: tuple[int, Ints]) -> Block:
        size, first = piece
        if len(first) == 1:
            return Block(ordered[first], places[None, first[0] : first[0] + size])
        return Block(ordered[first], places[first[:, None] + np.arange(size)])

    return parallel.each(block, pieces, codes.size)


def each_block(function: Callable[[Block], Result], codes: Ints) -> list[Result]:
    """Map `function` over the blocks of equal codes."""
    return parallel.each(function, blocks(codes), codes.size)


def weighted_quantiles(values: Floats, weights: Floats, segment: Ints, share: float) -> Floats:
    """Return each segment's least value with `share` of its weight at or below it. Weights are whole numbers from 1."""
    order = sort(values[None], stable=False).origin[0]
    if segment.any():
        order = order[sort(segment[None, order]).origin[0]]
    total = np.bincount(segment, weights)
    wanted = np.cumsum(total) - total + np.ceil(share * total)
    return np.asarray(values[order[np.searchsorted(np.cumsum(weights[order]), wanted)]])


@dataclass(frozen=True)
class Groups:
    """The groups of a stack of families, as a families x groups table. A cell with no test does not exist."""

    cell: Ints  # each test's place in the flattened table
    code: Ints  # the table of the groups' codes

    @classmethod
    def of(cls, codes: Ints, count: int) -> Groups:
        families, m = codes.shape
        if families == 1:
            return cls(codes, np.arange(count)[None])
        column = codes if count <= m else dense_ranks(codes)
        table = np.zeros((families, int(column.max()) + 1), np.int64)
        cell = column + table.shape[-1] * np.arange(families)[:, None]
        table.reshape(-1)[cell] = codes
        return cls(cell, table)

    def count(self, flags: Bools | None = None) -> Ints:
        """Return how many tests, or flagged tests, each group has."""
        cells = self.cell if flags is None else self.cell[flags]
        return np.bincount(cells.reshape(-1), minlength=self.code.size).reshape(self.code.shape)

    def count_by(self, test: Callable[[Array], Bools], values: Array) -> Ints:
        """Return how many of each group's values fail and pass `test`, along a last axis of two."""

        def tally(part: slice) -> Ints:
            bins = 2 * self.cell[:, part] + test(values[:, part])
            return np.bincount(bins.reshape(-1), minlength=2 * self.code.size)

        counts = parallel.each_slice(tally, values.shape[-1], max(parallel.SLICE, 16 * self.code.size))
        return np.reshape(np.sum(counts, axis=0), (*self.code.shape, 2))

    def reduce(self, operation: np.ufunc, values: Array, initial: float) -> Array:
        """Return each group's maximum or minimum."""
        table = np.full(self.code.size, initial)
        operation.at(table, self.cell.reshape(-1), values.reshape(-1))
        return table.reshape(self.code.shape)

    def spread(self, table: Array) -> Array:
        """Give every test its group's entry."""
        return parallel.gather(np.broadcast_to(table, self.code.shape), self.cell)

    def apply(self, function: Callable[[Ints], Array], empty: float) -> Array:
        """Return the table of `function(places)`, which gives one number for each row of flat places."""
        table = np.full(self.code.size, empty)

        def fill(block: Block) -> None:
            table[block.codes] = function(block.places).reshape(-1)

        each_block(fill, self.cell)
        return table.reshape(self.code.shape)
