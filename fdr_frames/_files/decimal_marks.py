"""Whether a comma in a cell is a decimal mark. It may also group thousands, or separate the ids in a list."""

from collections.abc import Sequence

import pyarrow.compute as pc

from fdr_frames._columns.encodings import Arrow
from fdr_frames._columns.patterns import all_are, any_is, is_whole
from fdr_frames._columns.text import STARS

HEAD_ROWS = 1000  # those from which a file's mark is judged

# Whole cells. 1,234 may be either kind of number; 0,123 and 1,23 and 1234,567 are decimals.
GROUPED = {mark: rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in ",."}
_POWER = r"(?:[eE][+-]?\d+| ?%| ?[x\x{d7}] ?10.+)"
_DECIMAL = {mark: rf"[<>≤≥= ]*[-+\x{{2212}}]?\d*[{mark}]\d+{_POWER}?(?:{STARS})?" for mark in ",."}
# Decimals that no list of ids and no dotted code looks like; and those that few look like.
_NO_LIST = rf"[<>≤≥=-].*|\x{{2212}}.*|0?[,.](?:0\d|\d{{3}}).*|.*\d(?:{_POWER}|{STARS})"
_BELOW_ONE = r"0?[,.].*"


def mark_of_file(columns: Sequence[Arrow]) -> str | None:
    """Return the mark that the first cells of a file's text columns show, if any."""
    heads = [cells.slice(0, HEAD_ROWS) for cells in columns]
    commas = [cells for head in heads if len(cells := _decimals(head, ","))]
    points = (cells for head in heads if len(cells := _decimals(head, ".")))
    if not commas:
        return "." if next(points, None) else None
    are_points_sure = [any_is(cells, f"{_NO_LIST}|{_BELOW_ONE}") for cells in points]
    are_commas_sure = any(any_is(cells, f"{_NO_LIST}|{_BELOW_ONE}") for cells in commas)
    return "," if not are_points_sure or (are_commas_sure and not any(are_points_sure)) else "."


def has_decimal_commas(cells: Arrow, file_mark: str | None) -> bool:
    """Whether a column has decimal commas. Among columns with points, it must be unlike lists such as 3105,3106."""
    decimals = _decimals(cells, ",")
    return len(decimals) > 0 and (file_mark != "." or any_is(decimals, _NO_LIST) or all_are(decimals, _BELOW_ONE))


def _decimals(cells: Arrow, mark: str) -> Arrow:
    """Return the cells that look like decimals, unless all of them may have grouped thousands instead."""
    marked = pc.utf8_trim_whitespace(cells.filter(pc.match_substring(cells, mark)))
    decimals = marked.filter(is_whole(marked, _DECIMAL[mark])) if len(marked) else marked
    return decimals.slice(0, 0) if all_are(decimals, GROUPED[mark]) else decimals
