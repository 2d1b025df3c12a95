"""What a run notes besides its results: warnings in waiting, findings that are still being counted, and sizes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdr_frames._errors import BadValues, warn


class Prevalence(NamedTuple):
    """How many families have a fault, of those that were examined; and the first of them."""

    flagged: int
    examined: int
    finding: object
    place: str


@dataclass
class Notes:
    """One warning for each cause, with the number of families that it concerns."""

    causes: dict[str, tuple[str | BadValues, int]] = field(default_factory=dict)
    findings: dict[Hashable, Prevalence] = field(default_factory=dict)
    family_sizes: Counter[int] = field(default_factory=Counter)  # how many families have each number of tests

    def add(self, cause: str, families: NDArray[np.bool_] | np.bool_ | bool, message: str | BadValues) -> None:
        """Note `message` if any of the families is flagged. `families=True` is a note on the whole input."""
        if np.count_nonzero(families):
            self.merge([Notes({cause: (message, 0 if families is True else int(np.sum(families)))})])

    def count(self, fault: Hashable, found: Prevalence) -> None:
        if before := self.findings.get(fault):
            first = before if before.flagged else found
            found = first._replace(flagged=before.flagged + found.flagged, examined=before.examined + found.examined)
        self.findings[fault] = found

    def merge(self, others: Iterable[Notes]) -> Notes:
        """Take in the notes on other families, and return these."""
        for other in others:
            for cause, (message, count) in other.causes.items():
                first, so_far = self.causes.get(cause, (message, 0))
                self.causes[cause] = (first, so_far + count)
            for fault, found in other.findings.items():
                self.count(fault, found)
            if other.family_sizes:
                self.family_sizes.update(other.family_sizes)
        return self

    def announce(self, has_families: bool, warn: Callable[[str], None] = warn) -> None:
        """Issue the warnings."""
        for message, count in self.causes.values():
            start = f"In {count} famil{'y' if count == 1 else 'ies'}: " if has_families and count else ""
            warn(f"{start}{message}")
