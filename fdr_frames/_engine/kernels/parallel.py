"""Threads. Work is cut at fixed places, so no result depends on how many threads share it."""

import contextvars
import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from fdr_frames._errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Scalar = TypeVar("Scalar", bound=np.generic)
Formula = TypeVar("Formula", bound=Callable[..., NDArray[Any]])

SLICE = 1 << 16  # elements at a time: a few such arrays stay in a core's own cache
_WORTH_THREADS = 1 << 18
_MOST_BY_DEFAULT = 8  # memory bandwidth gives out before the cores do

_limit: int | None = None
_allowance = contextvars.ContextVar[int | None]("allowance", default=None)  # the threads that a worker may use


def set_threads(n: int | None) -> None:
    """Limit the threads that one call uses. Results do not depend on it.

    `None` restores the default: the variable `FDR_FRAMES_THREADS`, or else one a core, up to 8.
    """
    global _limit
    if n is not None and (not isinstance(n, int | np.integer) or n < 1):
        raise InputError(f"The number of threads must be a whole number from 1, or None; got {n!r}.")
    _limit = n


def threads(elements: int) -> int:
    """Return how many threads may work on so many numbers, here and now."""
    if elements < _WORTH_THREADS:
        return 1
    if (allowance := _allowance.get()) is not None:
        return allowance
    if _limit is not None:
        return _limit
    if text := os.environ.get("FDR_FRAMES_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"FDR_FRAMES_THREADS must be a whole number from 1; it is {text!r}.")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def _for_worker(function: Callable[[Item], Result], allowance: int) -> Callable[[Item], Result]:
    """Return `function` as it runs in a worker: with the caller's error state of numpy, and so many threads."""
    context = contextvars.copy_context()
    context.run(_allowance.set, allowance)
    return lambda item: context.copy().run(function, item)


def each(function: Callable[[Item], Result], items: Sequence[Item], elements: int) -> list[Result]:
    """Map `function` over `items`, which together hold `elements` numbers. The earliest failure is raised."""
    count = min(threads(elements), len(items))
    if count <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(_for_worker(function, 1), items))


@contextmanager
def streamed(
    function: Callable[[Item], Result], items: Iterable[Item], elements: int, share: Callable[[Item], float]
) -> Iterator[Iterator[Result]]:
    """Give the results in order, as `ThreadPoolExecutor.map` does, but without taking all the items at once.

    The `share` of the items in hand adds up to 1 at most, and each may use its share of the threads.
    """
    count = threads(elements)
    running: deque[tuple[Future[Result], float]] = deque()

    def results(pool: ThreadPoolExecutor) -> Iterator[Result]:
        try:
            for item in items:
                own = min(share(item), 1)
                while running and math.fsum([own, *(taken for _, taken in running)]) > 1:
                    yield running[0][0].result()
                    running.popleft()
                running.append((pool.submit(_for_worker(function, max(int(own * count), 1)), item), own))
        except Exception:
            for future, _ in running:  # the earliest failure is raised
                future.result()
            raise
        while running:
            yield running.popleft()[0].result()

    if count == 1:
        yield map(function, items)
    else:
        with ThreadPoolExecutor(count) as pool:
            yield results(pool)


def in_order(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map `function` over large items that arrive one by one, holding only a few."""
    share = 1 / (threads(_WORTH_THREADS) + 1)  # one more item than threads keeps them all busy
    with streamed(function, items, _WORTH_THREADS, lambda item: share) as results:
        yield from results


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Yield items, none of which is None, while another thread makes the next one."""
    if threads(_WORTH_THREADS) == 1:
        yield from items
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def each_slice(function: Callable[[slice], Result], length: int, step: int = SLICE, width: int = 1) -> list[Result]:
    """Map `function` over consecutive slices of `range(length)`, whose items hold `width` numbers each."""
    return each(function, [slice(at, min(at + step, length)) for at in range(0, length, step)], length * width)


def elementwise(function: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> NDArray[Any]:
    """Return `function(*arrays)`, worked out a slice of the last axis at a time, with no large temporaries."""
    length = arrays[0].shape[-1]
    if length <= SLICE:
        return function(*arrays)
    first = function(*(array[..., :1] for array in arrays))
    out = np.empty((*first.shape[:-1], length), first.dtype)

    def fill(part: slice) -> None:
        out[..., part] = function(*(array[..., part] for array in arrays))

    each_slice(fill, length)
    return out


def sliced(formula: Formula) -> Formula:
    """Make a formula that works value by value go through its array arguments as `elementwise` does."""

    @functools.wraps(formula)
    def run(*arguments: Any) -> Any:
        def on(*parts: NDArray[Any]) -> Any:
            rest = iter(parts)
            return formula(*(next(rest) if isinstance(each, np.ndarray) else each for each in arguments))

        return elementwise(on, *(each for each in arguments if isinstance(each, np.ndarray)))

    return cast(Formula, run)


def gather(values: NDArray[Scalar], places: NDArray[np.integer[Any]]) -> NDArray[Scalar]:
    """Return the values at these places of the flattened array."""
    return elementwise(values.reshape(-1).__getitem__, places)


def extremes(values: NDArray[Any]) -> NDArray[Any]:
    """Return the least and the greatest of some values, which are NaN if any value is."""
    flat = values.reshape(-1)
    if flat.size <= SLICE:
        return np.array([flat.min(), flat.max()])
    found = np.array(each_slice(lambda part: (flat[part].min(), flat[part].max()), flat.size, 2 * SLICE))
    return np.array([found.min(), found.max()])
