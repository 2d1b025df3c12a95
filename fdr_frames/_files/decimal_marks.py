"""Whether a comma in a cell is a decimal mark. It may also group thousands, or separate the ids in a list."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.text import STARS
from fdr_frames._files.patterns import all_are, any_is, is_whole

# Whole cells, with MARK for the mark. 1,234 is ambiguous; 0,123 and 1,23 and 1234,567 are not.
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:[MARK]\d{3})+"
_POWER = r"(?:[eE][+-]?\d+| ?%| ?[x\x{d7}] ?10.+)"
_DECIMAL = rf"[<>≤≥= ]*[-+\x{{2212}}]?\d*[MARK]\d+{_POWER}?(?:{STARS})?"
# Decimals that no list of ids and no dotted code looks like; and those that few look like.
_NO_LIST = rf"[<>≤≥=-].*|\x{{2212}}.*|0?[MARK](?:0\d|\d{{3}}).*|.*\d(?:{_POWER}|{STARS})"
_BELOW_ONE = r"0?[MARK].*"


def grouped(mark: str) -> str:
    """Return the pattern of a whole number whose thousands a mark groups."""
    return _GROUPED.replace("MARK", mark)


def mark_of_file(head: Sequence[pa.Array | pa.ChunkedArray]) -> str | None:
    """Return the decimal mark that the first cells of a file's columns show, if any."""

    def decimals(mark: str) -> Iterator[pa.Array | pa.ChunkedArray]:
        marked = (cells for cells in head if pc.any(pc.match_substring(cells, mark)).as_py())
        return filter(len, (_decimals(pc.utf8_trim_whitespace(cells), mark) for cells in marked))

    def is_sure(mark: str) -> bool:
        return any(any_is(cells, f"{_NO_LIST}|{_BELOW_ONE}".replace("MARK", mark)) for cells in decimals(mark))

    shown = [mark for mark in ",." if next(decimals(mark), None) is not None]
    if len(shown) == 2:
        return "," if is_sure(",") and not is_sure(".") else "."
    return shown[0] if shown else None


def has_decimal_commas(cells: pa.Array, file_mark: str | None) -> bool:
    """Whether a column has decimal commas. Among columns with points, it must be unlike lists such as 3105,3106."""
    decimals = _decimals(cells, ",")
    if not len(decimals) or file_mark != ".":
        return len(decimals) > 0
    return any_is(decimals, _NO_LIST.replace("MARK", ",")) or all_are(decimals, _BELOW_ONE.replace("MARK", ","))


def _decimals(cells: pa.Array | pa.ChunkedArray, mark: str) -> pa.Array | pa.ChunkedArray:
    """Return the cells that look like decimals, unless all of them may have grouped thousands instead."""
    decimals = cells.filter(is_whole(cells, _DECIMAL.replace("MARK", mark)))
    return decimals.slice(0, 0) if all_are(decimals, grouped(mark)) else decimals
