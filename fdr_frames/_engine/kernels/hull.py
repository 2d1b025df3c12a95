"""The convex minorants of many sequences at once, for Hommel's procedure, Grenander's density and `wo`."""

import numpy as np

from fdr_frames._engine.kernels.arrays import Bools, Floats, at, end_of_run, start_of_run


def minorant_corners(y: Floats) -> Bools:
    """Flag the corners of the greatest convex minorant of the points (j, y[row, j]), in each row.

    Quickhull, one level of its recursion at a time for all rows: of the points under each chord, the
    lowest becomes a corner. scipy's isotonic regression would need a call for each row.
    """
    m = y.shape[-1]
    corner = np.zeros(y.shape, bool)
    corner[:, [0, -1]] = True
    flat = y.reshape(-1)
    corners = corner.reshape(-1)
    # A corner is under the chord of its own neighbours, which rules out most points at once.
    candidate = np.zeros(y.shape, bool)
    candidate[:, 1:-1] = y[:, 1:-1] - y[:, :-2] < y[:, 2:] - y[:, 1:-1]
    point = np.flatnonzero(candidate)
    left = point - point % m
    right = left + m - 1
    while point.size:
        start = flat[left]
        depth = start + (flat[right] - start) * ((point - left) / (right - left)) - flat[point]
        under = np.flatnonzero(depth > 0)
        if not under.size:
            break
        point = point[under]
        left = left[under]
        right = right[under]
        depth = depth[under]
        first = np.flatnonzero(np.diff(left, prepend=-1))
        lengths = np.diff(first, append=point.size)
        deepest = np.flatnonzero(depth == np.repeat(np.maximum.reduceat(depth, first), lengths))
        new = point[deepest[np.searchsorted(deepest, first)]]
        corners[new] = True
        pivot = np.repeat(new, lengths)
        # A new corner becomes its chord's own left end, so it drops out at the next level.
        left = np.where(point >= pivot, pivot, left)
        right = np.where(point < pivot, pivot, right)
    return corner


def quantile_slopes(ordered: Floats) -> Floats:
    """Return, for each sorted p(j), the slope just before j of the convex minorant of (0, 0) and all (j, p(j)).

    That curve is the concave majorant of the empirical distribution function, with its axes swapped.
    """
    y = np.pad(ordered, ((0, 0), (1, 0)))
    corner = minorant_corners(y)
    left = start_of_run(corner)[:, :-1]
    right = end_of_run(corner)[:, 1:]
    return np.asarray((at(y, right) - at(y, left)) / (right - left))
