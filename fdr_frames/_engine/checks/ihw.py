"""What `ihw` warns of."""

from __future__ import annotations

import numpy as np

from fdr_frames._engine.core.tests import Context
from fdr_frames._engine.kernels.arrays import Ints
from fdr_frames._engine.kernels.segments import Groups


def blocks_too_large(groups: Groups, fold: Ints, context: Context) -> None:
    """Warn where whole blocks leave the other folds nothing to say of a test."""
    one = fold.max(axis=-1) == 0
    context.notes.add(
        "one block",
        one,
        "All the tests are in one block, so there are no others to learn their weights from, and every weight is 1. "
        "Give block= smaller blocks. For a separate error rate in each, pass that column as over=.",
    )
    some_fold = np.zeros(groups.code.shape, np.int64)
    some_fold.reshape(-1)[groups.cell] = fold
    context.notes.add(
        "groups inside blocks",
        ~one & (groups.spread(some_fold) == fold).all(axis=-1),
        "Each group lies inside one fold of blocks, so no other fold can tell its weight, and group= gains nothing. "
        "Give block= smaller blocks, or use groups that cut across them.",
    )
