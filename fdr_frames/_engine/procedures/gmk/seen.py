"""What the guard sees of each cell. A test is seen as its u while it is masked, and then as its p."""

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
        self._cell = masked.cell.reshape(-1)
        self.size = size
        self.wants_psi = wants_psi
        self.large = np.zeros(len(size))
        self.psi = np.zeros(len(size))
        if wants_psi:
            self._masked_psi = parallel.elementwise(psi, masked.u.reshape(-1))
            if masked.number is not None:
                self._masked_psi = self._masked_psi * masked.number[0]
            self.psi += np.bincount(self._cell, self._masked_psi, len(size))

    def reveal(self, places: Ints, large: Array, own_psi: Floats | None) -> None:
        """Learn of some lines that have just been unmasked: their tests of large p and, if wanted, their sum of psi."""
        cell = parallel.gather(self._cell, places).astype(np.intp)
        self.large += np.bincount(cell, large, len(self.size))
        if own_psi is not None:
            self.psi += np.bincount(cell, own_psi - parallel.gather(self._masked_psi, places), len(self.size))
