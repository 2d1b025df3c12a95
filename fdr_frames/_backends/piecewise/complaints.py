"""Errors and warnings about values, counted over all the pieces of a table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from fdr_frames._columns.reading import Columns
from fdr_frames._errors import BadValues, InputError
from fdr_frames._notes import Notes

Result = TypeVar("Result")
Place = Callable[[int], str]  # names a row of the whole table, given its number from 0


class Complaints(NamedTuple):
    """What reading one piece brought up."""

    rows: int
    notes: Notes
    error: InputError | None

    def bad_values(self) -> list[BadValues]:
        said = [self.error and self.error._values, *(message for message, _ in self.notes.causes.values())]
        return [each for each in said if isinstance(each, BadValues)]


def watch(read: Callable[[Columns, Notes], Result], columns: Columns) -> tuple[Result | None, Complaints]:
    """Return what `read` makes of a piece, or None if it refuses the piece, and the complaints."""
    rows = len(next(iter(columns.values())))
    notes = Notes()
    try:
        return read(columns, notes), Complaints(rows, notes, None)
    except InputError as error:
        return None, Complaints(rows, notes, error.with_traceback(None))


def add_up(pieces: Sequence[Complaints], place: Place) -> Notes:
    """Raise the first piece's error, or else return the notes; either speaks of the whole table."""
    everywhere = [bad for piece in pieces for bad in piece.bad_values()]

    def in_table(first: BadValues, start: int) -> BadValues:
        count = sum(bad.count for bad in everywhere if (bad.column, bad.what) == (first.column, first.what))
        return replace(first, count=count, row=start + first.row, place=place(start + first.row))

    notes = Notes()
    start = 0
    for rows, found, error in pieces:
        if error:
            raise (
                in_table(error._values, start).error() if error._values else InputError(f"{error} See {place(start)}.")
            )
        for cause, (message, families) in found.causes.items():
            if cause not in notes.causes:
                notes.causes[cause] = in_table(message, start) if isinstance(message, BadValues) else message, families
        start += rows
    return notes
