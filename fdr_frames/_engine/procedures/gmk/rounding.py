"""P-values that were rounded, which piles nulls up at exactly 1."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints, scrambled
from fdr_frames._engine.procedures.gmk.mask import WINDOW
from fdr_frames._engine.procedures.signals.cells import Cells


def spread_rounded(p: Floats, cell: Ints, cells: Cells, digits: int) -> Floats:
    """Move each p above the window to a uniform draw from the interval that was rounded to it.

    The draws are a hash of the family's p-values. They are dealt to tied rows by what the rows' cells hold, so that
    neither the order of the rows nor the names of labels play a part.
    """
    content = np.zeros(len(cells.family), np.uint64)
    np.add.at(content, cell.reshape(-1), scrambled(p.astype(np.float32).view(np.uint32)).reshape(-1))
    places = np.flatnonzero(p > WINDOW[1])
    value = p.reshape(-1)[places]
    family = places // p.shape[-1]
    rounded = np.rint(value * 10.0**digits).astype(np.int64)
    seed = np.zeros(len(p), np.uint64)
    np.add.at(seed, family, scrambled(rounded))
    order = np.lexsort((cells.fingerprints(content)[cell.reshape(-1)[places]], value, family))
    turn = np.arange(len(order)) - np.searchsorted(family, family)
    low = np.maximum(value - 0.5 / 10**digits, WINDOW[1])
    high = np.minimum(value + 0.5 / 10**digits, 1)
    spread = p.flatten()
    spread[places[order]] = high[order] - (high - low)[order] * (scrambled(seed[family] + scrambled(turn)) / 2.0**64)
    return spread.reshape(p.shape)
