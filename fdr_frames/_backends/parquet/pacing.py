"""Threads within a memory budget, and progress."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TypeVar

from fdr_frames._engine.kernels import parallel

Item = TypeVar("Item")
Result = TypeVar("Result")
OnProgress = Callable[[int, int], object]  # is told the rows that are done, and the total

AT_ONCE = 3  # pieces, jobs or files in hand at one time


class Pace:
    """Runs the work on a table of `rows`, and tells `progress` of the `passes` that it makes over them."""

    def __init__(self, rows: int, passes: int, progress: OnProgress | None) -> None:
        self._rows = max(rows, 1)
        self._progress = progress
        self._total = self._rows * passes
        self._done = 0
        self._passes = 0
        self._lock = threading.RLock()
        self._stopped = False

    def advance(self, rows: int) -> None:
        """Count rows as done. In a thread whose result is no longer wanted, stop it."""
        if self._stopped:
            raise CancelledError
        with self._lock:
            self._done = min(self._done + rows, self._total)
            if self._progress:
                self._progress(self._done, self._total)

    @contextmanager
    def each(
        self, function: Callable[[Item], Result], items: Iterable[Item], share: Callable[[Item], float] = lambda item: 0
    ) -> Iterator[Iterator[Result]]:
        """Make one pass: give the results in order. The `share` of the items in hand adds up to 1 at most."""
        at_once = max(min(len(items), AT_ONCE), 1) if isinstance(items, Sized) else AT_ONCE
        with parallel.streamed(function, items, self._rows, lambda item: max(share(item), 1 / at_once)) as results:
            try:
                yield results
            except BaseException:
                self._stopped = True
                raise
        self._passes += 1
        self.advance(max(self._passes * self._rows - self._done, 0))
