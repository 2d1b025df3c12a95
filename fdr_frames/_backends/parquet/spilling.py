"""Temporary storage. It starts in memory, and its files have no name, so that not even a kill leaves one behind."""

import pickle
import tempfile
import threading
from bisect import bisect_left, bisect_right
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Array


class Ticket(NamedTuple):
    start: int
    size: int


class Spill:
    """Bytes that threads append and read back."""

    def __init__(self, folder: str | None, in_memory: int) -> None:
        self._file = tempfile.SpooledTemporaryFile(in_memory, dir=folder)  # noqa: SIM115
        self._folder = folder
        self._lock = threading.Lock()
        self._size = 0

    def close(self) -> None:
        with suppress(OSError):  # a write that failed for lack of space is tried once more
            self._file.close()

    def append(self, data: bytes | memoryview) -> Ticket:
        with self._lock:
            start = self._file.seek(self._size)
            try:
                self._size += self._file.write(data)
                self._file.flush()
            except OSError as error:
                folder = self._folder or tempfile.gettempdir()
                remedy = "Temporary files did not fit there: free some space, or pass scan() another temp_dir="
                raise OSError(error.errno, f"{error.strerror}, in {folder}. {remedy}") from None
            return Ticket(start, self._size - start)

    def read(self, ticket: Ticket) -> bytes:
        with self._lock:
            self._file.seek(ticket.start)
            return self._file.read(ticket.size)

    def put(self, value: object) -> Ticket:
        return self.append(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def get(self, ticket: Ticket) -> Any:
        return pickle.loads(self.read(ticket))


class Stored:
    """A new column, of floats or booleans. Several share a spill, since a wide call may add thousands."""

    def __init__(self, spill: Spill, kind: type) -> None:
        self._spill = spill
        self.kind = kind
        self._first_rows = [0]  # where each part starts in the column
        self._places: list[int] = []  # and in the spill

    def append(self, values: Array) -> None:
        self._places.append(self._spill.append(np.ascontiguousarray(values, self.kind).view(np.uint8).data).start)
        self._first_rows.append(self._first_rows[-1] + len(values))

    def rows(self, start: int, count: int) -> Array:
        width = np.dtype(self.kind).itemsize
        firsts = self._first_rows
        end = start + count
        parts = []
        for part in range(bisect_right(firsts, start) - 1, bisect_left(firsts, end)):
            low = max(start, firsts[part])
            high = min(end, firsts[part + 1])
            parts.append(
                self._spill.read(Ticket(self._places[part] + (low - firsts[part]) * width, (high - low) * width))
            )
        return np.frombuffer(b"".join(parts), self.kind)
