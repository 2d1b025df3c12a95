"""Sorting bare values with the faster of numpy and polars. Both give the same array.

numpy is the faster on most processors, but its AVX-512 sort is several times slower on AMD's Zen 4. So the first long
sort of a process times both on a short array.
"""

import os
import time
from collections.abc import Callable
from functools import cache

import numpy as np
import polars as pl

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array

_WORTH_CHOOSING = 1 << 17
_TRIAL = 1 << 15
_CLEAR_WIN = 0.75  # polars copies its result, and cannot use our threads

_HOME = os.getpid()


def sort_in_place(keys: Array) -> None:
    """Sort along the last axis. There must be no NaN."""
    is_one_long_row = keys.size == keys.shape[-1] >= _WORTH_CHOOSING
    # In a forked process polars would wait for threads that it no longer has.
    if is_one_long_row and os.getpid() == _HOME and polars_is_faster():
        _by_polars(keys)
    else:
        _by_numpy(keys)


def sorted_copy(values: Array) -> Array:
    ordered = values.copy()
    sort_in_place(ordered)
    return ordered


def _by_numpy(keys: Array) -> None:
    """One long row is first split at its medians, a piece for each thread."""
    pieces = [keys]
    while 2 * len(pieces) <= parallel.threads(keys.shape[-1]):
        parallel.each(lambda piece: piece.partition(piece.shape[-1] // 2), pieces, keys.size)
        pieces = [half for piece in pieces for half in np.split(piece, [piece.shape[-1] // 2], axis=-1)]
    parallel.each(lambda piece: piece.sort(), pieces, keys.size)


def _by_polars(keys: Array) -> None:
    """Polars takes all of its threads or one, so it gets them only if the limit allows as many."""
    may_use_all = parallel.threads(keys.size) >= max(pl.thread_pool_size(), 2)
    keys[:] = pl.Series(keys.reshape(-1)).sort(multithreaded=may_use_all).to_numpy()


@cache
def polars_is_faster() -> bool:
    trial = np.random.default_rng(0).integers(2**63, size=_TRIAL, dtype=np.uint64)

    def seconds(sort: Callable[[Array], None]) -> float:
        keys = trial.copy()
        start = time.perf_counter()
        sort(keys)
        return time.perf_counter() - start

    by_numpy, by_polars = (min(seconds(sort) for _ in range(3)) for sort in (_by_numpy, _by_polars))
    return by_polars < _CLEAR_WIN * by_numpy
