"""GMK's columns for details=True."""

import numpy as np

from fdr_frames._engine.core.stepping import largest_rejected
from fdr_frames._engine.core.tests import Results
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at, end_of_run, renumber
from fdr_frames._engine.kernels.parallel import gather
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import Sorted, dense_ranks
from fdr_frames._engine.procedures.gmk.steps import Listing
from fdr_frames._engine.procedures.signals.cells import Cells


def along_path(listing: Listing, fdp: Floats) -> Results:
    """Return the FDP and the candidates of the shortest list that holds each test; NaN if it is never masked."""
    step = end_of_run(listing.path.ends)
    own = at(fdp, step)
    on_path = np.isfinite(own)
    candidates = at(listing.candidates, step)
    return {"fdp_estimate": np.where(on_path, own, np.nan), "candidates": np.where(on_path, candidates, np.nan)}


def first_candidates(listing: Listing, count: Ints, origin: Ints) -> Bools:
    """Flag each family's first `count` candidates, in the order of the input."""
    flags = (listing.own > 0) & (listing.candidates <= count)
    return Sorted(flags, gather(origin, listing.path.places)).restore(flags)


def thresholds(p: Floats, rejected: Bools, cell: Ints, cells: Cells) -> Floats:
    """Return the largest p that is rejected in each test's cell."""
    return largest_rejected(p, rejected, Groups(cell, np.arange(len(cells.family))[None]))


def same_for_ties(details: Results, p: Floats, cell: Ints, cells: Cells) -> Results:
    """Give a cell's equal p-values the greatest of their details: which got which spread value is arbitrary."""
    if not details:
        return details
    m = p.shape[-1]
    tie, ties = renumber(cell * m + dense_ranks(p), len(cells.family) * m)
    tied = Groups(tie, ties[None])
    return {name: tied.spread(tied.reduce(np.fmax, values, np.nan)) for name, values in details.items()}
