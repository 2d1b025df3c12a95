"""GMK's steps after masking: unmask, count the false discoveries, and estimate (MacDonald 2018, chapter 3).

The FDR is at most alpha at any size and with any model, for independent nulls whose density does not fall (Theorem 3;
Lei and Fithian 2018). This file alone reads the sides, and hands on only what `barrier.py` allows.
"""

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    at,
    count_at_most,
    end_of_run,
    run_ends,
    running_minimum_from_end,
)
from fdr_frames._engine.kernels.parallel import gather, sliced
from fdr_frames._engine.kernels.queue import Path, Queue
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.gmk.barrier import Masked, Model, States, Turn
from fdr_frames._engine.procedures.gmk.guard import Guard
from fdr_frames._engine.procedures.gmk.sides import Sides


class Listing(NamedTuple):
    """The lines, best first. A list is the first n of them, and each array has column n - 1 for it."""

    path: Path
    own: Array  # the candidates of its last line
    candidates: Ints  # R
    tests: Ints  # R + L, before the guard lists the lines anew
    false: Floats  # s times its estimated false discoveries; infinite if the path cannot stop there


def unmask(masked: Masked, sides: Sides, model: Model | None, guard: Guard | None) -> Path:
    """Refit, unmask the least promising tests, and only then tell the model and the guard what they were."""
    if model is None:
        return Path(np.arange(masked.u.size).reshape(masked.u.shape), run_ends(masked.u))
    queue = Queue(masked.u, masked.count, masked.number)
    places: Ints = np.flatnonzero(masked.u > masked.mask.largest_masked)
    if masked.mask.largest_masked < 1:
        outside_window = places[np.isfinite(gather(masked.u, places))]
        model.reveal(outside_window, gather(sides.knockoffs, outside_window))
    if guard:
        show(guard, sides, places)
    while (first := queue.left).any():
        places = queue.pop_worst(model.scores, keep=model.refit(queue.items))
        model.reveal(places, gather(sides.knockoffs, places))
        if guard:
            guard.start(Turn(first, queue.left, queue.path.places))
            show(guard, sides, places)
    return queue.path


def show(guard: Guard, sides: Sides, places: Ints) -> None:
    guard.seen.reveal(places, gather(sides.large, places), gather(sides.psi, places) if guard.seen.wants_psi else None)


def by_mirror(path: Path, sides: Sides, masked: Masked) -> Listing:
    """Count the false discoveries as (1 + L)/s, with L masked knockoffs."""

    @sliced
    def mirror(n: Ints, tests: Ints, candidates: Ints, can_stop: Bools) -> Floats:
        return np.where(can_stop & (n <= masked.count), 1 + tests - candidates, np.inf)

    n = np.arange(1, masked.u.shape[-1] + 1, dtype=np.uint32)[None]
    if masked.number is None:
        own: Array = np.logical_not(gather(sides.knockoffs, path.places))
        tests: Ints = n
    else:
        own = gather(np.subtract(masked.number, sides.knockoffs), path.places)
        tests = _running_count(gather(masked.number, path.places))
    candidates = _running_count(own)
    return Listing(path, own, candidates, tests, mirror(n, tests, candidates, path.ends))


def _running_count(counts: Array) -> Ints:
    return np.cumsum(counts, axis=-1, dtype=np.uint32 if counts.dtype == bool else np.int64)


def against_shared_factor(listing: Listing, sides: Sides, guard: Guard) -> None:
    """Raise each count of false discoveries to H, in place."""
    states = guard.states_in_doubt(listing.candidates)
    first = listing.path.places[:, :states]
    above_tenth = _counts_after(sides.above_tenth, first)
    large = _counts_after(sides.large, first) if guard.one_cell.any() else None

    def raise_some(part: slice) -> None:
        n = np.arange(part.start + 1, part.stop + 1)
        candidates = listing.candidates[:, part].astype(np.int64)
        knockoffs = listing.tests[:, part] - candidates
        known = States(n, candidates, knockoffs, above_tenth[:, part], None if large is None else large[:, part])
        np.fmax(listing.false[:, part], guard.false_discoveries(known), out=listing.false[:, part])

    parallel.each_slice(raise_some, states)


def _counts_after(counts: Array, first: Ints) -> Ints:
    """Add up the counts that follow each of the first places of the path."""
    up_to = _running_count(gather(counts, first))
    return np.asarray(np.subtract(counts.sum(axis=-1, keepdims=True, dtype=up_to.dtype), up_to, out=up_to))


def against_lucky_groups(listing: Listing, guard: Guard) -> None:
    """List the tests by G, in place: the largest of a test's B, and of the least H while it was masked."""
    least = running_minimum_from_end(listing.false)
    g = np.maximum(least, gather(guard.group_bounds(least), listing.path.places))
    farthest = np.max(g, axis=-1, keepdims=True, where=g > least, initial=0)
    if not farthest.any():
        return
    # One long family is sorted again only as far as a test moves.
    head = slice(int(count_at_most(least, farthest)[0, 0]) if len(g) == 1 else None)
    by_g = sort(g[:, head])
    step = end_of_run(listing.path.ends)[:, head]
    last_of_g = run_ends(by_g.values)
    ends = last_of_g | run_ends(by_g.arrange(step))
    # Inside a run of equal G the count keeps the H of each test's own state, which never lowers a q-value.
    own = np.maximum(by_g.values, by_g.arrange(at(listing.false, step)))
    listing.false[:, head] = np.where(last_of_g, by_g.values, np.where(ends, own, np.inf))
    listing.path.ends[:, head] = ends
    listing.path.places[:, head] = by_g.arrange(listing.path.places[:, head])
    listing.own[:, head] = by_g.arrange(listing.own[:, head])
    listing.candidates[:, head] = _running_count(listing.own[:, head])


def estimated_fdp(listing: Listing, s: float) -> Floats:
    """Return each list's FDP. It takes the place of `listing.false`."""

    def divide(part: slice) -> None:
        listing.false[:, part] = _fdp(listing.false[:, part], listing.candidates[:, part], s)

    parallel.each_slice(divide, listing.false.shape[-1])
    return listing.false


def _fdp(false: Floats, candidates: Ints, s: float) -> Floats:
    return false / (s * np.maximum(candidates, 1))


def q_values(listing: Listing, fdp: Floats) -> Floats:
    """A candidate's q-value is the least FDP of a list that holds it, and a knockoff's is 1."""
    q = running_minimum_from_end(fdp)
    return np.clip(q, np.logical_not(listing.own), 1, out=q)


def rejections(listing: Listing, s: float, alpha: float) -> Ints:
    """Return the candidates of the longest list whose FDP is within alpha, as a column vector."""

    def longest(part: slice) -> Ints:
        candidates = listing.candidates[:, part]
        if (part.start - candidates[:, :1].astype(np.int64) > alpha * s * candidates[:, -1:]).all():
            return np.zeros(len(candidates), np.int64)  # the knockoffs before these lists are already too many
        return np.asarray((candidates * (_fdp(listing.false[:, part], candidates, s) <= alpha)).max(axis=-1))

    return np.asarray(np.max(parallel.each_slice(longest, listing.false.shape[-1]), axis=0), np.int64)[:, None]
