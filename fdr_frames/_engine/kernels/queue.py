"""A priority queue for each row of a stack, whose priorities change between pops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints, at, count_at_most
from fdr_frames._engine.kernels.fastest_sort import sort_in_place
from fdr_frames._engine.kernels.sorting import dense_ranks

_PLACE = np.uint64(2**32 - 1)  # a sort key is a score in the high half and a place in the low half
_GONE = _PLACE << np.uint64(32)


class Path(NamedTuple):
    """The places in reverse order of leaving, and for each whether it is the last of those that left together."""

    places: Ints
    ends: Bools


class Queue:
    """Holds the first `left` places of each sorted row of `values`. Equal scores leave by falling value.

    Each place of a single row may stand for a `number` of items.
    """

    def __init__(self, values: Floats, left: Ints, number: Ints | None = None) -> None:
        self.left = left
        self._number = number
        self._values = values
        self.path = Path(np.arange(values.size).reshape(values.shape), np.ones(values.shape, bool))
        self._keys = np.empty((len(left), left.max()), np.uint64)
        self._has_ties = (values[:, 1 : left.max()] == values[:, : left.max() - 1]).any()

    @property
    def items(self) -> Ints:
        """How many items are left in each row."""
        if self._number is None:
            return self.left
        return np.asarray(self._number.take(self.path.places[:, : self.left.max()]).sum(axis=-1, keepdims=True))

    def pop_worst(self, scores: Callable[[Ints], Array], keep: Ints) -> Ints:
        """Return the places of greatest score, leaving at most `keep` items. Equal score and value go together.

        `scores` gives floats, or whole numbers below 2^32 - 1.
        """
        keys = self._pack(scores)
        left = self.left
        is_plain_row = len(keys) == 1 and self._number is None
        self.left = keep = (self._sort_worst if is_plain_row else self._sort_all)(keys, keep)
        self._unpack(keys, left)
        going = slice(keep.min(), keys.shape[-1])
        places = self.path.places[:, going]
        now = np.ones(keys[:, going].shape, bool)
        if len(keys) > 1:
            now = (np.arange(going.start, going.stop) >= keep) & (np.arange(going.start, going.stop) < left)
        if self._has_ties:
            same_score = (keys[:, going][:, 1:] ^ keys[:, going][:, :-1]) <= _PLACE
            same_value = np.diff(self._values.reshape(-1)[places], axis=-1) == 0
            self.path.ends[:, going][:, :-1] &= ~(same_score & same_value & now[:, :-1] & now[:, 1:])
        return places[now] if len(keys) > 1 else places[0]

    def _pack(self, scores: Callable[[Ints], Array]) -> Array:
        """Return keys that order the places that are left by score, and then by place."""
        keys = self._keys[:, : self.left.max()]
        places = self.path.places[:, : self.left.max()]
        ranks = None if scores(places[:, :1]).dtype.kind != "f" else dense_ranks(parallel.elementwise(scores, places))

        def pack(part: slice) -> None:
            high = scores(places[:, part]) if ranks is None else ranks[:, part]
            np.bitwise_or(high << 32, places[:, part], out=keys[:, part].view(np.int64))
            if len(keys) > 1:
                keys[:, part][np.arange(part.start, part.stop) >= self.left] = _GONE

        parallel.each_slice(pack, keys.shape[-1])
        return keys

    def _unpack(self, keys: Array, left: Ints) -> None:
        def unpack(part: slice) -> None:
            is_left = True if len(keys) == 1 else np.arange(part.start, part.stop) < left
            np.bitwise_and(keys[:, part], _PLACE, out=self.path.places[:, part].view(np.uint64), where=is_left)

        parallel.each_slice(unpack, keys.shape[-1])

    def _sort_all(self, keys: Array, keep: Ints) -> Ints:
        """Sort the keys, and return how many stay."""
        sort_in_place(keys)
        if self._number is not None:
            keep = count_at_most(np.cumsum(self._number.take((keys & _PLACE).view(np.int64)), axis=-1), keep)
        first = self._start_of_tie(at(keys, np.minimum(keep, keys.shape[-1] - 1)))
        return np.where((self.left > 0) & (first > 0), count_at_most(keys, first - np.uint64(1)), 0)

    def _sort_worst(self, keys: Array, keep: Ints) -> Ints:
        """The same for one row, in which only those that go are sorted: the others will get new scores."""
        row = keys[0]
        stay = min(int(keep[0, 0]), keys.shape[-1] - 1)
        row.partition(stay)
        if self._has_ties and (tied := np.count_nonzero(row[:stay] >= self._start_of_tie(keys[:, [stay]])[0])):
            row[:stay].partition(stay - tied)
            stay -= int(tied)
        sort_in_place(keys[:, stay:])
        return np.array([[stay]])

    def _start_of_tie(self, key: Array) -> Array:
        """Return the least key that can have the same score and value as each row's `key`."""
        rows, m = self._values.shape
        value = self._values.reshape(-1)[np.minimum(key & _PLACE, rows * m - 1)]
        first_with_value = m * np.arange(rows)[:, None] + count_at_most(self._values, np.nextafter(value, -1))
        return np.asarray((key & _GONE) | first_with_value.astype(np.uint64))
