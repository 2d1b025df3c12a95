"""Types for columns of text, given only where no information is lost."""

import re
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.encodings import Arrow
from fdr_frames._columns.patterns import all_are, any_is, is_whole
from fdr_frames._columns.text import ERRORS, MISSING, PLAIN, parse_numbers, without
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools
from fdr_frames._errors import InputError, warn
from fdr_frames._files.decimal_marks import GROUPED, HEAD_ROWS, has_decimal_commas
from fdr_frames._files.loaded import Loaded
from fdr_frames._files.options import Options

_IDENTIFIER = r"[+-]?0[\dxX].*|\+\d+"  # leading zeros, or a leading plus on a whole number
_WELL = r"\d+|[1-9]\d*[eE][1-9]\d*"  # wells and clones, such as 1E5 and 2310009E13, have no point and no sign
# What a type would round or overflow, and NaN, which marks a missing value.
_NOT_HELD = {pa.int64(): r"-?\d{19,}", pa.float64(): r"[+-]?\d{16,}|(?i:.*nan.*)"}
_MEASUREMENT = r"-?(?:0\.\d{3}|\d+\.\d{5}|\d+\.\d+[eE]).*"  # no column of codes, wells or thousands has such a cell
_MONTH = r"(?:19|20)\d\d\.(?:0?[1-9]|1[0-2])"
_NAME_OF_CODES = re.compile(r"(?<![a-z])(id|(phe)?code|icd|version|section|chapter)s?(?![a-z])", re.I)


def typed(loaded: Loaded, options: Options, names: Collection[str] | None = None) -> pa.Table:
    """Return the table with numbers and booleans for text, in all columns or the named ones."""
    columns = loaded.table.columns
    for position, name in enumerate(loaded.table.column_names):
        if name in loaded.untyped and (names is None or name in names):
            columns[position] = _typed_column(name, columns[position], options, loaded.decimal, name in loaded.texts)
    schema = [field.with_type(cells.type) for field, cells in zip(loaded.table.schema, columns, strict=True)]
    return pa.table(columns, pa.schema(schema, loaded.table.schema.metadata))


def early_type(first: Sequence[str | None]) -> pa.DataType:
    """Return the type that `typed` will give a column with these first cells, if every block can be cast to it."""
    cells = pa.array(first, pa.string())
    if any_is(cells, _MEASUREMENT):
        return pa.float64()
    return pa.int64() if any_is(cells, r"-?\d+") else pa.string()


def typed_early(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    """Return a block of a column in its `early_type`, or else as it is."""
    if kind != cells.type:
        with suppress(pa.ArrowInvalid):
            return _exactly(kind, cells)
        with suppress(pa.ArrowInvalid):  # looking for missing cells takes as long as the cast, so it comes second
            return _exactly(kind, without(cells, pc.is_in(cells, pa.array(["", "NA"]))))
    return cells


def _typed_column(name: str, cells: Arrow, options: Options, file_mark: str | None, is_text: bool) -> Arrow:
    """Return a column typed. One that the file says `is_text` stays so, unless the verbs can't read its numbers."""
    if options.missing:
        cells = without(cells, pc.is_in(pc.utf8_trim_whitespace(cells), pa.array(options.missing)))
    if not is_text:
        cells = without(cells, pc.equal(cells, ""))
    if _holds_words(cells):
        return cells
    mark = options.decimal or file_mark or "."
    if mark == "." and not is_text and (numbers := _numbers(name, cells, options.missing)) is not None:
        return numbers  # the usual column, which needs no tidying

    plain = _each(_tidy, cells)
    cells = _without_errors(name, cells, pc.is_in(plain, pa.array(ERRORS)))
    plain = without(plain, pc.is_in(plain, pa.array([*MISSING, *ERRORS])))
    if plain.null_count == len(plain) or (is_text and not any_is(plain, ".*,.*")):
        return cells
    if all_are(plain, "true|false"):
        return pc.equal(plain, "true")
    if mark == "." and not options.decimal and has_decimal_commas(plain, file_mark):
        mark = ","
    numbers = _numbers(name, _with_point(name, plain, mark, bool(options.decimal)), options.missing)
    if numbers is not None:
        return numbers
    if mark == "." or any_is(cells, r"\d+(?:,\d+){2,}"):
        return cells
    # Numbers among bounds such as <0,001 stay text, in the spelling that the verbs read.
    pointed = pc.replace_substring(cells, ",", ".")
    is_unknown = parse_numbers(pointed).unknown
    return pc.if_else(is_unknown, cells, pointed) if 2 * is_unknown.sum() < len(cells) else cells


def _each(function: Callable[[pa.Array], pa.Array], cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pa.chunked_array(parallel.each(function, cells.chunks or [pa.array([], cells.type)], len(cells)))


def _tidy(cells: Arrow) -> Arrow:
    return pc.replace_substring(pc.ascii_lower(pc.utf8_trim_whitespace(cells)), "\u2212", "-")


def _holds_words(cells: pa.ChunkedArray) -> bool:
    """Whether most of the first cells are neither numbers, in any spelling, nor booleans."""
    first = next((chunk for chunk in cells.chunks if chunk.null_count < len(chunk)), cells)
    head = _tidy(first.drop_null().slice(0, HEAD_ROWS))
    head = head.filter(pc.invert(pc.is_in(head, pa.array([*MISSING, *ERRORS]))))
    others = head.filter(pc.invert(is_whole(head, r"true|false|[-+]?[\d.,]+(?:e[-+]?\d+)?")))
    if len(others) <= len(head) / 2:
        return False
    # The parser is slow to start. Of letters, only those of "inf", "ns" and "p < 0.1" can begin what it reads.
    if all_are(others, "[a-hj-mq-z].*"):
        return True
    return bool(parse_numbers(pc.replace_substring(others, ",", ".")).unknown.sum() > len(head) / 2)


def _without_errors(name: str, cells: Arrow, is_error: Arrow) -> Arrow:
    if count := pc.sum(is_error).as_py():
        row = pc.index(is_error, True).as_py()
        warn(
            f"Column {name!r} has {count:,} spreadsheet error{'s' * (count != 1)}, read as missing; the first is "
            f"{cells[row].as_py()!r}, in row {row + 1}. A row with no p-value is not counted as a test."
        )
    return without(cells, is_error)


def _with_point(name: str, plain: Arrow, mark: str, is_stated: bool) -> Arrow:
    """Respell numbers with a decimal point. Only beside a mark that `is_stated` may the other group thousands."""
    other = "," if mark == "." else "."
    if is_stated:
        is_grouped = is_whole(plain, rf"{GROUPED[other]}(?:[{mark}]\d+)?")
        plain = pc.if_else(is_grouped, pc.replace_substring(plain, other, ""), plain)
    elif mark == "," and all_are(plain, f"{GROUPED['.']}|[^.,]*") and any_is(plain, GROUPED["."]):
        raise InputError(
            f"Column {name!r} has values such as 1.234 in a file with decimal commas. If the point groups thousands, "
            'use decimal=","; if it is a decimal mark, decimal=".".'
        )
    return plain if mark == "." else _each(lambda chunk: pc.replace_substring(chunk, ",", "."), plain)


def _numbers(name: str, cells: pa.ChunkedArray, missing: Collection[str]) -> pa.ChunkedArray | None:
    """Return plain decimals as numbers, or None if some are not, or if that would lose something."""
    for kind in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            numbers = _each(partial(_exactly, kind), cells)
            break
    else:
        return None
    if numbers.null_count == len(numbers):
        return None
    if kind == pa.float64() and (all_are(cells, _WELL) or _are_dotted_codes(name, cells, numbers)):
        return None
    # A code such as -9 is missing also where it is written -9.00.
    if codes := [float(code) for code in missing if re.fullmatch(PLAIN, code)]:
        return without(numbers, pc.is_in(numbers.cast(pa.float64(), safe=False), pa.array(codes)))
    return numbers


def _exactly(kind: pa.DataType, cells: pa.Array) -> pa.Array:
    """Cast text to numbers, and fail as a cast does if they would not say all that the text says."""
    cells[:100].cast(kind)  # a cast that fails does so at every cell, which is slow
    numbers = cells.cast(kind)
    size = np.abs(numbers.to_numpy(zero_copy_only=False))
    doubtful = np.flatnonzero(_starts_like_an_id(cells) | ~((size >= sys.float_info.min) & (size < 1e15)))
    if len(doubtful) > cells.null_count:
        spellings = cells.take(doubtful)
        is_at_an_end = (size[doubtful] < sys.float_info.min) | np.isinf(size[doubtful])  # 1e-400 becomes 0
        is_lost = any_is(spellings.filter(is_at_an_end), "[^eE]*[1-9].*")
        if is_lost or any_is(spellings, f"{_IDENTIFIER}|{_NOT_HELD[kind]}"):
            raise pa.ArrowInvalid
    return numbers


def _starts_like_an_id(cells: pa.Array) -> Bools:
    """Flag the numbers that start with a plus, or with a zero before anything but a point. A bare 0 may be flagged.

    A pattern on every cell would take four times as long as the cast, so this looks at their first bytes.
    """
    _, offsets, content = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells)].astype(np.intp)
    byte_at = partial(np.frombuffer(content or b" ", np.uint8).take, mode="clip")
    sign = byte_at(starts)
    starts += sign == ord("-")
    is_zero = byte_at(starts) == ord("0")
    starts += 1
    return np.asarray((sign == ord("+")) | (is_zero & (byte_at(starts) != ord("."))))


def _are_dotted_codes(name: str, cells: pa.ChunkedArray, numbers: pa.ChunkedArray) -> bool:
    """Whether zeros at the end of a cell mean something, as in the diagnosis 250.10 and the month 2024.10."""
    is_from_one = not any(pc.any(pc.less(chunk, 1)).as_py() for chunk in numbers.chunks)
    if not all_are(cells, r"\d+(?:\.\d{1,4})?" if is_from_one else r"\d+(?:\.\d\d?)?"):
        return False
    spellings = pc.unique(cells).drop_null()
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
