"""Running minima, maxima and sums along sorted rows."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Floats, at, end_of_run, run_ends, running_minimum_from_end
from fdr_frames._engine.kernels.sorting import Sorted, sort

Step = Literal["up", "down"]


def running(levels: Floats, step: Step) -> Floats:
    """Step up: a running minimum from the largest score. Step down: a running maximum from the smallest."""
    return running_minimum_from_end(levels) if step == "up" else np.maximum.accumulate(levels, axis=-1)


def scan(ordered: Sorted, levels: Callable[[slice], Floats], step: Step, cap: float = 1.0) -> Floats:
    """Return the q-values in the input's order, given the levels of each slice of the sorted rows.

    Each slice is scanned alone and then corrected by the carry of the others. This uses up `ordered.values`.
    """
    work, (families, m) = ordered.values, ordered.values.shape
    combine = np.minimum if step == "up" else np.maximum
    rows = 0 if families == 1 else slice(None)  # numpy lets other threads run only if one row is given as 1-D
    kind = np.int64 if cap > 0 else np.float64  # floats from 0 up order as their bits do, which scan four times as fast

    def scan_slice(part: slice) -> Floats:
        backwards = slice(None, None, -1 if step == "up" else 1)
        out = work[:, part][:, backwards]
        capped = np.minimum(levels(part), cap, dtype=np.float64)[rows, backwards]
        combine.accumulate(capped.view(kind), axis=-1, out=out[rows].view(kind))
        return out[:, -1]

    ends = parallel.each_slice(scan_slice, m)
    carries = running(np.stack(ends, axis=-1), step) if len(ends) > 1 else np.empty((families, 0))
    q = np.empty(families * m)

    def write_slice(part: slice) -> None:
        neighbour = part.start // parallel.SLICE + (1 if step == "up" else -1)
        values = work[:, part]
        if 0 <= neighbour < carries.shape[-1]:
            values = combine(values, carries[:, neighbour, None])
        q[ordered.origin[rows, part]] = values[rows]

    parallel.each_slice(write_slice, m)
    return q.reshape(families, m)


def ranks_of(part: slice) -> Floats:
    return np.arange(part.start + 1.0, part.stop + 1.0)


def totals_at_tie_ends(score: Floats, terms: Floats) -> tuple[Sorted, Floats, Floats]:
    """Sort by score. Return the rank, and the running sum of `terms`, at the end of each row's block of ties."""
    ordered = sort(score)
    ends = run_ends(ordered.values)
    if ends.all():
        return ordered, np.arange(1.0, score.shape[-1] + 1)[None], np.cumsum(ordered.arrange(terms), axis=-1)
    # Ties are summed from the smallest term, so that the order of the rows cannot move the last digit.
    by_term = sort(terms)
    ordered = sort(by_term.arrange(score))
    ordered = Sorted(ordered.values, ordered.arrange(by_term.origin))
    last = end_of_run(ends)
    return ordered, last + 1.0, at(np.cumsum(ordered.arrange(terms), axis=-1), last)
