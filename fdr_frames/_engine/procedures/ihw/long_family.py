"""IHW on a long family: its tests are counted by cell, fold and category of p, and each row looks up its weight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fdr_frames._engine.checks.ihw import blocks_too_large
from fdr_frames._engine.core.passes import Passes
from fdr_frames._engine.core.roles import BLOCK
from fdr_frames._engine.core.rules import Formula, WeightedStepUp
from fdr_frames._engine.core.stepping import bh_on_lines
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, renumber, scrambled, steady_sum
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.tallies import KeyIndex, Tallies
from fdr_frames._engine.procedures.ihw import folds as dealing
from fdr_frames._engine.procedures.ihw.guard import SmallP, WeightGuard
from fdr_frames._engine.procedures.ihw.model import N_CATEGORIES, Tally, category_of, fit_on_other_folds
from fdr_frames._engine.procedures.ihw.weights import weights_of
from fdr_frames._engine.procedures.signals.cells import Cells, ranked_columns
from fdr_frames._engine.procedures.signals.doubt import psi
from fdr_frames._engine.procedures.signals.grid import FineBins, Grid, find_grid

_MOST_STRETCHES = 1000
_CONTENT_BITS = 16  # of a p-value's hash, so that their sums are exact
_BY_P = -1  # in place of a stretch's fold
_LUMPY_CHI_SQUARE = 30  # for each degree of freedom. Continuous p-values never reach it
_LUMPY_SHARE = 1.5  # times a fold's fair share


def learn(
    folds: int, multiplier: Formula, adaptive: bool, guarded: bool, context: Context
) -> Passes[WeightedStepUp | None]:
    """Return the rule of a long family."""
    m = int(context.family_size.item())
    alpha = context.alpha
    n_stretches = min(dealing.stretches_for(m, folds), max(_MOST_STRETCHES, 2 * folds))
    grid = yield from find_grid(context, n_stretches)
    if grid is None:
        return None
    by_cell, by_unit, by_hash = yield partial(_survey, grid, folds)
    cells = grid.cells(by_cell.keys)
    content, psi_of_cell, ones = by_cell.sums

    # Whole blocks are dealt if there are any, and else stretches of neighbours. Rows in a long tie go by their p.
    if BLOCK in context.sample:
        fold_of_unit = dealing.folds_of_blocks(by_unit.number[None], by_unit.sums[0][None], folds)[0]
    else:
        longest = 2 * m / n_stretches + 1 if ranked_columns(context.sample) else 0
        fold_of_unit = np.where(
            by_unit.number > longest, _BY_P, dealing.folds_of_stretches(by_unit.number, longest, folds)
        )
    units = KeyIndex(int(by_unit.keys[-1]) + 1, by_unit.keys)
    seeds = cells.fingerprints(content.astype(np.uint64))
    deal = _FoldsOfCells(grid, KeyIndex(grid.size, by_cell.keys), units, fold_of_unit, seeds, folds)
    bins = FineBins.of(m, len(by_cell.keys))
    parts, small = yield partial(_count, deal, bins, alpha)

    above_alpha, dealt_by_p = parts.sums
    line, category = np.divmod(parts.keys, N_CATEGORIES)
    evened = _evened(parts, dealt_by_p * _lumpy(by_hash.reshape(N_CATEGORIES, folds))[category], folds)
    tally = _tally(evened, cells, folds, m)
    if BLOCK in context.sample:
        groups = Groups.of(cells.labels[0][tally.cell][None], grid.n_levels[0])
        blocks_too_large(groups, tally.fold[None], context)

    w = weights_of(fit_on_other_folds(tally), alpha)
    held_back = np.zeros(len(by_cell.keys), bool)
    if guarded and BLOCK not in context.sample:
        guard = WeightGuard(tally, psi_of_cell, ones)
        is_found = bh_on_lines(small.largest, small.number, alpha, m)
        held_back = guard.held_back(
            alpha, lambda: SmallP(small.largest, small.keys // bins.count, is_found, small.number)
        )
        if held_back.any():
            w = guard.without_labels(w, held_back, alpha)

    weight = np.zeros(len(by_cell.keys) * folds)
    weight[tally.cell * folds + tally.fold] = w
    weight *= m / steady_sum((weight[line] * parts.number)[None]).item()  # evening may have moved the mean from 1
    above = steady_sum((weight[line] * above_alpha)[None])
    pi0 = (weight[line].max() + above) / (m * (1 - alpha)) if adaptive else np.ones((1, 1))
    return _ByLearnedWeight(multiplier, pi0=pi0, deal=deal, weight=weight, held_back=held_back)


def _survey(grid: Grid, folds: int, tests: Tests) -> tuple[Tallies, Tallies, Ints]:
    """Count a chunk by cell, by unit, and by category and plain hash of p. A unit is a block, or else a stretch."""
    p = tests.p[0]
    key, stretch, kind = np.empty((3, len(p)), np.int64)
    content, score = np.empty((2, len(p)))

    def fill(part: slice) -> None:
        key[part], stretch[part] = grid.keys_and_stretches(tests.map(lambda column: column[:, part]))
        hashes = dealing.hashed(p[part])
        kind[part] = category_of(p[part]) * folds + dealing.below(folds, hashes)
        content[part] = dealing.below(2**_CONTENT_BITS, hashes)
        score[part] = psi(p[part])

    parallel.each_slice(fill, len(p))
    unit = tests[BLOCK][0] if BLOCK in tests else stretch
    return (
        Tallies.of(grid.size, key, [content, score, p == 1]),
        Tallies.of(int(unit.max()) + 1, unit, [stretch] * (BLOCK in tests)),
        np.bincount(kind, minlength=N_CATEGORIES * folds),
    )


@dataclass(frozen=True)
class _FoldsOfCells:
    grid: Grid
    cells: KeyIndex
    units: KeyIndex
    fold_of_unit: Ints
    seeds: Ints  # of each cell, so that a p which many cells share goes to every fold
    folds: int

    def _dealt(self, tests: Tests) -> tuple[Ints, Bools]:
        """Return each test's line, which is its cell and fold, and whether it was dealt by its p."""
        key, stretch = self.grid.keys_and_stretches(tests)
        cell = self.cells.places(key).astype(np.int64)
        fold = self.fold_of_unit.take(self.units.places(tests.columns.get(BLOCK, stretch)))
        by_p = fold == _BY_P
        if by_p.any():
            drawn = dealing.below(
                self.folds, scrambled(dealing.hashed(tests.p) + self.seeds.take(cell)).view(np.uint64)
            )
            fold = np.where(by_p, drawn, fold)
        return cell * self.folds + fold, by_p

    def lines(self, tests: Tests) -> Ints:
        return self._dealt(tests)[0]

    def coded(self, tests: Tests) -> Ints:
        """Return twice each test's line, and 1 more if it was dealt by its p."""
        line, by_p = self._dealt(tests)
        return np.asarray(2 * line + by_p)


def _count(deal: _FoldsOfCells, bins: FineBins, alpha: float, tests: Tests) -> tuple[Tallies, Tallies]:
    """Count a chunk by line and category. For the guard, count its p up to alpha by cell and fine bin."""
    p = tests.p[0]
    coded = tests.in_slices(deal.coded)[0]
    part = parallel.elementwise(lambda coded, p: (coded >> 1) * N_CATEGORIES + category_of(p), coded, p)
    n_cells = len(deal.seeds)
    is_above = p > alpha
    small = np.flatnonzero(~is_above)
    slot = (coded[small] >> 1) // deal.folds * bins.count + bins.of_values(p[small])
    return (
        Tallies.of(n_cells * deal.folds * N_CATEGORIES, part, [is_above, coded & 1]),
        Tallies.of(n_cells * bins.count, slot, largest=p[small]),
    )


def _lumpy(counts: Ints) -> Bools:
    """Flag the categories that a hash of p cannot share out, given their counts in each fold: they have few values."""
    fair = counts.mean(axis=-1)
    chi_square = ((counts - fair[:, None]) ** 2).sum(axis=-1) / np.maximum(fair, 1)
    return np.asarray(
        (chi_square > _LUMPY_CHI_SQUARE * (counts.shape[-1] - 1)) & (counts.max(axis=-1) > _LUMPY_SHARE * fair)
    )


def _evened(parts: Tallies, tied: Floats, folds: int) -> Tallies:
    """Deal each part's `tied` tests to the folds in turn, so that no fold's fit lacks all the tests of one p."""
    each = tied // folds
    line, category = np.divmod(parts.keys, N_CATEGORIES)
    in_each_fold = ((line - line % folds)[:, None] + np.arange(folds)) * N_CATEGORIES + category[:, None]
    keys = np.append(parts.keys, in_each_fold)
    return Tallies.of(parts.size, keys, number=np.append(parts.number - each * folds, each.repeat(folds)))


def _tally(parts: Tallies, cells: Cells, folds: int, m: int) -> Tally:
    key, category = np.divmod(parts.keys, N_CATEGORIES)
    line, used = renumber(key, len(cells.family) * folds)
    return Tally(cells, folds, m, *np.divmod(used, folds), line, category, parts.number)


@dataclass(frozen=True, kw_only=True)
class _ByLearnedWeight(WeightedStepUp):
    deal: _FoldsOfCells
    weight: Floats  # of each line
    held_back: Bools  # of each cell

    def factor(self, tests: Tests) -> Floats:
        return 1 / self.weight.take(self.deal.lines(tests))

    def details(self, tests: Tests) -> Results:
        line = tests.in_slices(self.deal.lines)
        cell, fold = np.divmod(line, self.deal.folds)
        own = {"weight": self.weight[line], "fold": fold.astype(np.float64), "held_back": self.held_back[cell]}
        return super().details(tests) | own
