"""What a model and the guard may know.

The FDR is controlled whatever they do, as long as neither sees the side of a masked test. So both are built from
`Masked`, which holds no sides. They learn of a test only once it is unmasked, and of the masked ones only the totals.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.gmk.mask import Mask
from fdr_frames._engine.procedures.signals.cells import Cells


@dataclass(frozen=True)
class Masked:
    """All that is known at the start. Each family's lines are sorted by u; a place indexes the flattened arrays.

    A line is one test. In a long family it is all the tests of one cell and one rounded u, on both sides.
    """

    mask: Mask
    u: Floats
    count: Ints  # how many lines of each family start masked, as a column vector
    cell: Ints  # each line's place in `cells`
    cells: Cells
    number: Ints | None = None  # of each line's tests, in a long family

    @cached_property
    def m(self) -> int:
        """The number of tests in each family."""
        return int(self.u.shape[-1] if self.number is None else self.number.sum())

    def number_at(self, places: Ints | slice) -> Ints | None:
        return None if self.number is None else self.number.reshape(-1)[places]


class Turn(NamedTuple):
    """From one refit to the next, each family's masked lines go down from `first` to `keep`."""

    first: Ints
    keep: Ints
    order: Ints  # column n - 1 has the place of the worst of n masked lines, for n above `keep`


class States(NamedTuple):
    """What is known at some consecutive points where the path may stop: families x states."""

    masked: Ints  # lines: one row for all families
    candidates: Ints  # R, of the masked tests
    knockoffs: Ints  # L
    unmasked_above_tenth: Ints  # how many unmasked tests have p > 0.1
    unmasked_large: Ints | None  # and how many have p >= 0.35. Only families of one cell need that


class Model(Protocol):
    def reveal(self, places: Ints, knockoffs: Array) -> None:
        """Learn how many knockoffs there are in each of the lines that have just been unmasked."""

    def refit(self, masked: Ints) -> Ints:
        """Fit to what is known. Given how many tests are masked in each family, return how many to leave masked."""

    def scores(self, places: Ints) -> Array:
        """Return floats, or whole numbers below 2^32 - 1. The greatest goes first; in a cell they rise with u."""

    def local_fdr(self, knockoff: Bools) -> Floats:
        """Fit once more, when all are unmasked, and return every test's local FDR."""
