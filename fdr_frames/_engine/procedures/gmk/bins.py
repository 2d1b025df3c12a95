"""Bins of the masked value, and each mixture component's chance of falling in them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints
from fdr_frames._engine.procedures.gmk.mask import LatticeMask, Mask

_LARGEST_Z = 8.2  # 1 - p resolves nothing further out


class Design(NamedTuple):
    """The categories that a test can be seen in: n masked bins, n candidate, n knockoff, and the window."""

    edges: Floats  # of the n bins, in rising u
    chance: Floats  # categories x components

    @property
    def n(self) -> int:
        return len(self.edges) - 1

    @property
    def candidate(self) -> Floats:
        return self.chance[self.n : 2 * self.n]

    @property
    def knockoff(self) -> Floats:
        return self.chance[2 * self.n : -1]

    def at_edges(self, chance: Floats) -> Floats:
        """Return densities at the bins' edges, up to a factor that both sides share, given a side's chances."""
        logs = np.pad(np.log(chance / np.diff(self.edges)[:, None]), ((1, 1), (0, 0)), "reflect", reflect_type="odd")
        return np.asarray(np.exp((logs[:-1] + logs[1:]) / 2))


@lru_cache
def design_of(mask: Mask, shifts: Sequence[float], bins: int) -> Design:
    """Cut u into bins of equal width in z, for components z ~ N(shift, 1)."""
    from scipy.special import ndtr, ndtri

    top = mask.candidate_share
    shift = np.array(shifts)
    edges = ndtr(np.linspace(-_LARGEST_Z, ndtri(top), bins + 1))
    edges[0] = 0
    edges[-1] = top
    if isinstance(mask, LatticeMask):
        edges = np.unique(np.rint(edges * mask.denominator)) / mask.denominator

    def below(p: Floats) -> Floats:
        return np.asarray(ndtr(ndtri(p)[:, None] + shift))

    def above_one_less(x: Floats) -> Floats:
        return np.asarray(ndtr(ndtri(x)[:, None] - shift))

    low, high = mask.window
    window = np.diff(below(np.array([low, high])), axis=0)
    # The mirror image of (0, u) is the top s u of the interval with the window cut out.
    from_top = mask.stretch * edges
    passed = from_top > 1 - high
    mirrored = above_one_less(from_top + np.where(passed, high - low, 0)) - np.where(passed[:, None], window, 0)
    candidate, knockoff = (np.maximum(np.diff(mass, axis=0), 1e-100) for mass in (below(edges), mirrored))
    return Design(edges, np.vstack([candidate + knockoff, candidate, knockoff, np.maximum(window, 1e-100)]))


def positions(u: Floats, mask: Mask, design: Design) -> Ints:
    """Return how far along the bins each u lies, in 65536ths of a bin. The window comes just after the last."""
    n = mask.denominator if isinstance(mask, LatticeMask) else None
    marks = np.arange(design.n + 1) * 65536.0
    # A lattice value j/(N + 1) stands for the interval from (j - 1)/N to j/N.
    centre = u if n is None else (u * (n + 1) - 0.5) / n
    return np.asarray(np.minimum(np.interp(centre, design.edges, marks), marks[-1] - 1).astype(np.int64) + np.isinf(u))
