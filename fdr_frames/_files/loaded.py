"""What every reader is asked for, and what it hands over."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

Progress = Callable[[int, int], None]  # called with the work done and its total


def no_progress(done: int, total: int) -> None:
    """Show nothing."""


class Needs(NamedTuple):
    """What the caller wants of a table."""

    wanted: str | None = None  # a column's name, which helps to find the sheet and the header
    # Given a text table's names: the columns to hold, and for each whether its spelling is needed beside its value.
    held: Callable[[list[str]], Mapping[str, bool]] = lambda names: dict.fromkeys(names, False)
    progress: Progress = no_progress
    reads_twice: bool = False  # the second pass is compared with the first, and a long pipe is kept in `temp_dir`
    temp_dir: str | None = None


class Piece(NamedTuple):
    """Consecutive rows of a text table, to be read again. The functions may be called on any thread."""

    rows: slice
    columns: Callable[[], list[pa.Array]] = list
    lines: Callable[[str], pa.Array | None] = lambda separator: None  # each row as one text, if none needs quotes


Pieces = Callable[[], Iterator[Piece]]


@dataclass(frozen=True)
class Loaded:
    table: pa.Table
    headings: Sequence[str]  # as written; the table's own names are distinct and never blank
    guesses: Sequence[str]  # how the file was understood, in words
    lines: Sequence[Sequence[int]] | None = None  # block by block, the line on which each row starts
    untyped: Collection[str] = ()  # the text columns to which the file gives no type
    texts: Collection[str] = ()  # those of the untyped columns that the file marks as text
    decimal: str | None = None  # the decimal mark that its first rows show
    pieces: Pieces | None = None  # reads a text table again, for the columns that are not held
