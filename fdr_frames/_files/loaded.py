"""What every reader hands over: a file's table, cell for cell as it was written."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

Progress = Callable[[int, int], None]  # called with the work done and its total
Needed = Callable[[list[str]], Collection[str]]  # picks, from a table's names, the columns that are to be held


def no_progress(done: int, total: int) -> None:
    """Show nothing."""


class Piece(NamedTuple):
    """Consecutive rows of a text table, to be read again. The functions may be called on any thread."""

    rows: slice
    columns: Callable[[], list[pa.Array]] = list
    lines: Callable[[str], pa.Array | None] = lambda separator: None  # each row as one text, if none needs quotes


Pieces = Callable[[Progress], Iterator[Piece]]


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
