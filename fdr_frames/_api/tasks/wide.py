"""A call on several columns at once. It is the same call on the long table, in which they stand end to end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fdr_frames._api.tasks.request import Request
from fdr_frames._columns.column import Column
from fdr_frames._columns.matrices import tested_numbers
from fdr_frames._columns.reading import Columns
from fdr_frames._columns.stacking import Stacked
from fdr_frames._engine.checks.matrices import SIDE, find_filler
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import LFDR, P, Z
from fdr_frames._engine.core.tests import Results
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

_WHICH = "column"  # the long table's key, which says where each row came from


def name_for(label: str, prefix: str, name: str) -> str:
    """Return what a new column, whose `name` starts with `prefix`, is called for one of several columns."""
    return f"{prefix}{label}_{name.removeprefix(prefix)}"


@dataclass(frozen=True)
class WideRequest(Request):
    """Its `reading` and `names` are the long table's; its `inputs` and `outputs` are the wide one's."""

    several: Mapping[str, object] = field(default_factory=dict)  # whatever names each first column, by its label

    @classmethod
    def of(cls, one: Request, several: Mapping[str, object]) -> WideRequest:
        """Return the request that does to several columns what `one` does to its first."""
        for role in (Z, LFDR):
            if role in one.reading.roles and len(several) > 1:
                raise InputError(f"{role.name}= belongs to one column of p-values. Make a call for each, with prefix=.")
        reading = one.reading if one.pool else one.reading.also_over([_WHICH])
        settings: dict[str, Any] = {each.name: getattr(one, each.name) for each in fields(one)}
        settings |= {"reading": reading, "several": several}
        return cls(**settings)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.outputs) < self.width * len(self.names):
            raise InputError("Two of the columns would get results of the same name. Rename one of them.")

    @property
    def width(self) -> int:
        return len(self.several)

    @cached_property
    def inputs(self) -> Mapping[str, object]:
        shared = list(self.reading.columns.items())[1 : None if self.pool else -1]
        return dict([*zip(self._slots, self.several.values(), strict=True), *shared])

    @cached_property
    def outputs(self) -> dict[str, type]:
        kinds = {name: self._kind(output) for output, name in self.names.items()}
        return {name_for(label, self.prefix, name): kind for label in self.several for name, kind in kinds.items()}

    def columns_of(self, output: str) -> list[str]:
        return [name_for(label, self.prefix, name) for name in super().columns_of(output) for label in self.several]

    def run(self, columns: Columns, filler: Sequence[Finding] = (), notes: Notes | None = None) -> Results:
        long = self.stack(columns)
        of_shape = Notes()
        if len(columns[self._slots[0]]) == self.width:
            filler = self.find_filler(self.corner(columns), of_shape)
        results = self.split(super().run(long, filler, notes))
        of_shape.announce(False)
        return results

    def long_names(self, names: Mapping[str, object]) -> dict[str, str]:
        """Return the name of each slot's column in the long table, given those in the wide one."""
        labels = list(self.several)
        first = ", ".join(labels if len(labels) < 5 else [*labels[:2], "...", labels[-1]])
        return {slot: str(names.get(slot, _WHICH)) for slot in self.reading.columns} | {self.reading.first: first}

    def stack(self, columns: Columns) -> Columns:
        """Return the long table."""
        parts = [columns[slot] for slot in self._slots]
        first = self.reading.first
        long: dict[str, Column] = {first: Stacked.of(self.long_names({})[first], parts)}
        for slot in list(self.reading.columns)[1:]:
            if slot in columns:
                long[slot] = Stacked.repeating(columns[slot], self.width)
            else:
                codes = np.repeat(np.arange(self.width, dtype=np.int32), len(parts[0]))
                long[slot] = Column(_WHICH, pa.DictionaryArray.from_arrays(codes, list(self.several)))
        return long

    def split(self, results: Results) -> Results:
        """Return the long table's results as columns of the wide one."""
        return {
            name_for(label, self.prefix, name): results[name].reshape(self.width, -1)[index]
            for index, label in enumerate(self.several)
            for name in self.names.values()
        }

    def corner(self, columns: Columns) -> Floats:
        """Return the first rows of the first columns, which show whether a square table is a matrix of pairs."""
        top = {slot: replace(columns[slot], data=columns[slot].data[:SIDE]) for slot in columns}
        return np.column_stack([tested_numbers(top[slot], top.get("where")) for slot in self._slots[:SIDE]])

    def find_filler(self, corner: Floats, notes: Notes) -> list[Finding]:
        return find_filler(corner, self.reading.scale, self.pool, notes) if self.reading.roles[0] == P else []

    @cached_property
    def _slots(self) -> list[str]:
        return [f"{self.reading.first}:{index}" for index in range(self.width)]
