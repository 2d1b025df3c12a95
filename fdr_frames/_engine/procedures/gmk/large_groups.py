"""Where nulls lean towards p = 1, each large group gets mixture weights of its own, by EM.

Masked, a pile of p-values near 1, as genes with few reads give, looks just like weak signals. The additive model moves
its log weights a step at a time, and is slow to come back from that mistake. EM is back once a few are unmasked. But it
finds less in small groups with many weak signals, so it takes over only when a group of the family has shown a lean.
"""

import numpy as np

from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._engine.procedures.gmk.bins import Design
from fdr_frames._engine.procedures.signals.additive import AdditiveModel, by_em, pooled_weights
from fdr_frames._engine.procedures.signals.cells import Counts

_LEAST_TESTS = 100
_FIRST_ROUNDS = 60
_LATER_ROUNDS = 15
_ERRORS = 4  # the standard errors by which a lean must show
_LEANING = 0.01  # the prior's weight on each negative shift


def shows_lean(candidates: Floats, knockoffs: Floats, s: float) -> Bools:
    """Flag the sets whose unmasked tests hold far more than the s knockoffs for each candidate that nulls give."""
    return np.asarray(knockoffs - s * candidates > _ERRORS * np.sqrt(s * (knockoffs + candidates)))


class LargeGroups:
    """The large groups of the families that have several. Each is shrunk to its family by some pseudo-tests."""

    def __init__(self, masked: Masked, size: Floats, design: Design, shift: Floats, pseudo_tests: float) -> None:
        self.cells = masked.cells
        self.stretch = masked.mask.stretch
        self.size = size
        self.design = design
        self.shift = shift
        self.pseudo_tests = pseudo_tests
        group = self.cells.labels[0]
        is_large = np.bincount(group, size * self.cells.varies(group)) >= _LEAST_TESTS
        self.count = int(is_large.sum())
        # Each cell's place among the large groups. Those of the other groups come last, together.
        self.line: Ints = np.where(is_large, np.cumsum(is_large) - 1, self.count)[group]
        self.family = np.zeros(self.count + 1, np.int64)
        self.family[self.line] = self.cells.family
        self.over_prior: Floats | None = None  # kept in this form, so that a warm start follows a new prior

    def tilted(self, model: AdditiveModel, counts: Counts) -> Floats | None:
        """Return the model's weights, scaled so that each large group's mean is its own. None if nothing leans."""
        width = len(self.design.chance)
        flat = np.bincount(self.line[counts.cell] * width + counts.category, counts.number, (self.count + 1) * width)
        table = flat.reshape(-1, width)[:-1].astype(np.float64)
        own = self._own_weights(table, counts)
        leans = self._family_leans(table)
        if not leans.any():
            return None
        weights = model.weights(slice(None))
        sums = np.array([np.bincount(self.line, each * self.size)[: self.count] for each in weights])
        tilt = np.where(leans, own.T * sums.sum(axis=0) / sums, 1)
        return np.asarray(weights * np.pad(tilt, ((0, 0), (0, 1)), constant_values=1)[:, self.line])

    def _family_leans(self, table: Floats) -> Bools:
        _, candidates, knockoffs = table[:, :-1].reshape(self.count, 3, -1).sum(axis=-1).T
        leans = shows_lean(candidates, knockoffs, self.stretch)
        return np.isin(self.family[:-1], self.family[:-1][leans])

    def _own_weights(self, table: Floats, counts: Counts) -> Floats:
        chance = self.design.chance
        prior = self._without_lean(pooled_weights(self.cells, counts, chance, self.shift))[self.family[:-1]]
        start, rounds = (prior, _FIRST_ROUNDS) if self.over_prior is None else (prior * self.over_prior, _LATER_ROUNDS)
        own = by_em(start, table, chance, self.pseudo_tests * prior, rounds)
        self.over_prior = own / prior
        return own

    def _without_lean(self, weights: Floats) -> Floats:
        """Let no group inherit a lean, which would make its weak signals look like knockoffs."""
        leans = self.shift < 0
        surplus = np.maximum(weights[:, leans] - _LEANING, 0).sum(axis=-1, keepdims=True)
        return np.where(leans, _LEANING, weights + surplus * (self.shift == 0))
