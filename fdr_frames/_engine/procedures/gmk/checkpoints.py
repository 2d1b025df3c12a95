"""Values that are worked out at some states of the path, and interpolated between them."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints
from fdr_frames._engine.procedures.gmk.barrier import Turn

_LADDER = np.concatenate([np.arange(32), np.ceil(32 * 1.05 ** np.arange(400))]).astype(np.int64)


def checkpoints(turn: Turn) -> Ints:
    """Return rising numbers of masked tests: a turn's two ends, each number up to 32, and then every 5% more."""
    low = np.searchsorted(_LADDER, turn.keep[turn.first > 0].min(), side="right") - 1
    high = np.searchsorted(_LADDER, turn.first.max())
    return np.clip(_LADDER[low : high + 1], turn.keep + 1, np.maximum(turn.first, 1))


class Curve:
    """A value for each state of a stack of families of m tests."""

    def __init__(self, families: int, m: int) -> None:
        self._before = m * np.arange(families)[:, None]  # states are numbered through the stack
        self._states: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros(0)

    def add(self, turn: Turn, n: Ints, values: Floats) -> None:
        """Take the values with n tests masked. Seven digits are kept, so that the order of a sum plays no part."""
        goes_on = turn.first[:, 0] > 0
        states = np.append(self._states, (self._before + n)[goes_on])
        values = np.append(self._values, np.broadcast_to(values, n.shape)[goes_on].astype(np.float32))
        self._states, order = np.unique(states, return_index=True)
        self._values = values[order]

    def at(self, n: Ints) -> Floats:
        return np.asarray(np.interp(self._before + n, self._states, self._values))

    def most(self, first: int, last: int) -> float:
        """Return a bound on the values of the first family, with `first` to `last` tests masked."""
        low, high = np.searchsorted(self._states, [first, last])
        return float(self._values[max(low - 1, 0) : high + 1].max())
