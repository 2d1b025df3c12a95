"""Sums over earlier deposits, each weighted by its age, where a deposit is known only once its own sum is.

Columns are taken a block at a time. Inside a block the weights are a small matrix. Later blocks are reached by FFT, in
spans that double as in a Fenwick tree, which makes O(m log^2 m) in all. Every span has a fixed place and size, so
neither later columns nor other rows can move a sum by one bit.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints, at

BLOCK = 128
_MOST_WEIGHTS = 1 << 19


def few_rows_at_a_time(rows: int, m: int) -> list[slice]:
    """Split a stack so that a block's weights take a few megabytes."""
    step = _MOST_WEIGHTS // min(m, BLOCK) ** 2
    return [slice(first, first + step) for first in range(0, rows, step)]


class LaggedSums:
    """In each row, `sums[i]` gains `deposit[r] * sequence(1 + read[i] - made[r])` for every r < i.

    `made` never falls along a row. Wherever there is a deposit, `read[i] - made[r]` is in `range(i - r)`, and for a
    later deposit, `made[i] - made[r]` is at most i - r.
    """

    def __init__(self, start: Floats, read: Ints, made: Ints, sequence: Callable[[Floats], Floats]) -> None:
        self.sums = start
        self.deposits = np.zeros(start.shape)
        self._read = read
        self._made = made
        self._near = np.append(0.0, sequence(np.arange(1.0, BLOCK + 1)))
        self._spectrum = cache(lambda span: np.fft.rfft(sequence(np.arange(1.0, 3 * span + 1))))

    def blocks(self) -> Iterator[slice]:
        """Yield each block, once its sums hold all earlier blocks. Fill in its deposits before taking the next."""
        m = self.sums.shape[-1]
        for end in range(BLOCK, m + BLOCK, BLOCK):
            yield slice(end - BLOCK, min(end, m))
            if end < m:
                self._pass_on(end, BLOCK * (end // BLOCK & -(end // BLOCK)))

    def within(self, block: slice) -> Callable[[Floats], Floats]:
        """Return a function from a block's deposits to what they would add to its own sums."""

        @cache
        def weights() -> Floats:
            age = 1 + self._read[:, None, block] - self._made[:, block, None]
            age *= _is_later(age.shape[-1])
            return self._near.take(age, mode="clip")

        # einsum adds the deposits one by one, in order; a matrix product would group them by the block's size.
        return lambda deposits: np.einsum("fr,fri->fi", deposits, weights()) if deposits.any() else deposits

    def _pass_on(self, end: int, span: int) -> None:
        """Add the `span` deposits before `end` to the `span` sums after it."""
        before = slice(end - span, end)
        after = slice(end, end + span)
        deposits = self.deposits[:, before]
        now = self._made[:, end - 1 : end]
        if not deposits.any():
            return
        cells = np.minimum(now - self._made[:, before], span - 1) + span * np.arange(len(now))[:, None]
        by_age = np.bincount(cells.ravel(), deposits.ravel(), deposits.size).reshape(deposits.shape)
        ahead = np.fft.irfft(np.fft.rfft(by_age, 3 * span).conj() * self._spectrum(span), 3 * span)
        self.sums[:, after] += at(ahead, np.minimum(self._read[:, after] - now, 2 * span))


@cache
def _is_later(size: int) -> Ints:
    return np.triu(np.ones((size, size), np.int8), 1)
