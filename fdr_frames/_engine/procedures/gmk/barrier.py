"""What a model and the guard may know.

The FDR is controlled whatever they do, as long as neither sees the side of a masked test. So both are built from
`Masked`, which holds no sides. They learn of a test only once it is unmasked, and of the masked ones only the totals.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.gmk.mask import Mask
from fdr_frames._engine.procedures.signals.cells import Cells


@dataclass(frozen=True)
class Masked:
    """All that is known at the start. Each family is sorted by u; a place indexes the flattened arrays."""

    mask: Mask
    u: Floats
    count: Ints  # how many of each family start masked, as a column vector
    cell: Ints  # each test's place in `cells`
    cells: Cells


class Turn(NamedTuple):
    """From one refit to the next, each family's masked tests go down from `first` to `keep`."""

    first: Ints
    keep: Ints
    order: Ints  # column n - 1 has the place of the worst of n masked tests, for n above `keep`


class States(NamedTuple):
    """What is known at some consecutive points where the path may stop: families x states."""

    masked: Ints  # one row for all families
    candidates: Ints  # R, of the masked tests
    knockoffs: Ints  # L
    unmasked_above_tenth: Ints  # how many unmasked tests have p > 0.1
    unmasked_large: Ints | None  # and how many have p >= 0.35. Only families of one cell need that


class Model(Protocol):
    def reveal(self, places: Ints, knockoff: Bools) -> None:
        """Learn the sides of tests that have just been unmasked."""

    def refit(self, masked: Ints) -> Ints:
        """Fit to what is known. Given how many are masked in each family, return how many to leave for next time."""

    def scores(self, places: Ints) -> Array:
        """Return floats, or whole numbers below 2^32 - 1. The greatest goes first; in a cell they rise with u."""

    def local_fdr(self, knockoff: Bools) -> Floats:
        """Fit once more, when all are unmasked, and return every test's local FDR."""
