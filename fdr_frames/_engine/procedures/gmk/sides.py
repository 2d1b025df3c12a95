"""What the mask hides of each line. Only `steps.py` reads it, and hands on what `barrier.py` allows."""

from functools import cached_property
from typing import NamedTuple, TypeAlias

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.gmk.guard import TENTH
from fdr_frames._engine.procedures.gmk.mask import Mask
from fdr_frames._engine.procedures.gmk.seen import LARGE
from fdr_frames._engine.procedures.signals.doubt import psi


class CountedSides(NamedTuple):
    """How many of each line's tests are knockoffs, have p > 0.1, and have a large p; and their sum of psi."""

    knockoffs: Ints
    above_tenth: Ints
    large: Ints
    psi: Floats


class SidesOfTests:
    """The same where each line is one test. Each is worked out only if it is needed."""

    def __init__(self, mask: Mask, p: Array) -> None:
        self.knockoffs = mask.is_knockoff(p)
        self._uniform = mask.as_uniform(p)

    @cached_property
    def above_tenth(self) -> Bools:
        return self._uniform > TENTH

    @cached_property
    def large(self) -> Bools:
        return self._uniform >= LARGE

    @cached_property
    def psi(self) -> Floats:
        return parallel.elementwise(psi, self._uniform)


Sides: TypeAlias = CountedSides | SidesOfTests
