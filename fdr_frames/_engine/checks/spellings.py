"""Text as an order or a covariate: it has one order only if all its cells fit one spelling of a time or a number."""

from collections.abc import Hashable, Iterator, Mapping

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding

TextColumn = tuple[str, Hashable]  # its slot and its name
Spellings = Mapping[TextColumn, frozenset[str]]  # those that fit every cell: formats of `strptime`, or one of these
NUMBER = "number"
ISO = "ISO8601"
MONTHS = "%Y.%m"
ALPHABET = "alphabet"


def in_common(first: Spellings, second: Spellings) -> Spellings:
    return {**first, **second} | {column: first[column] & second[column] for column in first.keys() & second.keys()}


def chosen(fitting: frozenset[str]) -> str:
    """Return the spelling to read a column by. Months such as 2024.9 and 2024.10 are numbers too, in another order."""
    for preferred in (MONTHS, NUMBER, ISO):
        if preferred in fitting:
            return preferred
    return ALPHABET if not fitting or _fits_both_ways(fitting) else min(fitting)


def _fits_both_ways(fitting: frozenset[str]) -> bool:
    return len({each.find("%d") < each.find("%m") for each in fitting if "%m" in each}) > 1


def without_order(spellings: Spellings) -> Iterator[Finding]:
    for (slot, name), fitting in spellings.items():
        are_labels = ":" in slot and not fitting  # in a list of covariates
        if chosen(fitting) == ALPHABET and not are_labels:
            what = "dates whose day and month fit both ways" if fitting else "words, or times in no one known spelling"
            yield Finding(faults.NO_ORDER, detail=f"column {name!r} holds {what}", subject=slot.partition(":")[0])
