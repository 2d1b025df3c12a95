"""What `summary`, `intervals` and `describe` take from a result's record, as far as the table still fits it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdr_frames._api.record import Record, is_own
from fdr_frames._api.source import BackEnd, ColumnLike, Scale
from fdr_frames._columns.column import joint_codes


@dataclass(frozen=True)
class Recalled:
    """A record, and the table that carries it now."""

    record: Record
    table: BackEnd
    decisions: str  # the column of them that is asked about

    @classmethod
    def of(cls, table: BackEnd, decisions: object) -> Recalled | None:
        """Return what is known of the verb that made this column, if anything."""
        if not isinstance(decisions, str) or not decisions.endswith("rejected") or decisions not in table._names():
            return None
        found = [record for record in table._records() if decisions in record.columns]
        return cls(found[-1], table, decisions) if found else None

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.record.settings

    @property
    def is_wide(self) -> bool:
        return sum(name.endswith("_rejected") and "group_" not in name for name in self.record.columns) > 1

    @property
    def main(self) -> str | None:
        """The column of q-values or levels that goes with the decisions, if it is still there."""
        name = self.record.columns[self.record.columns.index(self.decisions) - 1]
        return name if name in self.table._names() else None

    def column(self, argument: str) -> Any:
        """Return the column or columns that the verb was given, or a number; None unless the table has them."""
        spec = self.settings.get(argument)
        if argument == "n_tests" and isinstance(spec, int | float):
            return spec
        names = self.table._names()
        return spec if not is_own(spec) and all(each in names for each in _listed(spec)) else None

    @property
    def lacks_families(self) -> bool:
        """The verb had families, and the table no longer shows them."""
        return bool(_listed(self.settings.get("over"))) and self.column("over") is None

    def has_families(self, over: object) -> bool:
        """Say whether these are the families that the verb had."""
        return len(self.table._families(over)) == len(_listed(self.settings.get("over"))) and not self._adds_keys(over)

    def is_split_by(self, over: object) -> bool:
        """Say whether these keys may cut the verb's families into parts."""
        return self._adds_keys(over) and not self.lacks_families and not self.has_other_rows

    def _adds_keys(self, over: object) -> bool:
        own = _listed(self.settings.get("over"))
        return not all(isinstance(key, str | int) and key in own for key in self.table._families(over))

    def p_and_scale(self, p: ColumnLike, scale: Scale) -> tuple[ColumnLike, Scale]:
        """Return those that were given, or else the verb's own."""
        if p is None and isinstance(p := self.column("p"), str):
            scale = self.settings.get("scale", scale)
        return p, scale

    @cached_property
    def n_rejected(self) -> int:
        names = [name for name in self.record.columns if self._holds_decisions(name) and name in self.table._names()]
        return sum(int(self._load(name).flags(name).sum()) for name in names)

    def _holds_decisions(self, name: str) -> bool:
        return name == self.decisions or (self.is_wide and name.endswith("_rejected") and "group_" not in name)

    @property
    def rows_gained(self) -> int:
        """How many more rows the table has than the result had."""
        return 0 if self.record.n_rows is None else self.table._height() - self.record.n_rows

    @cached_property
    def has_other_rows(self) -> bool:
        """Rows were joined to the result, so that its counts say nothing of this table."""
        return self.rows_gained > 0 or (self.rows_gained < 0 and self.n_rejected > (self.record.n_rejected or 0))

    @property
    def is_filtered(self) -> bool:
        return self.rows_gained < 0 and not self.has_other_rows

    @cached_property
    def has_whole_families(self) -> bool:
        """Say whether each family that is left is as large as one of the verb's was."""
        if not self.is_filtered:
            return True
        if self.main is None or self.is_wide or self.lacks_families:
            return False
        tested = ~np.isnan(self._load(self.main).numbers())
        keys = [self._load(name) for name in _listed(self.column("over"))]
        sizes = np.bincount(joint_codes(keys).codes[tested]) if keys else np.array([tested.sum()])
        return bool(np.isin(sizes, [0, *self.record.family_sizes]).all())

    @property
    def has_every_discovery(self) -> bool:
        """Say whether the families that are left have all their discoveries."""
        return self.has_whole_families or self.n_rejected == self.record.n_rejected

    def n_tests(self) -> Any:
        """Return the `n_tests=` that gives each family its size; None if its rows do, or if it is not known."""
        if self.has_other_rows:
            return None
        if self.settings.get("n_tests") is not None:
            return self.column("n_tests")
        is_one_size = len(self.record.family_sizes) == 1 and not (self.is_wide and self.settings.get("pool"))
        return self.record.family_sizes[0] if self.is_filtered and is_one_size else None

    @property
    def knows_sizes(self) -> bool:
        if self.n_tests() is not None or self.has_other_rows:
            return True
        return self.settings.get("n_tests") is None and self.has_whole_families

    def _load(self, name: object) -> Any:
        return self.table._load({"where": name})["where"]


def usual_prefix(table: BackEnd) -> str:
    """Return the prefix of a result's decisions: none if there is a plain `rejected`, and else the last verb's."""
    names = table._names()
    prefixes = [record.settings.get("prefix") for record in reversed(table._records())]
    return next((each for each in ["", *prefixes] if isinstance(each, str) and f"{each}rejected" in names), "")


def _listed(spec: object) -> list[object]:
    return [] if spec is None else spec if isinstance(spec, list) else [spec]
