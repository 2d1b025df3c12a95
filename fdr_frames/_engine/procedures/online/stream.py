"""The form that all the online rules share, and the levels that it gives a stream.

A clock c counts the earlier tests that tick. Deposit 0 is made at clock 0, and each rejection makes another, at the
clock c_r just after its test. Test t has the level

    a_t = min(cap, factor_t * sum over r of deposit_r * sequence(1 + c - c_r)).

Tests that arrive together are a batch. Each is given the sum that it would have had if those before it in the batch had
all ticked and none been rejected, and the batch shares the mean; its deposits are made at its end. The sequences never
rise, so k ticks of a batch spend no more than k tests in a row would, and a level is still a monotone function of the
earlier outcomes. These are the two conditions of the papers' proofs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at, start_of_run
from fdr_frames._engine.kernels.lagged import LaggedSums


class Spending(NamedTuple):
    """A rule's terms in the formula, for a stack of streams."""

    sequence: Callable[[Floats], Floats]
    initial: float  # deposit 0
    first: float  # the deposit of the first rejection
    later: float  # and of each other
    ticks: Bools
    factor: Floats | float = 1.0
    cap: float = 1.0


class _Batches:
    """The batches in a stretch of the streams."""

    def __init__(self, starts: Bools) -> None:
        starts = starts.copy()
        starts[:, 0] = True
        self._shape = starts.shape
        self._first = np.flatnonzero(starts)
        self._size = np.diff(self._first, append=starts.size)
        self._are_single = len(self._first) == starts.size

    def mean(self, values: Floats) -> Floats:
        """Give each test the mean of its batch."""
        if self._are_single:
            return values
        return np.repeat(np.add.reduceat(values.ravel(), self._first) / self._size, self._size).reshape(self._shape)

    def count(self, flags: Bools) -> Ints:
        """Give each test the number of flags in its batch."""
        if self._are_single:
            return flags.astype(np.int64)
        return np.repeat(np.add.reduceat(flags.ravel(), self._first, dtype=np.int64), self._size).reshape(self._shape)


def levels(p: Floats, starts: Bools, rule: Spending) -> Floats:
    """Return each test's level. Each row of `p` is a stream in order, and `starts` flags the first of each batch."""
    start = start_of_run(starts)
    ends = np.roll(starts, -1, axis=-1)
    ticked = np.cumsum(rule.ticks, axis=-1)
    before = at(ticked - rule.ticks, start)
    clock = before + np.arange(p.shape[-1]) - start
    account = LaggedSums(
        rule.initial * rule.sequence(1.0 + clock), clock, np.where(ends, ticked, before), rule.sequence
    )
    factor = np.broadcast_to(rule.factor, p.shape)
    has_rejected = np.zeros((len(p), 1), bool)
    last_level = np.zeros((len(p), 1))

    def deposits_of(rejections: Ints) -> Floats:
        is_first = (rejections > 0) & (np.cumsum(rejections, axis=-1) == rejections) & ~has_rejected
        return np.where(is_first, rule.first + rule.later * (rejections - 1), rule.later * rejections)

    for block in account.blocks():
        closes = ends[:, block]
        if not closes.any():
            continue
        # Reach back to the start of any batch that ends in this block.
        stretch = slice(int(start[closes.any(axis=-1), block.start].min()), block.stop)
        batches = _Batches(starts[:, stretch])
        own = slice(block.start - stretch.start, None)
        within = account.within(block)
        sums = account.sums[:, stretch].copy()
        # Guess the rejections, and mend the guess until it stands. A level rests on earlier batches alone, so each
        # round settles at least one more batch, and the answer does not depend on the guess.
        rejections = batches.count(p[:, stretch] <= last_level)[:, own] * closes
        while True:
            deposits = deposits_of(rejections)
            sums[:, own] = account.sums[:, block] + within(deposits)
            level = np.minimum(batches.mean(factor[:, stretch] * sums), rule.cap)
            guess = rejections
            rejections = batches.count(p[:, stretch] <= level)[:, own] * closes
            if (guess == rejections).all():
                break
        account.sums[:, block] = sums[:, own]
        account.deposits[:, block] = deposits
        has_rejected = has_rejected | rejections.any(axis=-1, keepdims=True)
        last_level = level[:, -1:]
    return np.minimum(_Batches(starts).mean(factor * account.sums), rule.cap)
