"""Deal each family's tests into folds. No deal follows the order of the rows, the back end or another family."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    at,
    end_of_run,
    run_ends,
    run_starts,
    start_of_run,
)
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import runs_of, sort

_DROPPED_BITS = 29  # which leaves a float32's precision
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


class Deal(NamedTuple):
    """The folds. Where equal rows were dealt apart, `first` is the flat place of the row that speaks for each."""

    fold: Ints
    first: Ints | None = None


def deal_blocks(blocks: Groups, rank: Floats | None, folds: int) -> Deal:
    """Deal whole blocks, the largest first, so that the folds are of like size. No p-value has a say.

    Blocks of one size go by their mean `rank` along the covariate, and then in the order of their codes.
    """
    size = blocks.count()
    ranks = np.bincount(blocks.cell.reshape(-1), None if rank is None else rank.reshape(-1), size.size)
    return Deal(blocks.spread(folds_of_blocks(size, ranks.reshape(size.shape), folds)))


def folds_of_blocks(size: Array, summed_rank: Array, folds: int) -> Ints:
    return _there_and_back(np.lexsort((summed_rank, -size)).argsort(axis=-1), folds)


def stretches_for(m: int, folds: int) -> int:
    return 2 * folds * math.ceil(math.sqrt(m) / 10)


def folds_of_stretches(size: Array, longest: float, folds: int) -> Ints:
    """Deal the stretches in turn, but for those that are empty or too long."""
    return _there_and_back(np.cumsum((size > 0) & (size <= longest), axis=-1) - 1, folds)


def deal_along(rank: Floats, p: Floats, groups: Groups, folds: int) -> Deal:
    """Deal stretches of neighbours along the covariate, of about sqrt(m) tests each for five folds.

    Neighbours are the likeliest to be correlated, and this keeps most of them out of each other's weights. Ties stay
    together. Only where they make a stretch over twice its length, which would leave the other folds blind to that
    part of the covariate, is it dealt by p.
    """
    m = p.shape[-1]
    count = stretches_for(m, folds)
    stretch = parallel.elementwise(lambda rank: ((rank + 0.5) * (count / m)).astype(np.int64), rank)
    stretches = Groups.of(stretch, count)
    size = stretches.count()
    longest = 2 * m / count + 1
    too_long = size > longest
    fold = stretches.spread(folds_of_stretches(size, longest, folds))
    if not too_long.any():
        return Deal(fold)
    tied = stretches.spread(too_long)
    by_p = deal_by_p(p, groups, folds, rank, tied)
    return by_p._replace(fold=np.where(tied, by_p.fold, fold))


def deal_by_p(p: Floats, groups: Groups, folds: int, rank: Floats | None = None, rows: Bools | None = None) -> Deal:
    """Deal by a hash of p, which is all that tells apart the tests of a group. A continuous p stays uniform in a fold.

    A discrete p does not: one fold would hold every smallest p, and overspend. So in the given `rows`, a value that
    unlike rows share is dealt as if at random: by a hash that also has the rank and the group's p-values (its label
    must not matter), and in turn among equal rows. Copies of a p that no other row has are one test, and stay whole.
    """
    hashes = parallel.elementwise(hashed, p)
    fold = parallel.elementwise(lambda part: below(folds, part), hashes)
    places, value = _ties(p, rows)
    if not len(places):
        return Deal(fold)
    cell = groups.cell.reshape(-1)
    position = np.zeros_like(places) if rank is None else (2 * rank.reshape(-1)[places]).astype(np.int64)
    shared, turn = _among_unlike_rows(value, cell[places] * 2 * p.shape[-1] + position)
    places = places[shared]
    position = position[shared].view(np.uint64)
    of_group = np.bincount(cell, below(2**24, hashes).reshape(-1)).astype(np.uint64)
    seed = _mixed(_mixed(hashes.reshape(-1)[places] + of_group[cell[places]]) + position)
    np.put(fold, places, (below(folds, seed) + turn) % folds)
    if not turn.any():
        return Deal(fold)
    first = np.arange(p.size)
    first[places] = places[np.arange(len(places)) - turn]
    return Deal(fold, first.reshape(p.shape))


def _ties(p: Floats, rows: Bools | None) -> tuple[Ints, Ints]:
    """Return the flat places of those `rows` whose p occurs again in their family, and a number for each such value."""
    ordered = sort(p, stable=False)
    members, value = runs_of(ordered.values[:, 1:] == ordered.values[:, :-1])
    places = ordered.origin.reshape(-1)[members]
    kept = slice(None) if rows is None else rows.reshape(-1)[places]
    return places[kept], value[kept]


def _among_unlike_rows(value: Ints, kind: Ints) -> tuple[Ints, Ints]:
    """Pick the values that rows of several kinds have, with equal rows side by side. Number those from 0 in turn."""
    by_kind = sort(kind[None]).origin[0]
    order = by_kind[sort(value[None, by_kind]).origin[0]]
    values = value[None, order]
    kinds = kind[None, order]
    shared = at(kinds, start_of_run(run_starts(values))) != at(kinds, end_of_run(run_ends(values)))
    turn = np.arange(len(order)) - start_of_run(run_starts(values) | run_starts(kinds))
    return order[shared[0]], turn[shared]


def hashed(p: Floats) -> NDArray[np.uint64]:
    """Spread neighbouring values evenly. Seven digits count, so that p's logarithm or its text gives the same hash."""
    return ((np.abs(p).view(np.uint64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS) * _GOLDEN


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    return (bits ^ bits >> 32) * _GOLDEN


def below(count: int, hashes: NDArray[np.uint64]) -> Ints:
    return ((hashes >> 32) * count >> 32).view(np.int64)


def _there_and_back(turn: Ints, folds: int) -> Ints:
    """Return 0, 1, ..., k - 1, k - 1, ..., 1, 0, 0, 1, ...: no fold is always served first."""
    lap, place = np.divmod(turn, folds)
    return np.where(lap % 2, folds - 1 - place, place)
