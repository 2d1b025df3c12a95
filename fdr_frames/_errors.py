"""Exceptions and warnings. A message names the column, the bad value and the remedy."""

from __future__ import annotations

import difflib
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class BadValues:
    """Some values of a column, as data that pieces of a table can add up. It becomes a message last."""

    column: str
    what: str  # completes "Column 'p' has 3 values ..."
    count: int
    first: object
    row: int  # of the first, from 0
    remedy: str
    place: str = ""  # for "row 12", if more is known

    def __str__(self) -> str:
        return (
            f"{self.column} has {self.count} value{'s' * (self.count != 1)} {self.what}; "
            f"the first is {self.first!r}, in {self.place or f'row {self.row + 1}'}. {self.remedy}"
        )

    def error(self) -> InputError:
        error = InputError(str(self))
        error._values = self
        return error


class InputError(ValueError):
    """The data or an argument cannot be used as given."""

    __module__ = "fdr_frames"
    _values: BadValues | None = None  # not an argument: polars rebuilds exceptions from their text


class FdrWarning(UserWarning):
    """The answer is valid, but probably not what was wanted."""

    __module__ = "fdr_frames"


def warn(message: str) -> None:
    """Issue an `FdrWarning` that points at the first caller outside this package."""
    import inspect

    package = os.path.dirname(__file__) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, FdrWarning, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """Return the error for a wrong name, with the nearest right ones."""
    names = list(known)
    if kind not in ("column", "group", "sheet"):  # no slip is mended by turning the correction off
        names = [each for each in names if each != "none"]
    wanted = str(name).casefold().strip()
    folded = [str(each).casefold().strip() for each in names]
    close = difflib.get_close_matches(wanted, dict.fromkeys(folded), n=3, cutoff=0.5)
    nearest = [each for match in close for each, text in zip(names, folded, strict=True) if text == match]
    if nearest:
        return InputError(f"There is no {kind} {name!r}. Did you mean {' or '.join(map(repr, nearest))}?")
    listed = ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")
    return InputError(f"There is no {kind} {name!r}. The choices are: {listed or 'none'}.")
