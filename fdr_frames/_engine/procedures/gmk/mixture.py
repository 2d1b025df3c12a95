"""The default model: the additive mixture of `signals`, fitted on what is known of each test so far."""

from collections.abc import Sequence

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._engine.procedures.gmk.bins import design_of, positions
from fdr_frames._engine.procedures.gmk.large_groups import LargeGroups, shows_lean
from fdr_frames._engine.procedures.gmk.score_table import ScoreTable
from fdr_frames._engine.procedures.signals.additive import CELLS_AT_ONCE, AdditiveModel
from fdr_frames._engine.procedures.signals.cells import Counts
from fdr_frames._engine.procedures.signals.forms import Prior

SHRINKAGE = 20  # by default, in pseudo-tests
_SMALL_FAMILY = 500  # below this many tests, a closer fit and more refits find no more
# There a curve that fits by chance costs most, and only a larger family can show that its groups differ in strength.
_PRIOR_IF_SMALL = Prior(doubt_of_curves=2)
_PRIOR = Prior(labels=(3, 2, 0.5))
_FIRST_ROUNDS = 8
_FIRST_ROUNDS_IF_SMALL = 3
_LAST_ROUNDS = 12
_FEW_CELLS = 1000
_MORE_ROUNDS = 3
_FINE_REFITS = 7  # so many refits come after a quarter of the masked tests has gone, and later ones after half
_FEW_MASKED, _SMALL_SHARE = 32, 1 / 256  # the last of the masked tests go without a refit
_MANY_CELLS = 50_000
_BINS_IN_OUTCOME = 3


class MixtureModel:
    """Rank by the chance of being a knockoff, made monotone in u inside each cell."""

    def __init__(self, masked: Masked, shifts: Sequence[float], shrinkage: float, bins: int) -> None:
        self.masked = masked
        self.shifts = shifts
        self.bins = bins
        self.small = masked.m < _SMALL_FAMILY
        self.shrinkage = min(max(shrinkage, 0.1), 1e9)
        self.prior = (_PRIOR_IF_SMALL if self.small else _PRIOR)._replace(label_scale=SHRINKAGE / self.shrinkage)
        self.design = design = design_of(masked.mask, shifts, bins)
        self.table = ScoreTable(masked, design)
        self.scores_every_cell = False  # a cell with no masked test needs new scores only for the guard
        # The fit needs only each entry's number of tests on each side.
        n = design.n
        self.entry = self.table.entry
        self.cell = self.table.entry_cell
        self.bin = self.table.entry_bin
        self.seen = np.zeros((len(self.cell), 3))  # how many are masked, known as candidates, and known as knockoffs
        self.seen[:, 0] = self.table.entry_size
        self.start = Counts(self.cell, np.where(self.bin == n, 3 * n, self.bin), self.seen[:, 0].copy())
        self.maskable = np.bincount(self.cell, self.start.number * (self.bin < n))
        self.still_masked = self.maskable
        self.sides = design.at_edges(design.knockoff), design.at_edges(design.candidate)
        self.refits = 0
        self._start_afresh()

    def table_of_every_cell(self) -> ScoreTable:
        """Return the table of scores, and from now on keep all of it up to date."""
        self.scores_every_cell = True
        return self.table

    def _start_afresh(self) -> None:
        design = self.design
        first = np.arange(0, self.design.n, _BINS_IN_OUTCOME)
        candidate = np.add.reduceat(design.candidate, first)
        knockoff = np.add.reduceat(design.knockoff, first)
        outcomes = np.vstack([candidate + knockoff, candidate, knockoff, design.chance[-1]])
        cells = self.masked.cells
        shift = np.array(self.shifts)
        self.model = AdditiveModel(cells, self.start, self.shifts, design.chance, outcomes, self.prior)
        self.groups = None if self.small else LargeGroups(self.masked, self.model.size, design, shift, self.shrinkage)
        self.tilted: Floats | None = None

    def reveal(self, places: Ints, knockoffs: Array) -> None:
        entry = parallel.gather(self.entry, places)
        unmasked = np.bincount(entry, self.masked.number_at(places), len(self.seen))
        far = np.bincount(entry, knockoffs, len(self.seen))
        self.seen[:, 0] -= unmasked
        self.seen[:, 1] += unmasked - far
        self.seen[:, 2] += far

    def _fit(self, rounds: int | Ints) -> None:
        n = self.design.n
        n_outcomes = len(self.model.outcomes) // 3
        self.still_masked = np.bincount(self.cell, self.seen[:, 0] * (self.bin < n))

        def exposure(cells: Ints) -> Floats:
            """A masked test says less than an unmasked one, and little of whether nulls lean or signals are weak."""
            share = self.still_masked[cells] / np.maximum(self.maskable[cells], 1)
            return np.repeat([share, 1 - share, np.ones_like(share)], [n_outcomes, 2 * n_outcomes, 1], axis=0)

        kinds = np.flatnonzero(self.seen > 0)
        entry = kinds // 3
        category = self.start.category[entry] + n * (kinds - 3 * entry)
        counts = Counts(self.cell[entry], category, self.seen.take(kinds))
        self.model.fit(counts, rounds, exposure)
        if self.groups and self.groups.count:
            self.tilted = self.groups.tilted(self.model, counts)

    def _weights(self, cells: Ints) -> Floats:
        """Return components x cells, up to a factor for each cell."""
        return self.model.weights(self.masked.cells.take(cells)) if self.tilted is None else self.tilted[:, cells]

    def refit(self, masked: Ints) -> Ints:
        m = self.masked.m
        small = self.small
        cells = np.bincount(self.masked.cells.family)
        if self.refits:
            self._fit(1 if small else self._rounds(cells))
        else:
            self._fit(_FIRST_ROUNDS_IF_SMALL if small else _FIRST_ROUNDS)
        self.refits += 1
        live = np.arange(len(self.still_masked)) if self.scores_every_cell else np.flatnonzero(self.still_masked)
        parallel.each_slice(lambda part: self._tabulate(live[part]), len(live), CELLS_AT_ONCE, self.design.n)
        keep = masked // 2 if small or self.refits > _FINE_REFITS else masked * 3 // 4
        if self.refits > 1:  # with very many cells a refit is dear, and has plenty to learn from already
            keep = np.where(cells[:, None] > _MANY_CELLS, masked // 4, keep)
        return np.where(masked > max(_FEW_MASKED, _SMALL_SHARE * m), keep, 0)

    def _rounds(self, cells: Ints) -> Ints:
        """Return each family's rounds in a refit: more than one if they are cheap, or if there is a lean to learn."""
        family = self.masked.cells.family[self.cell]
        candidates, knockoffs = (np.bincount(family, self.seen[:, side]).astype(np.float64) for side in (1, 2))
        leans = shows_lean(candidates, knockoffs, self.masked.mask.stretch)
        return np.where(cells <= np.where(leans, _MANY_CELLS, _FEW_CELLS), _MORE_ROUNDS, 1)

    def _tabulate(self, cells: Ints) -> None:
        weights = self._weights(cells)
        self.table.fill(cells, (self.sides[0] @ weights) / (self.sides[1] @ weights))

    def scores(self, places: Ints) -> Ints:
        return self.table.scores(places)

    def local_fdr(self, knockoff: Bools) -> Floats:
        # Afresh, since the number of warm refits so far depends on the other families in the stack.
        self._start_afresh()
        self._fit(_LAST_ROUNDS)
        masked = self.masked
        weights = self._weights(np.arange(len(self.table.size))).T.copy()
        fine = design_of(masked.mask, self.shifts, 8 * self.bins)
        null = np.array(self.shifts) <= 0

        def share_of_nulls(u: Floats, cell: Ints, knockoff: Bools) -> Floats:
            own_bin = positions(u, masked.mask, fine) >> 16
            joint = weights[cell] * fine.chance[np.minimum(own_bin + fine.n * (1 + knockoff), 3 * fine.n)]
            return np.asarray(joint[:, null].sum(axis=-1) / joint.sum(axis=-1))

        return parallel.elementwise(share_of_nulls, *(each.reshape(-1) for each in (masked.u, masked.cell, knockoff)))
