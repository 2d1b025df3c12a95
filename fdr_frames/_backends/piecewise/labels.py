"""The labels of the whole table, so that every piece of a large family gives a group the same code."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np

from fdr_frames._columns.column import Codes, in_order_of_text
from fdr_frames._columns.reading import Reading, slots_of
from fdr_frames._engine.checks.spellings import ALPHABET, NUMBER
from fdr_frames._engine.core.roles import BLOCK, COVARIATE, GROUP, Role
from fdr_frames._engine.core.tests import Covariate, Rows, Tests
from fdr_frames._engine.kernels.arrays import Array

Labelled = Role[Any] | int  # a role, or the place of a covariate in its list
# The labels in a piece. None stands for too many, or for a covariate that counts by rank there.
FoundLabels = Mapping[Labelled, Sequence[Hashable] | None]


def _label_columns(rows: Rows) -> Iterator[tuple[Labelled, Array, Callable[[], Sequence[Hashable]] | None]]:
    for role in (GROUP, BLOCK):
        if role in rows.tests:
            yield role, rows.tests[role], rows.labels[role]
    for place, (covariate, values) in enumerate(rows.tests.each_covariate()):
        yield place, values, covariate.labels


def labels_in(rows: Rows, most: float) -> FoundLabels:
    """Return the labels that occur in each of a piece's columns."""
    found: dict[Labelled, Sequence[Hashable] | None] = {}
    for column, codes, labels in _label_columns(rows):
        if labels is not None:
            used = np.flatnonzero(np.bincount(codes.astype(np.intp, copy=False))).tolist()
            found[column] = list(map(labels().__getitem__, used)) if len(used) <= most else None
        elif not np.isnan(codes).all():
            found[column] = None
    return found


@dataclass
class Codebook:
    """The code of each label, in each column of labels."""

    most: float  # labels of one column
    codes: dict[Labelled, dict[Hashable, int]] = field(default_factory=dict)
    unlisted: set[Labelled] = field(default_factory=set)  # the columns of which some piece did not list the labels
    covariates: Sequence[Covariate] = ()

    def add(self, found: FoundLabels) -> None:
        for column, labels in found.items():
            if labels is None or len(self.codes.get(column, ())) > self.most:
                self.unlisted.add(column)
            else:
                known = self.codes.setdefault(column, {})
                new = [label for label in labels if label not in known]
                known.update(zip(new, range(len(known), len(known) + len(new)), strict=True))

    def settle(self, reading: Reading, names: Mapping[str, Hashable]) -> None:
        """Put the blocks in their order, and decide which covariates are labels, once all the pieces are added."""
        if blocks := list(self.codes.get(BLOCK, ())):
            in_order = in_order_of_text(Codes(np.arange(len(blocks)), len(blocks), blocks.copy))
            self.codes[BLOCK] = dict(zip(blocks, in_order.codes.tolist(), strict=True))
        covariates = []
        slots = slots_of(reading.columns, COVARIATE.name) or [COVARIATE.name] * (COVARIATE in reading.roles)
        for place, slot in enumerate(slots):
            if place in self.codes and reading.spellings.get(slot) in (None, NUMBER, ALPHABET):
                known = self.codes[place]
                known.setdefault(None, len(known))
                covariates.append(Covariate(names[slot], list(known).copy, len(known)))
            else:
                self.codes.pop(place, None)
                self.unlisted.discard(place)
                covariates.append(Covariate(names[slot]))
        self.covariates = covariates

    def recoded(self, rows: Rows) -> Rows:
        """Return a piece with the table's codes."""
        columns = dict(rows.tests.columns)
        for column, codes, labels in _label_columns(rows):
            if (known := self.codes.get(column)) is None:
                continue
            if labels is None:  # it is all missing in this piece
                new = np.full(len(codes), known[None])
            else:
                new = np.fromiter(map(known.get, labels(), repeat(0)), np.int64).take(codes.astype(np.intp, copy=False))
            if isinstance(column, int):
                columns[COVARIATE] = columns[COVARIATE].copy(order="F")
                columns[COVARIATE][:, column] = new
            else:
                columns[column] = new
        return replace(rows, tests=self.tests(columns))

    def tests(self, columns: Mapping[Role[Any], Array]) -> Tests:
        """Return the tests of columns that have the table's codes."""
        groups = list(self.codes.get(GROUP, ())) or [None]
        return Tests(columns, len(groups), groups.copy, self.covariates)
