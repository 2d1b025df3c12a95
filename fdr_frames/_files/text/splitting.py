"""Splitting text into rows of fields. Rows may differ in length; nothing is judged here.

Only the places where fields start and end are found, so a column that nobody asks for costs next to nothing.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.header import Row
from fdr_frames._files.options import SPACES
from fdr_frames._files.text.decoding import Block, count_lines
from fdr_frames._kernels.arrays import Array, Bools, Ints

ONE_COLUMN = "\0"  # as a separator: a character that decoded text never holds
_WORKING_BYTES = 30 * 2**20
_SPACE, _LF, _CR = b" \n\r"


@dataclass(frozen=True)
class Dialect:
    separator: str
    quote: str
    padded: bool = False  # spaces around a separator belong to it

    @property
    def marks(self) -> bytes:
        """The bytes that end a field. A separator of several bytes is first replaced by NUL."""
        return b" \t" if self.separator == SPACES else self.separator.encode() if self.separator.isascii() else b"\0"


@dataclass(frozen=True)
class Unsplit:
    """Lines that end where a row does, and the places of the quotes around their quoted cells."""

    block: Block
    dialect: Dialect
    opens: Ints
    closes: Ints


@dataclass(frozen=True)
class Records:
    """Rows of fields. Field `i` is `text[starts[i]:ends[i]]`, and row `r` has `widths[r]` of them from `first[r]`."""

    text: bytes
    dialect: Dialect
    starts: Ints
    ends: Ints
    first: Ints
    widths: Ints
    lines: Ints
    quoted: Ints  # the fields that were in quotes
    has_joined_lines: bool  # a quoted cell holds a line end

    def __len__(self) -> int:
        return len(self.first)

    def take(self, rows: Bools | Ints | slice) -> Records:
        return replace(self, first=self.first[rows], widths=self.widths[rows], lines=self.lines[rows])

    def column(self, position: int) -> pa.Array:
        return self.cells([position])

    def cells(self, positions: Sequence[int], *, by_column: bool = False) -> pa.Array:
        """Return the fields at ascending positions, row after row or `by_column`. A short row gets empty ones."""
        places = np.array(positions, np.int64)
        is_full = (self.widths > places.max(initial=0)).all()
        if is_full and len(self) * len(places) == len(self.starts):  # every field there is
            shape = len(self), len(places)
            return self._between(self.starts.reshape(shape), self.ends.reshape(shape), by_column)
        fields = self.first[:, None] + places
        if is_full:
            starts, ends = self.starts.take(fields), self.ends.take(fields)
        else:
            last = (self.first + self.widths - 1)[:, None]
            ends = self.ends[np.minimum(fields, last)]
            starts = np.where(fields <= last, self.starts[np.minimum(fields, last)], ends)
        return self._between(starts, ends, by_column)

    def fields(self) -> pa.ListArray:
        """Return a list of fields for each row."""
        offsets = np.concatenate([[0], np.cumsum(self.widths)])
        fields = np.arange(offsets[-1]) + np.repeat(self.first - offsets[:-1], self.widths)
        return pa.ListArray.from_arrays(offsets.astype(np.int32), self._between(self.starts[fields], self.ends[fields]))

    def first_bytes(self) -> Array:
        """Return the byte with which each row's first cell starts; a space if the cell is empty."""
        starts = self.starts[self.first]
        return np.where(starts < self.ends[self.first], np.frombuffer(self.text, np.uint8)[starts], _SPACE)

    def _between(self, starts: Ints, ends: Ints, by_column: bool = False) -> pa.Array:
        # The text is an Arrow array as it stands, if the gaps between the cells count as cells too.
        offsets = np.full(2 * starts.size + 1, len(self.text), np.int32)
        offsets[:-1:2], offsets[1::2] = starts.ravel(), ends.ravel()
        spaced = pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(self.text))
        order = np.arange(0, len(spaced), 2, dtype=np.int32).reshape(starts.shape)
        cells = pc.take(spaced, order.ravel("F" if by_column else "C"), boundscheck=False)
        return cells if self.dialect.separator.isascii() else pc.replace_substring(cells, "\0", self.dialect.separator)


def rows(block: Block, dialect: Dialect) -> list[Row]:
    """Return the rows of the start of a file. A quote that is not closed as it should be is let pass."""
    records = split(_with_quotes(block, dialect), strict=False)
    return list(map(Row, records.lines.tolist(), records.fields().to_pylist()))


def whole_rows(blocks: Iterable[Block], dialect: Dialect) -> Iterator[Unsplit]:
    """Move the cuts between blocks out of quoted cells."""
    # glibc gives freed memory back to the system until it has once freed more at a time. Taking it back for each block
    # would cost as much as the splitting.
    np.empty(_WORKING_BYTES, np.uint8)
    rest = Block(b"", 0)
    for block in blocks:
        if rest.text:
            block = Block(rest.text + block.text, rest.first_line, block.is_unfinished)
        found, rest = _with_quotes(block, dialect), Block(b"", 0)
        if len(found.closes) and found.closes[-1] == len(found.block.text) - 1:
            text, end = found.block.text, _start_of_row(found, found.opens[-1])
            rest = Block(text[end:], block.first_line + count_lines(text[:end]))
            found = _with_quotes(Block(text[:end], block.first_line), dialect)
        if found.block.text:
            yield found
        if len(rest.text) > limits.LINE_BYTES:
            break
    if rest.text:
        raise _not_closed(rest.first_line)


def split(unsplit: Unsplit, *, strict: bool = True) -> Records:
    """Find the fields. Empty lines are left out."""
    (text, first_line, _), dialect = unsplit.block, unsplit.dialect
    data = np.frombuffer(text, np.uint8)
    is_line_end = _is_any(data, b"\n\r" if _CR in text else b"\n")
    is_end = is_line_end if dialect.separator == ONE_COLUMN else is_line_end | _is_any(data, dialect.marks)
    ends: Ints = np.flatnonzero(is_end)
    if len(unsplit.opens):
        ends = _outside(ends, unsplit.opens, unsplit.closes)
    starts = np.empty_like(ends)
    starts[0] = 0
    np.add(ends[:-1], 1, out=starts[1:])
    last = np.flatnonzero(is_line_end[ends])
    first = np.concatenate([[0], last[:-1] + 1])
    has_joined_lines = len(unsplit.opens) > 0 and len(last) < int(np.count_nonzero(is_line_end))
    lines = first_line + (
        _lines_before(data, starts[first]) if has_joined_lines or _CR in text else np.arange(len(last))
    )

    widths = last + 1 - first
    if dialect.separator == SPACES:
        is_filled = starts < ends
        widths = np.add.reduceat(is_filled, first, dtype=np.int64)
        starts, ends, first = starts[is_filled], ends[is_filled], np.cumsum(widths) - widths
        is_kept = widths > 0
    else:
        is_kept = starts[first] < ends[last]
        if dialect.padded:
            starts = np.minimum(_past_spaces(data, starts, 1), ends)
            ends = np.maximum(_past_spaces(data, ends - 1, -1) + 1, starts)
    records = Records(text, dialect, starts, ends, first, widths, lines, np.empty(0, np.int64), has_joined_lines)
    records = records if is_kept.all() else records.take(is_kept)
    return _unquoted(records, unsplit, strict) if len(unsplit.opens) else records


def _with_quotes(block: Block, dialect: Dialect) -> Unsplit:
    """Find the quoted cells. One that is still open at the end is given the last line end as its close."""
    if not dialect.separator.isascii():
        block = block._replace(text=block.text.replace(dialect.separator.encode(), b"\0"))
    none = np.empty(0, np.int64)
    if not dialect.quote or dialect.quote.encode() not in block.text:
        return Unsplit(block, dialect, none, none)
    data = np.frombuffer(block.text, np.uint8)
    quotes = np.flatnonzero(data == ord(dialect.quote))
    # Before the first byte comes the last one, which ends a line.
    before = _past_spaces(data, quotes - 1, -1) if dialect.padded else quotes - 1
    may_open = _is_any(data[before], dialect.marks + b"\n\r")
    # If no quote is an ordinary character, they come in pairs, and a doubled one joins two pairs.
    paired = np.append(quotes, len(data) - 1) if len(quotes) % 2 else quotes
    is_apart = paired[2::2] > paired[1:-1:2] + 1
    is_first, is_last = np.append(True, is_apart), np.append(is_apart, True)
    if may_open[::2][is_first].all():
        return Unsplit(block, dialect, paired[::2][is_first], paired[1::2][is_last])
    opens, closes = _quote_by_quote([*quotes.tolist(), len(data) - 1], np.flatnonzero(may_open).tolist())
    return Unsplit(block, dialect, np.array(opens, np.int64), np.array(closes, np.int64))


def _quote_by_quote(places: list[int], may_open: list[int]) -> tuple[list[int], list[int]]:
    opens, closes, close = [], [], -1
    for start in may_open:
        if start > close:
            close = start + 1
            while close + 2 < len(places) and places[close + 1] == places[close] + 1:
                close += 2
            opens.append(places[start])
            closes.append(places[close])
    return opens, closes


def _start_of_row(unsplit: Unsplit, place: int) -> int:
    data = np.frombuffer(unsplit.block.text, np.uint8)
    ends = _outside(np.flatnonzero(_is_any(data[:place], b"\n\r")), unsplit.opens, unsplit.closes)
    return int(ends[-1]) + 1 if len(ends) else 0


def _outside(places: Ints, opens: Ints, closes: Ints) -> Ints:
    """Return the places that are in no quoted cell."""
    after_open, after_close = np.searchsorted(places, opens), np.searchsorted(places, closes)
    if not (holds := after_open < after_close).any():
        return places
    depth = np.zeros(len(places) + 1, np.int8)
    depth[after_open[holds]] = 1
    depth[after_close[holds]] -= 1
    return np.compress(np.cumsum(depth[:-1], dtype=np.int8) == 0, places)


def _unquoted(records: Records, unsplit: Unsplit, strict: bool) -> Records:
    data, quote = np.frombuffer(records.text, np.uint8), ord(records.dialect.quote)
    starts, ends, opens, closes = records.starts, records.ends, unsplit.opens, unsplit.closes
    fields = np.searchsorted(ends, opens)
    is_closed = (data[closes] == quote) & (_past_spaces(data, ends[fields] - 1, -1) == closes)
    if not is_closed.all():
        if strict:
            row = np.searchsorted(records.first, fields[~is_closed][0], side="right") - 1
            raise _not_closed(records.lines[row])
        fields, opens, closes = fields[is_closed], opens[is_closed], closes[is_closed]
    starts[fields], ends[fields] = opens + 1, closes
    is_inner = data == quote
    if len(fields) and np.count_nonzero(is_inner) > 2 * len(fields):
        is_inner[opens] = is_inner[closes] = False
        others = np.flatnonzero(is_inner)
        doubled = np.setdiff1d(others, _outside(others, opens, closes), assume_unique=True)[::2]
        starts, ends = starts - np.searchsorted(doubled, starts), ends - np.searchsorted(doubled, ends)
        records = replace(records, text=np.delete(data, doubled).tobytes(), starts=starts, ends=ends)
    return replace(records, quoted=fields)


def _lines_before(data: Array, places: Ints) -> Ints:
    is_end = data == _LF
    is_end[:-1] |= (data[:-1] == _CR) & ~is_end[1:]
    return np.searchsorted(np.flatnonzero(is_end), places)


def _past_spaces(data: Array, places: Ints, step: int) -> Ints:
    """Move each place in one direction until it is not at a space."""
    places = places.copy()
    moving = np.flatnonzero(data[places] == _SPACE)
    while len(moving):
        places[moving] += step
        moving = moving[data[places[moving]] == _SPACE]
    return places


def _is_any(data: Array, characters: bytes) -> Bools:
    found: Bools = data == characters[0]
    for character in characters[1:]:
        found |= data == character
    return found


def _not_closed(line: int) -> InputError:
    return InputError(
        f"Line {line} has a quote that is not closed where its cell ends. "
        'If quotes are ordinary characters in this file, use quote="none". '
        "A quote inside a quoted cell must be doubled, not escaped: in R, write with qmethod='double'."
    )
