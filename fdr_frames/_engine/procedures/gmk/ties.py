"""Masked values that floats cannot tell apart."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints, end_of_run, run_ends
from fdr_frames._engine.kernels.parallel import sliced
from fdr_frames._engine.kernels.sorting import runs_of, sort

TIE = 2.0**-52  # 1 - p cannot tell apart masked values that are closer than this


def sort_masked(u: Floats, cell: Ints) -> tuple[Floats, Ints, Ints]:
    """Sort by u. Return it, the cells in that order, and each test's place in the input.

    A cell's values that follow each other by at most `TIE` form a block, and all take the block's largest u.
    """
    ordered = sort(u)
    u = ordered.values.reshape(-1)
    origin = ordered.origin.reshape(-1)
    cell = ordered.arrange(cell.astype(np.min_scalar_type(int(cell.max())))).reshape(-1)  # small, to stay in the cache
    later = ordered.values[:, 1:]
    earlier = ordered.values[:, :-1]
    close = sliced(lambda a, b: a - b <= TIE)(later, earlier)
    if close.any() and (later[close] != earlier[close]).any():
        members, run = runs_of(close)
        by_cell = sort(cell[None, members])
        value = by_cell.arrange(u[members])
        ends = run_ends(by_cell.values) | run_ends(by_cell.arrange(run))
        ends[:, :-1] |= np.diff(value, axis=-1) > TIE
        # Each block stays inside its run, so only the runs need sorting again.
        by_value = sort(by_cell.restore(value[0][end_of_run(ends)]))
        by_run = sort(by_value.arrange(run))
        moved = members[by_run.arrange(by_value.origin)[0]]
        u[members] = by_run.arrange(by_value.values)[0]
        origin[members] = origin[moved]
        cell[members] = cell[moved]
    return ordered.values, cell.reshape(ordered.values.shape), ordered.origin
