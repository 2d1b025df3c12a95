"""Masks, which fold p into a masked value u and a side (MacDonald 2018, chapter 3, has s = 1 and no window)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdr_frames._engine.checks.lattice import numerators
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats
from fdr_frames._engine.kernels.parallel import sliced

WINDOW = 0.35, 0.65
WINDOW_WIDTH = 0.3


@dataclass(frozen=True)
class Mask:
    """The mask for continuous p. Given u, a null is s times likelier a knockoff than a candidate."""

    stretch: float = 1  # s
    windowed: bool = False  # the window is cut out first: its tests are never masked

    @property
    def window(self) -> tuple[float, float]:
        return WINDOW if self.windowed else (1.0, 1.0)

    @property
    def candidate_share(self) -> float:
        """The chance that a null is a candidate."""
        return (1 - WINDOW_WIDTH * self.windowed) / (1 + self.stretch)

    @property
    def largest_masked(self) -> float:
        """A test with a greater u starts unmasked."""
        return 1.0

    def stretched(self, s: float) -> Self:
        return replace(self, stretch=s)

    def values(self, p: Floats) -> Array:
        """Return p in the form that the other methods take."""
        return p

    def as_p(self, values: Array) -> Floats:
        return values

    def in_window(self, p: Array) -> Bools:
        return (p >= WINDOW[0]) & (p <= WINDOW[1])

    def is_knockoff(self, p: Array) -> Bools:
        return p >= self.candidate_share

    @sliced
    def masked_value(self, p: Array) -> Floats:
        """Return u, the lesser of p and its mirror image. It is infinite in the window."""
        if not self.windowed:
            return np.asarray(np.minimum(p, (1 - p) / self.stretch))
        gap = WINDOW_WIDTH * (p < WINDOW[0])  # the window lies between p and 1
        mirror = (1 - gap - p) / self.stretch
        return np.asarray(np.minimum(p, mirror) / ~self.in_window(p))

    def as_uniform(self, p: Array) -> Floats:
        """Return p on the scale on which a null is uniform from 0 to 1."""
        return p


@dataclass(frozen=True, kw_only=True)
class LatticeMask(Mask):
    """The mask for p = k/N. Its methods take k: a rounding error would tell the ranking which side a test is on."""

    denominator: int

    @property
    def _window_steps(self) -> tuple[int, int]:
        """How many of the N values lie below the window, and how many in it."""
        if not self.windowed:
            return self.denominator, 0
        below = -(-7 * self.denominator // 20) - 1
        return below, 13 * self.denominator // 20 - below

    @property
    def candidates(self) -> int:
        """How many of the N values are a candidate's."""
        return (self.denominator - self._window_steps[1]) // (1 + int(self.stretch))

    @property
    def window(self) -> tuple[float, float]:
        below, inside = self._window_steps
        return below / self.denominator, (below + inside) / self.denominator

    @property
    def candidate_share(self) -> float:
        return self.candidates / self.denominator

    @property
    def largest_masked(self) -> float:
        """Knockoffs above every candidate value start unmasked."""
        return self.candidates / (self.denominator + 1)

    def values(self, p: Floats) -> Array:
        return numerators(p, self.denominator)

    def as_p(self, values: Array) -> Floats:
        return values / self.denominator

    def in_window(self, p: Array) -> Bools:
        below, inside = self._window_steps
        return (p > below) & (p <= below + inside)

    def is_knockoff(self, p: Array) -> Bools:
        return p > self.candidates

    @sliced
    def masked_value(self, p: Array) -> Floats:
        below, inside = self._window_steps
        from_top = self.denominator + 1 - p - np.where(p <= below, inside, 0)
        mirror = -(-from_top // int(self.stretch))  # rounded up
        return np.where(self.is_knockoff(p), mirror, p) / (self.denominator + 1) / ~self.in_window(p)

    def as_uniform(self, p: Array) -> Floats:
        """Return the middle of the interval from (k - 1)/N to k/N."""
        return (p - 0.5) / self.denominator
