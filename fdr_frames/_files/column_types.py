"""Types for columns of text, given only where no information is lost.

Patterns are slow, so a look at its bytes first sets apart each cell that can only be an ordinary number or no number at
all. Most rules then need only the distinct spellings of the odd cells.
"""

import re
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import warn
from fdr_frames._columns.text import ERRORS, MISSING, PLAIN, parse_numbers, without
from fdr_frames._files.decimal_marks import grouped, has_decimal_commas, mark_of_file
from fdr_frames._files.loaded import HEAD_ROWS, Loaded
from fdr_frames._files.options import Options
from fdr_frames._files.patterns import all_are, any_is, chosen, content, is_whole
from fdr_frames._kernels import parallel

# Leading zeros, a leading plus on a whole number, and more digits than a float holds.
_IDENTIFIER = r"[+-]?0\d.*|\+\d+"
_TOO_LONG = r"[+-]?\d{16,}"
_MONTH = r"(?:19|20)\d\d\.(?:0?[1-9]|1[0-2])"
_NAME_OF_CODES = re.compile(r"(?<![a-z])(id|(phe)?code|icd|version|section|chapter)s?(?![a-z])", re.I)


def typed(loaded: Loaded, options: Options, names: Collection[str] | None = None) -> pa.Table:
    """Return the table with numbers and booleans for text, in all columns or the named ones."""
    columns, mark = loaded.table.columns, mark_of_file(loaded.head)
    for position, name in enumerate(loaded.table.column_names):
        if name in loaded.untyped and (names is None or name in names):
            columns[position] = _typed_column(name, columns[position], options, mark, name in loaded.texts)
    schema = [field.with_type(cells.type) for field, cells in zip(loaded.table.schema, columns, strict=True)]
    return pa.table(columns, pa.schema(schema, loaded.table.schema.metadata))


def trimmed(cells: pa.ChunkedArray, missing: Collection[str] = ()) -> pa.ChunkedArray:
    """Return text without surrounding spaces, and null for blanks and the `missing` markers."""
    return _each(lambda chunk: _without_markers(pc.utf8_trim_whitespace(chunk), ["", *missing]), cells)


def warn_of_padded_labels(name: str, cells: pa.ChunkedArray) -> None:
    """Text keeps its spaces, so labels that look alike may differ."""
    if any(map(_has_padding, cells.chunks)):
        labels = pc.unique(cells).drop_null()
        bare = pc.utf8_trim_whitespace(labels)
        counts = pc.value_counts(bare)
        if len(repeated := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
            first, second, *_ = labels.filter(pc.equal(bare, repeated[0])).to_pylist()
            warn(
                f"Column {name!r} has both {first!r} and {second!r}, which count as different labels. "
                "If they are the same, strip the spaces."
            )


def _has_padding(cells: pa.Array) -> bool:
    if b" " not in content(cells)[1].tobytes():
        return False
    return bool(pc.any(pc.or_(pc.starts_with(cells, " "), pc.ends_with(cells, " "))).as_py())


@dataclass(frozen=True)
class _Odd:
    """The cells of a column that are not ordinary numbers."""

    cells: pa.ChunkedArray
    flags: pa.ChunkedArray
    spellings: pa.Array

    @classmethod
    def of(cls, cells: pa.ChunkedArray, decimal: str) -> Self:
        flags = _each(lambda chunk: _is_odd(chunk, decimal), cells)
        return cls(cells, flags, pc.unique(cells.filter(flags)))

    @property
    def is_everything(self) -> bool:
        return bool(pc.sum(self.flags, min_count=0).as_py() == len(self.cells) - self.cells.null_count)

    def respelled(self, spellings: pa.Array, ordinary: Callable[[pa.Array], pa.Array] | None = None) -> pa.ChunkedArray:
        """Return the column with a new spelling in place of each odd one, and a function applied to the others."""
        cells = _each(ordinary, self.cells) if ordinary else self.cells
        if not len(spellings) or (not ordinary and spellings.equals(self.spellings)):
            return cells
        new, chunks = spellings.take(pc.index_in(self.cells.filter(self.flags), self.spellings).combine_chunks()), []
        for chunk, flags in zip(cells.chunks, self.flags.chunks, strict=True):
            rows, count = np.arange(len(chunk)), flags.true_count
            rows[np.asarray(flags)] = len(chunk) + np.arange(count)
            chunks.append(pa.concat_arrays([chunk, new.slice(0, count)]).take(rows) if count else chunk)
            new = new.slice(count)
        return pa.chunked_array(chunks, pa.string())


def _is_odd(cells: pa.Array, decimal: str) -> pa.Array:
    """Mark the cells with a character that plain numbers lack, no digit at the end, or a start like an id's."""
    offsets, data = content(cells)
    if not len(data):
        return cells.is_valid()
    starts, ends = offsets[:-1], offsets[1:]
    digits = data - np.uint8(ord("0"))  # other bytes wrap around, to above 9
    sign = data.take(starts, mode="clip")
    lead = starts + (sign == ord("-"))
    is_odd = (digits.take(ends - 1) > 9) | (starts == ends) | (sign == ord("+"))
    is_padded = np.where(lead + 1 < ends, digits.take(lead + 1, mode="clip") <= 9, lead > starts)
    is_odd |= (digits.take(lead, mode="clip") == 0) & is_padded
    if (is_foreign := digits > 9).any():
        for character in f"{decimal}-+eE".encode():
            is_foreign &= data != character
        is_odd[np.searchsorted(ends, np.flatnonzero(is_foreign), side="right")] = True
    return pa.array(is_odd & np.asarray(cells.is_valid()) if cells.null_count else is_odd)


def _typed_column(
    name: str, cells: pa.ChunkedArray, options: Options, file_mark: str | None, is_text: bool
) -> pa.ChunkedArray:
    """Return a column typed. One that the file says `is_text` stays so, unless the verbs can't read its numbers."""
    cells = _each(lambda chunk: _without_blanks(chunk, options.missing, is_text), cells)
    if _holds_words(cells):
        return cells
    decimal = options.decimal or file_mark or "."
    odd = _Odd.of(cells, decimal)
    plain = _plain(odd.spellings)
    if decimal == "." and not options.decimal and has_decimal_commas(plain, file_mark):
        odd = _Odd.of(cells, decimal := ",")
        plain = _plain(odd.spellings)
    is_error = pc.is_in(_tidy(odd.spellings), pa.array(ERRORS))
    _warn_of_errors(name, cells, odd.spellings.filter(is_error))
    text = without(odd.spellings, is_error)

    if odd.is_everything and plain.null_count == len(plain):
        return odd.respelled(text)
    if odd.is_everything and all_are(plain, "true|false") and not is_text:
        return pc.equal(odd.respelled(plain), "true")
    if is_text and not any_is(cells, ".*,.*"):
        return odd.respelled(text)
    if options.decimal:
        thousands = "," if decimal == "." else "."
        is_grouped = is_whole(plain, rf"{grouped(thousands)}(?:[{decimal}]\d+)?")
        plain = chosen(np.asarray(is_grouped.fill_null(False)), pc.replace_substring(plain, thousands, ""), plain)
    elif decimal == "," and _may_group_with_points(plain, cells):
        warn(
            f"Column {name!r} has values such as 1.234 in a file with decimal commas. "
            'They were left as they are; if the point groups thousands, use decimal=",".'
        )
        return odd.respelled(text)

    if decimal == ",":
        plain = _with_points(plain)
    if all_are(plain, f"{PLAIN}|[+-]?inf") and not any_is(plain, _IDENTIFIER):
        numbers = _numbers(name, odd.respelled(plain, _with_points if decimal == "," else None), plain)
        if numbers is not None:
            return _without_codes(numbers, options.missing)
    cells = odd.respelled(text)
    if decimal == "." or any_is(cells, r"\d+(?:,\d+){2,}"):
        return cells
    # Numbers among bounds such as <0,001 stay text, in the spelling that the verbs read.
    pointed = _each(_with_points, cells)
    is_unknown = parse_numbers(pointed).unknown
    if 2 * is_unknown.sum() >= len(cells):
        return cells
    return chosen(is_unknown, cells, pointed)


def _each(function: Callable[[pa.Array], pa.Array], cells: pa.ChunkedArray) -> pa.ChunkedArray:
    chunks = cells.chunks or [pa.array([], cells.type)]
    return pa.chunked_array(parallel.each(function, chunks, len(cells)))


def _without_markers(cells: pa.Array, markers: Collection[str], compared: pa.Array | None = None) -> pa.Array:
    flags = np.zeros(len(cells), np.bool_)
    for marker in markers:
        flags |= np.asarray(pc.equal(cells if compared is None else compared, marker).fill_null(False))
    return without(cells, flags) if flags.any() else cells


def _without_blanks(cells: pa.Array, missing: Collection[str], is_text: bool) -> pa.Array:
    if missing:
        cells = _without_markers(cells, missing, pc.utf8_trim_whitespace(cells))
    is_empty = np.diff(content(cells)[0]) == 0
    return without(cells, is_empty) if is_empty.any() and not is_text else cells


def _tidy(cells: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.ascii_lower(pc.utf8_trim_whitespace(cells)), "\u2212", "-")


def _plain(cells: pa.Array) -> pa.Array:
    """Return cells in lower case and without padding; null where they mark a missing value."""
    tidy = _tidy(cells)
    return without(tidy, pc.is_in(tidy, pa.array([*MISSING, *ERRORS])))


def _with_points(cells: pa.Array) -> pa.Array:
    return pc.replace_substring(cells, ",", ".")


def _holds_words(cells: pa.ChunkedArray) -> bool:
    """Whether most of the first cells are neither numbers, in any spelling, nor booleans."""
    first = next((chunk for chunk in cells.chunks if chunk.null_count < len(chunk)), cells.chunk(0))
    head = _plain(first.drop_null().slice(0, HEAD_ROWS)).drop_null()
    others = head.filter(pc.invert(is_whole(head, r"true|false|[-+]?[\d.,]+(?:e[-+]?\d+)?")))
    if len(others) <= len(head) / 2:
        return False
    # The parser is slow to start. Of letters, only those of "inf", "ns" and "p < 0.1" can begin what it reads.
    return all_are(others, "[a-hj-mq-z].*") or bool(parse_numbers(_with_points(others)).unknown.sum() > len(head) / 2)


def _warn_of_errors(name: str, cells: pa.ChunkedArray, errors: pa.Array) -> None:
    if len(errors):
        rows = np.flatnonzero(pc.is_in(cells, errors))
        warn(
            f"Column {name!r} has {len(rows):,} spreadsheet error{'s' * (len(rows) != 1)}, read as missing; the first "
            f"is {cells[rows[0]].as_py()!r}, in row {rows[0] + 1}. A row with no p-value is not counted as a test."
        )


def _may_group_with_points(plain: pa.Array, cells: pa.ChunkedArray) -> bool:
    return any_is(plain, grouped(".")) and all_are(plain, grouped(".") + r"|[^.,]*") and not any_is(cells, ".*,.*")


def _without_codes(numbers: pa.ChunkedArray, missing: Collection[str]) -> pa.ChunkedArray:
    """Return null for a code such as -9 also where it is written -9.00."""
    codes = [float(code) for code in missing if re.fullmatch(PLAIN, code)]
    if not codes:
        return numbers
    return pc.if_else(pc.is_in(pc.cast(numbers, pa.float64(), safe=False), pa.array(codes)), None, numbers)


def _numbers(name: str, values: pa.ChunkedArray, odd: pa.Array) -> pa.ChunkedArray | None:
    """Return plain decimals as numbers, or None if that would lose something. `odd` has the odd ones among them."""
    whole = r"0|-?[1-9]\d{0,17}"
    if all_are(odd, whole) and all_are(values.slice(0, 100), whole):
        with suppress(pa.ArrowInvalid):
            integers = _each(lambda chunk: chunk.cast(pa.int64()), values)
            if all(abs(end) < 10**18 for end in pc.min_max(integers).as_py().values()):
                return integers
    # Wells and clones, such as 1E5 and 2310009E13, have neither a point nor a signed exponent.
    if all_are(values, r"\d+|[1-9]\d*[eE][1-9]\d*"):
        return None
    try:
        numbers = _each(lambda chunk: chunk.cast(pa.float64()), values)
    except pa.ArrowInvalid:
        return None
    # 1e-400 would become 0 and 1e400 infinite, and a long whole number would be rounded.
    is_extreme = _each(_is_extreme, numbers)
    cells, sizes = values.filter(is_extreme), pc.abs(numbers.filter(is_extreme))
    is_lost = pc.or_(pc.less(sizes, 1), pc.is_inf(sizes))
    if any_is(cells, _TOO_LONG) or any_is(cells.filter(is_lost), "[^eE]*[1-9].*"):
        return None
    return None if _are_dotted_codes(name, values, numbers) else numbers


def _is_extreme(numbers: pa.Array) -> pa.Array:
    size = pc.abs(numbers)
    return pc.or_(pc.less(size, sys.float_info.min), pc.greater_equal(size, 1e15))


def _are_dotted_codes(name: str, values: pa.ChunkedArray, numbers: pa.ChunkedArray) -> bool:
    """Whether zeros at the end of a cell mean something, as in the diagnosis 250.10 and the month 2024.10."""
    is_from_one = not any(pc.any(pc.less(chunk, 1)).as_py() for chunk in numbers.chunks)
    if not all_are(values, r"\d+(?:\.\d{1,4})?" if is_from_one else r"\d+(?:\.\d\d?)?"):
        return False
    spellings = pc.unique(values).drop_null()
    # Among fractions, 1 and 1.0 are one number typed in two ways.
    rivals = spellings if is_from_one else spellings.filter(is_whole(spellings, r".*\..*[1-9].*"))
    if pc.count_distinct(rivals.cast(pa.float64())).as_py() < len(rivals):
        return True
    if not any_is(spellings, r".*\.\d+0"):
        return False
    if all_are(spellings, _MONTH) or _NAME_OF_CODES.search(name):
        return True
    # A program pads with zeros only to give every number the same decimals, or the same digits.
    pointed = spellings.filter(is_whole(spellings, r".*\..*"))
    digits = pc.utf8_length(pointed)
    decimals = pc.subtract(digits, pc.find_substring(pointed, "."))
    return is_from_one and len(pc.unique(digits)) > 1 and len(pc.unique(decimals)) > 1
