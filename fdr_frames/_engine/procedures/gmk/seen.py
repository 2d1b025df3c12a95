"""What the guard sees of each cell. A test is seen as its u while it is masked, and then as its p."""

from collections.abc import Callable

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._engine.procedures.gmk.mask import WINDOW
from fdr_frames._engine.procedures.signals.doubt import psi

LARGE = WINDOW[0]  # no masked test is seen as this or more


class Seen:
    """Each cell's number of tests, how many of them are seen as `LARGE` or more, and the sum of psi over them."""

    def __init__(self, masked: Masked, size: Floats, wants_psi: bool) -> None:
        self._u = masked.u.reshape(-1)
        self._cell = masked.cell.reshape(-1)
        self.size = size
        self.wants_psi = wants_psi
        self.large = np.zeros(len(size))
        self.psi = np.zeros(len(size))
        if wants_psi:
            self.psi += self._summed(lambda part: np.bincount(self._cell[part], psi(self._u[part]), len(size)), self._u)

    def reveal(self, places: Ints, p: Floats) -> None:
        """Learn the p of tests that have just been unmasked. A candidate is seen as its p already."""

        def changes(part: slice) -> Floats:
            u = self._u.take(places[part])
            changed = np.flatnonzero(p[part] != u)
            cell = self._cell.take(places[part].take(changed)).astype(np.intp)
            own = p[part].take(changed)
            found = np.zeros((2, len(self.size)))
            found[0] = np.bincount(cell, own >= LARGE, len(self.size))
            if self.wants_psi:
                found[1] = np.bincount(cell, psi(own) - psi(u.take(changed)), len(self.size))
            return found

        if len(places):
            large, change = self._summed(changes, p)
            self.large += large
            self.psi += change

    def _summed(self, function: Callable[[slice], Array], tests: Floats) -> Floats:
        return np.asarray(sum(parallel.each_slice(function, len(tests), max(parallel.SLICE, 4 * len(self.size)))))
