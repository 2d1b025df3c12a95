"""GMK's additive mixture of unit normals, fitted on whole p-values, once without each fold."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, renumber
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.procedures.gmk.bins import Design, design_of
from fdr_frames._engine.procedures.gmk.mask import Mask
from fdr_frames._engine.procedures.signals.additive import SHIFTS, AdditiveModel
from fdr_frames._engine.procedures.signals.cells import (
    Cells,
    Counts,
    Placement,
    RankedCovariate,
    label_columns,
    rank_bins,
)
from fdr_frames._engine.procedures.signals.forms import Prior

_BINS_OF_Z = 20  # on each side of p = 1/2
_FIRST_OF_CATEGORY = (0, 4, 6, 8, 9, 10, 11, 12, 13, 14, 15, 16, 18, 20, 23)  # the fit merges bins that say little
N_CATEGORIES = len(_FIRST_OF_CATEGORY)
_PRIOR = Prior(decay=2.5, log_odds=0.5)  # warier than gmk's, since correlated tests make bumps that are not there
# Several covariates can single out a cluster of correlated tests, which says less than as many independent ones.
_WORTH_AMONG_SEVERAL = 0.25
_CELLS_AT_ONCE = 1 << 13
_SMALL_FAMILY = 500
_ROUNDS_IF_SMALL = 3
_ROUNDS = 8


class Tally(NamedTuple):
    """All that a fit needs. The tests of a line share a cell and a fold; those of a part, a category of p too."""

    cells: Cells
    folds: int
    m: int
    cell: Ints  # of each line
    fold: Ints
    line: Ints  # of each part
    category: Ints
    number: Floats

    @property
    def size(self) -> Floats:
        """How many tests each line has."""
        return np.bincount(self.line, self.number).astype(np.float64)

    def without_labels(self, families: Bools) -> tuple[Ints, Tally]:
        """Return the tally of some families with no regard to labels, and the line in it of each of their lines."""
        lines = families[self.cells.family[self.cell]]
        old = self.cells.take(self.cell[lines])
        family = (np.cumsum(families) - 1)[old.family]
        cell, cells = Placement(
            [Groups(family[None], np.arange(family[-1] + 1)[None])], [b[None] for b in old.bins], old.n_bins
        ).cells()
        cells = cells._replace(family=cells.labels[0])
        line, key = renumber(cell[0] * self.folds + self.fold[lines], len(cells.family) * self.folds)
        parts = lines[self.line]
        width = N_CATEGORIES
        keys = line[(np.cumsum(lines) - 1)[self.line[parts]]] * width + self.category[parts]
        part, used = renumber(keys, len(key) * width)
        number = np.bincount(part, self.number[parts]).astype(np.float64)
        return line, Tally(cells, self.folds, self.m, *np.divmod(key, self.folds), *np.divmod(used, width), number)


class Fitted(NamedTuple):
    """What the other folds say of each line."""

    size: Floats
    fold: Ints  # numbered through the stack: family * folds + fold
    mixture: Floats  # lines x components


def design() -> Design:
    """Return the bins of p below 1/2, as `edges`, and each component's chance of them, as `candidate`."""
    return design_of(Mask(), SHIFTS, _BINS_OF_Z)


def cells_of(tests: Tests, ranks: list[RankedCovariate]) -> tuple[Ints, Cells]:
    """Return each test's cell, and the cells, given the ranks that the deal has already needed.

    There are fewer bins than `gmk` has: one narrower than the stretches that are dealt would learn from correlation.
    """
    n_bins = int(np.clip(math.sqrt(tests.shape[-1]) / 2.5, 4, 64))
    return Placement(
        label_columns(tests), [rank_bins(each.values, n_bins, each.ordered) for each in ranks], n_bins
    ).cells()


def category_of(p: Floats) -> Ints:
    category = np.zeros(p.shape, np.uint8)
    for cut in _categories()[0]:  # quicker than a binary search
        category += (p > cut).view(np.uint8)
    return category.astype(np.int64)


def tally_of(p: Floats, fold: Ints, folds: int, cell: Ints, cells: Cells) -> tuple[Ints, Tally]:
    """Return each test's line, and the counts."""
    keys = parallel.elementwise(lambda cell, fold: cell * folds + fold, cell, fold)
    line, key = renumber(keys, len(cells.family) * folds)
    keys = parallel.elementwise(lambda line, p: line * N_CATEGORIES + category_of(p), line, p)
    part, number = _occurrences(keys.reshape(-1), len(key) * N_CATEGORIES)
    by_line = np.divmod(key, folds)
    by_part = np.divmod(part, N_CATEGORIES)
    return line, Tally(cells, folds, p.shape[-1], *by_line, *by_part, number.astype(np.float64))


def fit_on_other_folds(tally: Tally) -> Fitted:
    """Fit the weights of the components. A line's weights see no p-value of its own fold or of another family."""
    cells, folds, m, own_cell, own_fold, line_of_part, category, size = tally
    chance = _categories()[1]
    n_cells = len(cells.family)

    # An entry is the tests of one cell and category.
    entry, used = renumber(own_cell[line_of_part] * len(chance) + category, n_cells * len(chance))
    whole = np.bincount(entry, size).astype(np.float64)
    fold_of_part = own_fold[line_of_part]
    entry_cell, entry_category = np.divmod(used, len(chance))
    n_varying = sum((cells.varies(bins) for bins in cells.bins), np.zeros(n_cells))
    worth = np.where(n_varying > 1, _WORTH_AMONG_SEVERAL, 1)[entry_cell]
    mixture = np.empty((len(own_cell), len(SHIFTS)))

    def fit(some: slice) -> None:
        """Fit without each of some folds, on a copy of the families for each."""
        copies = some.stop - some.start
        left_out = (fold_of_part >= some.start) & (fold_of_part < some.stop)
        others = np.tile(whole, (copies, 1))
        others[fold_of_part[left_out] - some.start, entry[left_out]] -= size[left_out]
        copy, row = np.nonzero(others)
        counts = Counts(copy * n_cells + entry_cell[row], entry_category[row], others[copy, row] * worth[row])
        copied = cells.repeated(copies)
        model = AdditiveModel(copied, counts, SHIFTS, chance, chance, _PRIOR)
        model.fit(counts, _ROUNDS_IF_SMALL if m < _SMALL_FAMILY else _ROUNDS)
        lines = np.flatnonzero((own_fold >= some.start) & (own_fold < some.stop))
        mixture[lines] = model.weights(copied.take((own_fold[lines] - some.start) * n_cells + own_cell[lines])).T

    parallel.each_slice(fit, folds, max(1, _CELLS_AT_ONCE // n_cells), n_cells)
    return Fitted(tally.size, cells.family[own_cell] * folds + own_fold, mixture)


def _occurrences(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the distinct keys, which are in `range(count)`, and how often each occurs."""
    if count > 4 * len(keys):
        return np.unique(keys, return_counts=True)
    times = np.bincount(keys)
    return np.flatnonzero(times), times[times > 0]


@cache
def _categories() -> tuple[Floats, Floats]:
    """Return the p-values at which one category ends and the next begins, and each component's chance of each."""
    edges = design().edges
    first = np.array(_FIRST_OF_CATEGORY)
    chance = np.add.reduceat(np.vstack([design().candidate, design().knockoff[::-1]]), first)
    return np.append(edges, 1 - edges[-2::-1])[first[1:]], chance
