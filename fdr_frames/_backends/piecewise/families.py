"""Which families go together: small ones share a bucket, and a large one is set apart.

A family is known by the 64-bit fingerprint of its key, so nothing here grows with the number of families.
Inside a bucket the keys themselves tell families apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdr_frames._backends.piecewise.columns import fingerprints
from fdr_frames._columns.reading import Columns, slots_of
from fdr_frames._engine.core.tests import Rows
from fdr_frames._engine.kernels.arrays import Bools, Ints, renumber, some_row_of_each

_MARKS_PER_BUCKET = 8  # so a bucket's or a family's size is known to an eighth of a bucket


class Families(NamedTuple):
    """The families of one piece."""

    of_row: Ints
    prints: Ints
    key_rows: Ints  # a row of each

    @classmethod
    def of(cls, rows: Rows, columns: Columns) -> Families:
        length = rows.length
        if rows.family is None or not length:
            count = min(length, 1)
            return cls(np.broadcast_to(np.int64(0), length), np.zeros(count, np.int64), np.zeros(count, np.int64))
        codes, used = renumber(rows.family, int(rows.family.max()) + 1)
        key_rows = some_row_of_each(codes, len(used))
        return cls(codes, fingerprints([columns[role].take(key_rows) for role in slots_of(columns, "over")]), key_rows)

    def sketch(self, counted: Bools | None, buckets: int) -> Sketch:
        """Mark the families at even steps through the counted rows. No family as large as a step is missed."""
        if len(self.prints) == 1:
            sizes = np.array([len(self.of_row) if counted is None else np.count_nonzero(counted)])
        else:
            sizes = np.bincount(self.of_row if counted is None else self.of_row[counted], minlength=len(self.prints))
        order = np.argsort(self.prints)
        so_far = np.cumsum(sizes[order])
        marks = _MARKS_PER_BUCKET * buckets
        marked = np.arange(len(order))
        if len(order) > marks:
            marked = np.unique(np.searchsorted(so_far, np.linspace(0, so_far[-1], marks + 1)[1:]))
        return Sketch(self.prints[order[marked]], sizes[order[marked]], np.diff(so_far[marked], prepend=0))

    def rows_by(self, target: Ints, kept: Bools | None) -> dict[int, Ints | slice]:
        """Return the kept rows that go to each target, given that of each family. Target -1 is nowhere."""
        if kept is None and len(target) and (target == target[0]).all():
            return {int(target[0]): slice(None)} if target[0] >= 0 else {}
        shifted = (target + 1).astype(np.min_scalar_type(int(target.max(initial=0)) + 1))[self.of_row]
        shifted = shifted if kept is None else shifted * kept
        sizes = np.bincount(shifted, minlength=1)
        places = np.split(np.argsort(shifted, kind="stable"), np.cumsum(sizes)[:-1])
        return {index: places[index + 1] for index in np.flatnonzero(sizes[1:]).tolist()}


class Sketch(NamedTuple):
    """Some fingerprints in rising order, with the rows of each, and the rows since the one before."""

    prints: Ints
    own: Ints
    since: Ints


class Allotment(NamedTuple):
    """Where each family goes."""

    ends: Ints  # the last fingerprint of each bucket but the last
    large: Ints  # the fingerprints of the large families, in rising order
    sizes: Ints  # the rows of each large family, or a few less

    @classmethod
    def of(cls, sketches: Sequence[Sketch], bucket_rows: int, family_rows: float) -> Allotment:
        prints, which = np.unique(np.concatenate([sketch.prints for sketch in sketches]), return_inverse=True)
        own = np.bincount(which, np.concatenate([sketch.own for sketch in sketches]))
        since = np.bincount(which, np.concatenate([sketch.since for sketch in sketches]))
        is_large = own > family_rows
        so_far = np.cumsum(since - own * is_large)
        ends = []
        start = 0
        while start < len(prints):
            below = so_far[start - 1] if start else 0
            start = max(start + 1, int(np.searchsorted(so_far, below + bucket_rows, side="right")))
            ends.append(start - 1)
        return cls(prints[ends[:-1]], prints[is_large], own[is_large])

    @property
    def buckets(self) -> int:
        return len(self.ends) + 1

    def large_of(self, prints: Ints) -> Ints:
        """Return each family's number among the large ones, or -1."""
        return np.where(np.isin(prints, self.large), np.searchsorted(self.large, prints), -1)

    def bucket_of(self, prints: Ints) -> Ints:
        """Return each family's bucket, or -1 if it is large."""
        return np.where(np.isin(prints, self.large), -1, np.searchsorted(self.ends, prints))
