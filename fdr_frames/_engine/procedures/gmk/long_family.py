"""GMK on a long family. Its tests are counted by cell, fine bin of u and side, and each row then looks up its result.

The tests of one cell and bin are a line, and all have the bin's upper edge as their u. That rounding is the same on
both sides, so the guarantee stays exact. A line is unmasked as a whole, as tied tests always are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.checks.gmk import review_gmk, review_guard
from fdr_frames._engine.core.passes import Passes
from fdr_frames._engine.core.rules import Direct
from fdr_frames._engine.core.stepping import bh_on_lines
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints, count_at_most, run_starts
from fdr_frames._engine.kernels.parallel import elementwise, gather
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.kernels.tallies import KeyIndex, Tallies
from fdr_frames._engine.procedures.gmk.barrier import Masked, Model
from fdr_frames._engine.procedures.gmk.guard import TENTH
from fdr_frames._engine.procedures.gmk.mask import WINDOW, LatticeMask, Mask
from fdr_frames._engine.procedures.gmk.rounding import spread_rounded
from fdr_frames._engine.procedures.gmk.seen import LARGE
from fdr_frames._engine.procedures.gmk.sides import CountedSides
from fdr_frames._engine.procedures.gmk.stretch import choose_stretch, tables_of_cells
from fdr_frames._engine.procedures.gmk.walk import needs_model, walk
from fdr_frames._engine.procedures.signals.cells import Cells
from fdr_frames._engine.procedures.signals.doubt import psi
from fdr_frames._engine.procedures.signals.grid import FineBins, Grid, find_grid

_SPREAD_STEPS = 32  # rounded p are spread this far down from 1. Below, a step changes a count by too little to matter


def learn(
    mask: Mask, digits: int | None, model_of: Callable[[Masked], Model], guarded: bool, context: Context
) -> Passes[Direct | None]:
    """Return the rule of a long family. A windowed mask has yet to get its stretch."""
    grid = yield from find_grid(context)
    if grid is None:
        return None
    by_cell = yield _Window(grid, mask).count
    cells = grid.cells(by_cell.keys)
    if mask.windowed:
        mask = mask.stretched(choose_stretch(mask, tables_of_cells(cells, by_cell.number, *by_cell.sums)).item())
    bins = FineBins.of(context.family_size.item(), len(by_cell.keys))
    slots = _Slots(grid, KeyIndex(grid.size, by_cell.keys), len(by_cell.keys), mask, bins, digits, guarded)
    halves, cell_of_rounded, rounded = yield slots.count
    if digits is not None:
        cell = np.concatenate(cell_of_rounded)[None]
        halves = halves.plus(slots.tally(cell, spread_rounded(np.concatenate(rounded)[None], cell, cells, digits)))

    lines = _Lines.of(halves, slots, cells)
    model = model_of(lines.masked) if needs_model(lines.masked, context) else None
    found = walk(lines.masked, lines.sides, lines.origin, model, guarded, context)
    by_mirror = found.pop("by_mirror")[:, 0]
    table = lines.for_both_sides(found, model, context)

    is_rejected = table["q"][lines.place] <= context.alpha
    assert halves.largest is not None
    p = mask.as_p(halves.largest)
    if "threshold" in context.details:
        largest = np.full(len(by_cell.keys), np.nan)
        np.fmax.at(largest, lines.cell[lines.place[is_rejected] // 2], p[is_rejected])
        table["threshold"] = largest[lines.cell].repeat(2)
    by_bh = np.array([halves.number[bh_on_lines(p, halves.number, context.alpha)].sum()])
    how = {"on_lattice": isinstance(mask, LatticeMask), "spread": digits is not None}
    review_gmk(context.sample.p, by_mirror, np.array([mask.stretch]), context, by_bh, **how)
    if guarded:
        review_guard(by_mirror, np.array([int(halves.number[is_rejected].sum())]), context)
    return _LookUp(slots, KeyIndex(slots.size, lines.slot), table)


class _Window(NamedTuple):
    grid: Grid
    mask: Mask

    def count(self, tests: Tests) -> Tallies:  # type: ignore[override]
        """Count each cell's tests, and those of them that are in the window."""
        in_window = self.mask.in_window(self.mask.values(tests.p))
        return Tallies.of(self.grid.size, tests.in_slices(self.grid.keys)[0], [in_window[0]])


@dataclass(frozen=True)
class _Slots:
    """Where a test is counted. A slot is a cell and a fine bin, and it has a half for each side."""

    grid: Grid
    cells: KeyIndex
    n_cells: int
    mask: Mask
    bins: FineBins
    digits: int | None
    wants_psi: bool

    @property
    def size(self) -> int:
        return self.n_cells * self.bins.count

    def cell(self, tests: Tests) -> Ints:
        return self.cells.places(self.grid.keys(tests))

    def slot(self, cell: Ints, p: Array) -> Ints:
        u = self.mask.masked_value(p)
        if self.mask.largest_masked < 1:  # those that start unmasked get a bin of their own
            u[(u > self.mask.largest_masked) & np.isfinite(u)] = 1
        return np.asarray(cell.astype(np.int64) * self.bins.count + self.bins.of_values(u))

    def u(self, slot: Ints) -> Floats:
        """Return the u that a slot's tests are taken to have."""
        edge = self.bins.upper_edges(slot % self.bins.count)
        return np.where(edge < 1, np.minimum(edge, min(self.mask.largest_masked, self.mask.candidate_share)), edge)

    def tally(self, cell: Ints, p: Array) -> Tallies:
        """Count tests by half, with the sum of their psi and their largest p."""
        half = elementwise(lambda cell, p: 2 * self.slot(cell, p) + self.mask.is_knockoff(p), cell, p)
        sums = [elementwise(lambda p: psi(self.mask.as_uniform(p)), p)[0]] if self.wants_psi else []
        return Tallies.of(2 * self.size, half[0], sums, largest=p[0])

    def count(self, tests: Tests) -> tuple[Tallies, list[Ints], list[Floats]]:
        """Tally a chunk, but for the rounded p near 1. Those are returned with their cells, to be spread together."""
        cell = tests.in_slices(self.cell)
        p = self.mask.values(tests.p)
        if self.digits is None:
            return self.tally(cell, p), [], []
        near_one: Bools = p > max(1 - (_SPREAD_STEPS + 0.5) / 10**self.digits, WINDOW[1])
        return self.tally(cell[~near_one][None], p[~near_one][None]), [cell[near_one]], [p[near_one]]


class _Lines(NamedTuple):
    """The slots that hold a test, in their own order and in that of u."""

    slot: Ints
    cell: Ints
    place: Ints  # of each half that holds a test, in a table with two rows for each line
    masked: Masked
    sides: CountedSides
    origin: Ints

    @classmethod
    def of(cls, halves: Tallies, slots: _Slots, cells: Cells) -> _Lines:
        slot, side = np.divmod(halves.keys, 2)
        is_first = run_starts(slot[None])[0]
        line = np.cumsum(is_first) - 1
        slot = slot[is_first]
        cell = slot // slots.bins.count
        by_u = sort(slots.u(slot)[None])

        def summed(values: Array) -> Array:
            return by_u.arrange(np.bincount(line, values))

        def counted(flags: Bools | bool) -> Ints:
            return summed(halves.number * flags).astype(np.int64)

        assert halves.largest is not None
        p = slots.mask.as_uniform(halves.largest)
        total_psi = summed(halves.sums[0]) if halves.sums else np.empty(0)
        sides = CountedSides(counted(side == 1), counted(p > TENTH), counted(p >= LARGE), total_psi)
        count = count_at_most(by_u.values, [slots.mask.largest_masked])
        masked = Masked(slots.mask, by_u.values, count, by_u.arrange(cell), cells, counted(True))
        return cls(slot, cell, 2 * line + side, masked, sides, by_u.origin)

    def for_both_sides(self, found: Results, model: Model | None, context: Context) -> Results:
        """Return each result with two rows for each line: its candidates', and its knockoffs'."""
        table = {name: values[0].repeat(2) for name, values in found.items()}
        table["q"][1::2] = 1
        if "held_back" in table:
            table["held_back"][1::2] = False
        if "lfdr" in context.details:
            lfdr = table["lfdr"] = np.full(2 * len(self.slot), np.nan)
            for side in (0, 1) if model else ():
                assert model is not None
                lfdr[2 * self.origin[0] + side] = model.local_fdr(np.full(self.origin.shape, bool(side)))
        return table


@dataclass(frozen=True)
class _LookUp(Direct):
    slots: _Slots
    lines: KeyIndex
    table: Results

    def _rows(self, tests: Tests) -> Ints:
        p = self.slots.mask.values(tests.p)
        return np.asarray(
            2 * self.lines.places(self.slots.slot(self.slots.cell(tests), p)) + self.slots.mask.is_knockoff(p)
        )

    def results(self, tests: Tests) -> Results:
        rows = tests.in_slices(self._rows)
        found = {name: gather(values, rows) for name, values in self.table.items()}
        return found | {"stretch": np.full((1, 1), float(self.slots.mask.stretch))}
