"""Sums of many ramps at a few points each, in time that follows their sum and not their product."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Array, Floats, Ints


def sum_of_ramps(row: Ints, start: Ints, end: Ints, height: Floats, points: Ints) -> Floats:
    """Return the sum of each row's ramps at its rising `points`. Places are whole numbers below 2^32.

    A ramp is 0 before its `start`, is `height` from its `end` on, and is straight between them.
    """
    rows, width = points.shape
    keys = (np.arange(rows)[:, None] << 32 | points).reshape(-1)

    def first_point_from(place: Ints) -> Ints:
        return np.searchsorted(keys, row << 32 | place) + row  # each row has a slot more, for "none"

    def running_sum(slot: Ints, values: Array) -> Floats:
        return np.bincount(slot, values, rows * (width + 1)).reshape(rows, -1)[:, :-1].cumsum(axis=-1)

    started = first_point_from(start)
    ended = first_point_from(end)
    slope = np.where(started < ended, height / np.maximum(end - start, 1), 0)
    at_zero = -slope * start
    slopes = running_sum(started, slope) - running_sum(ended, slope)
    return running_sum(started, at_zero) + running_sum(ended, height - at_zero) + slopes * points
