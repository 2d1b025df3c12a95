"""The choice of stretch, from the tests in the window alone."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, count_true, steady_sum
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.procedures.gmk.mask import WINDOW_WIDTH, LatticeMask, Mask
from fdr_frames._engine.procedures.signals.cells import Cells, Placement

_STRETCHES = {100: 1, 50: 2, 30: 3, 20: 5}  # from each least crowding
_ERRORS = 1.5  # crowding counts beyond this many standard errors
_SECTIONS = (3, 5, 8, 16)  # to choose the stretch, a covariate's bins are merged into this many


def choose_stretch(mask: Mask, tables: list[Ints]) -> Floats:
    """Return each family's s, from the window alone: small where signals are crowded, and large where they are few.

    Each table cuts the families into sets, and counts their tests outside and inside the window. n tests with c in a
    window of width w hold about n - c/w signals, give or take sqrt(n (1 - w)/w). Only a set with a large share of
    signals needs to reject large p, so the crowding is the sum of signals times their share, less what chance gives.
    If hardly any signals are even likely, s may reach 20 or 40, so that one discovery can be made at alpha = 0.05.
    """
    width = (mask.window[1] - mask.window[0]) or WINDOW_WIDTH
    variance = (1 - width) / width
    whole = tables[0].sum(axis=1, keepdims=True)

    def signals(table: Ints, errors: float) -> Floats:
        n = table.sum(axis=-1)
        return np.asarray(np.maximum(n - table[..., 1] / width - errors * np.sqrt(n * variance), 0))

    def crowding(table: Ints) -> Floats:
        n = table.sum(axis=-1)
        sets = count_true(n > 0)
        # The square of the positive part of a standard normal has mean 1/2 and variance 5/4.
        by_chance = variance * (sets / 2 + _ERRORS * np.sqrt(1.25 * sets))
        return np.asarray(steady_sum(signals(table, 0) ** 2 / np.maximum(n, 1)) - by_chance)

    crowded = np.max([crowding(table) for table in [whole, *tables]], axis=0)
    likely = np.hstack([signals(whole, 1), *(signals(table, 2) for table in tables)]).max(axis=-1, keepdims=True)
    most = np.select([likely < 5, likely < 15], [40, 20], 10)
    if isinstance(mask, LatticeMask):  # on a lattice, leave the candidates some values
        most = np.minimum(most, max(1, round((1 - width) * mask.denominator) - 1))
    stretch = np.select([crowded >= least for least in _STRETCHES], [*_STRETCHES.values()], np.inf)
    return np.asarray(np.minimum(stretch, most))


def window_tables(in_window: Bools, layout: Placement) -> list[Ints]:
    """Count the tests outside and inside the window by each column of labels, and by sections of each covariate."""
    labels, bins, n_bins = layout
    tables = [groups.count_by(np.asarray, in_window) for groups in labels]
    for column in bins:
        code = np.tile(np.arange(n_bins + 1), (len(column), 1))
        cell = column if len(column) == 1 else column + (n_bins + 1) * np.arange(len(column))[:, None]
        tables += _by_sections(Groups(cell, code).count_by(np.asarray, in_window))
    return tables


def tables_of_cells(cells: Cells, size: Floats, in_window: Floats) -> list[Ints]:
    """The same for one family, given how many tests each cell has, and how many of those are in the window."""

    def table(level: Ints, count: int = 0) -> Ints:
        outside, inside = (np.bincount(level, number, count) for number in (size - in_window, in_window))
        return np.stack([outside, inside], axis=-1)[None].astype(np.int64)

    by_bin = [table(bins, cells.n_bins + 1) for bins in cells.bins]
    return [*map(table, cells.labels), *(each for counts in by_bin for each in _by_sections(counts))]


def _by_sections(by_bin: Ints) -> list[Ints]:
    n_bins = by_bin.shape[1] - 1
    sections = (np.arange(n_bins + 1) * count // n_bins for count in _SECTIONS)
    return [np.add.reduceat(by_bin, np.flatnonzero(np.diff(section, prepend=-1)), axis=1) for section in sections]
