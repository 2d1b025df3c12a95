"""Cells: the tests of one family that share a group, every label, and the bin of every covariate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import (
    Bools,
    Floats,
    Ints,
    at,
    count_at_most,
    renumber,
    scrambled,
    some_row_of_each,
)
from fdr_frames._engine.kernels.fastest_sort import sort_in_place
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import sort

_SAMPLE = 4096
_SAMPLE_OF_LEVEL = 32
LARGEST = np.nextafter(np.finfo(np.float64).max, 0)


class Cells(NamedTuple):
    """What the model knows of each cell. Cells come family by family, and every family has one at least."""

    family: Ints
    labels: tuple[Ints, ...]  # the group, then each column of labels. No two families share a level
    bins: tuple[Ints, ...]  # for each covariate, from 0. Missing values are in bin `n_bins`
    n_bins: int

    def take(self, which: Ints | slice) -> Cells:
        labels, bins = (tuple(column[which] for column in columns) for columns in (self.labels, self.bins))
        return Cells(self.family[which], labels, bins, self.n_bins)

    def repeated(self, copies: int) -> Cells:
        """Return some copies of the cells, one after another, each with families and levels of its own."""

        def apart(column: Ints) -> Ints:
            return np.ravel(column + (column.max() + 1) * np.arange(copies)[:, None])

        bins = tuple(np.tile(column, copies) for column in self.bins)
        return Cells(apart(self.family), tuple(map(apart, self.labels)), bins, self.n_bins)

    def varies(self, column: Ints) -> Bools:
        """Flag the cells of the families in which a column has more than one value."""
        first = np.flatnonzero(np.diff(self.family, prepend=-1))
        return np.asarray(np.maximum.reduceat(column, first) > np.minimum.reduceat(column, first))[self.family]

    def columns(self) -> Iterator[Ints]:
        """Yield the levels of each column of labels and the bins of each covariate, numbered through the families."""
        yield from self.labels
        for bins in self.bins:
            yield self.family * (self.n_bins + 1) + bins

    def fingerprints(self, content: Ints) -> Ints:
        """Return a hash for each cell of the `content` of its levels and bins, whatever their names or order."""
        marks = scrambled(content)
        for column in self.columns():
            total = np.zeros(column.max() + 1, np.uint64)
            np.add.at(total, column, content)
            marks += scrambled(total)[column]
        return marks

    def sample(self, counts: Counts, size: Floats) -> tuple[Ints | slice, Floats]:
        """Return some cells that stand for all, and how many tests each stands for, given how many it has.

        Families with few cells are kept whole, and every level and bin keeps some. The draw follows neither the
        order of the rows or the covariates, nor the names of labels.
        """
        many = np.bincount(self.family) > 2 * _SAMPLE
        if not many.any():
            return slice(None), size
        rate = (_SAMPLE / np.maximum(np.bincount(self.family, size), 1))[self.family]
        for column in self.columns():
            np.maximum(rate, (_SAMPLE_OF_LEVEL / np.maximum(np.bincount(column, size), 1))[column], out=rate)
        chance = np.where(many[self.family] & (size > 0), np.minimum(size * rate, 1), 1)
        content = np.zeros(len(size), np.uint64)
        np.add.at(content, counts.cell, scrambled(counts.category + 1) * np.ceil(counts.number).astype(np.uint64))
        kept = (scrambled(self.fingerprints(content)) / 2.0**64 <= chance) & (size > 0)
        kept[np.flatnonzero(np.diff(self.family, prepend=-1))[np.bincount(self.family, kept) == 0]] = True
        return np.flatnonzero(kept), (size / chance)[kept]


class Counts(NamedTuple):
    """How many tests of a cell were seen in a category of p."""

    cell: Ints
    category: Ints
    number: Floats


class RankedCovariate(NamedTuple):
    """A covariate, and each test's rank along it from 0. Ties share their mean rank, and missing values come last."""

    values: Floats
    ordered: Floats
    rank: Floats

    @classmethod
    def of(cls, values: Floats) -> RankedCovariate:
        ordered = sort(parallel.elementwise(missing_last, values), stable=False)
        return cls(values, ordered.values, ordered.mid_ranks())


def rank_bins(covariate: Floats, n_bins: int, ordered: Floats | None = None) -> Ints:
    """Return each test's bin by its rank in its family. Ties share a bin, and missing values go to `n_bins`.

    `ordered` is the covariate as `RankedCovariate` sorts it, if that is at hand.
    """
    if ordered is None:
        ordered = parallel.elementwise(missing_last, covariate)
        sort_in_place(ordered)
    known = count_at_most(ordered, np.array([LARGEST]))
    first_rank = first_ranks(known, n_bins)
    value = at(ordered, first_rank.astype(np.int64))
    below = count_at_most(ordered, np.nextafter(value, -np.inf))
    starts = start_at(first_rank, value, below, count_at_most(ordered, value))

    def bin_of(part: Floats) -> Ints:
        part = missing_last(part)
        bins = np.isinf(part).view(np.uint8)
        for start in starts.T[:, :, None]:  # a third of the time of a binary search
            bins += (part >= start).view(np.uint8)
        return bins

    return parallel.elementwise(bin_of, covariate)


def first_ranks(known: Ints | int, n_bins: int) -> Floats:
    """Return where each bin but the first starts. Bins narrow towards both ends, where signals gather."""
    return np.asarray(known * np.sin(np.arange(1, n_bins) * (np.pi / 2 / n_bins)) ** 2)


def start_at(rank: Floats, value: Floats, below: Ints, at_most: Ints) -> Floats:
    """Return the least value of a bin that starts at `rank`. A tie that straddles it goes where its middle is."""
    return np.where((below + at_most) / 2 >= rank, value, np.nextafter(value, np.inf))


def missing_last(covariate: Floats) -> Floats:
    finite = np.clip(covariate, -LARGEST, LARGEST)
    return np.asarray(np.fmin(finite, np.inf, out=finite))


def ranked_columns(tests: Tests) -> list[Floats]:
    """Return the covariates that count by rank."""
    return [values for covariate, values in tests.each_covariate() if covariate.labels is None]


def label_columns(tests: Tests) -> list[Groups]:
    """Return the groups, and then the covariates that are labels."""
    listed = [(values, covariate.n_labels) for covariate, values in tests.each_covariate() if covariate.labels]
    return [tests.groups, *(Groups.of(values.astype(np.int64), count) for values, count in listed)]


class Placement(NamedTuple):
    """Each test's levels and bins, as `Cells` has them for each cell."""

    labels: list[Groups]
    bins: list[Ints]
    n_bins: int

    @classmethod
    def of(cls, tests: Tests, n_bins: int) -> Placement:
        return cls(label_columns(tests), [rank_bins(values, n_bins) for values in ranked_columns(tests)], n_bins)

    def cells(self) -> tuple[Ints, Cells]:
        """Return each test's cell, and the cells."""
        (key, count), *columns = [(each.cell, each.code.size) for each in self.labels]
        for column, width in columns + [(each, self.n_bins + 1) for each in self.bins]:
            if count * width >= 2**63:
                key, used = renumber(key, count)
                count = len(used)
            key = _appended(key, column, width)
            count = count * width
        cell, used = renumber(key, count)
        rows = np.divmod(some_row_of_each(cell.reshape(-1), len(used)), cell.shape[-1])
        labels = tuple(each.cell[rows] for each in self.labels)
        bins = tuple(each[rows] for each in self.bins)
        return cell, Cells(rows[0], labels, bins, self.n_bins)


@parallel.sliced
def _appended(key: Ints, column: Ints, width: int) -> Ints:
    return key * width + column
