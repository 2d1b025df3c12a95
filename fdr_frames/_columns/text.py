"""Numbers from text, as programs, spreadsheets and journals write them.

Every spelling is rewritten as a plain decimal and converted once, so values are correctly rounded.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# These two lists are in lower case, as cells are when they are compared.
MISSING = (
    *("", ".", "-", "--", "---", "—", "na", "n/a", "n.a.", "#na", "#n/a", "<na>"),
    *("nan", "+nan", "-nan", "null", "none", r"\n"),
)
# What a spreadsheet shows for a formula that failed, in English, German, French and Spanish.
ERRORS = (
    *("#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!", "#spill!", "#calc!", "#error!", "err:502"),
    *("#zahl!", "#wert!", "#bezug!", "#nv", "#nombre!", "#valeur!", "#nom?"),
    *("#¡div/0!", "#¡num!", "#¡valor!", "#¡ref!", "#n/d"),
)
# Significance codes after a number. R's code for p < 0.1 is a point, after a space.
STARS = " ?[*\u2217\u204e]{1,4}| ?[†‡]|" r" \.| \(?n\.?s\.?\)?"

_MANTISSA = r"(\d+\.?\d*|\.\d+)"
_SUPERSCRIPTS = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+", strict=True))
_SIGNS = r"^(?:p(?:[- ]?value)? ?)?(?:<=?|>=?|=) ?"

# Pattern and replacement, applied in order to lower-case text.
_TIDYING = (
    (r"[\x{200b}-\x{200f}\x{2060}\x{feff}]", ""),
    (r"[\s\pZ]+", " "),
    (r"^ | $", ""),
    (r"[\x{2010}-\x{2013}\x{2212}\x{ff0d}]", "-"),
    (r"[≤⩽≦\x{ff1c}]", "<"),
    (r"[≥⩾≧\x{ff1e}]", ">"),
)
_TO_PLAIN = (
    (_SIGNS, ""),
    (rf"([\d%⁰¹²³⁴⁵⁶⁷⁸⁹)])(?:{STARS})$", r"\1"),
    (r"^([+-]) ", r"\1"),
    ("∞", "inf"),
    (r"([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)$", r"^\1"),
    *_SUPERSCRIPTS.items(),
    (r"10 ?(?:\^|\*\*) ?[({]?([+-]?\d+)[)}]?$", r"10^\1"),
    (r"^([+-]?\d+)·(\d+ ?[x\x{d7}*])", r"\1.\2"),
    # A signed exponent after "times ten" is a superscript that lost its formatting.
    (rf"^([+-]?){_MANTISSA} ?[x\x{{d7}}*·⋅] ?10(?:\^([+-]?\d+)|([+-]\d+))$", r"\1\2e\3\4"),
    (r"^([+-]?)10\^", r"\11e"),
    (r"^([+-]?\d*)·(\d)", r"\1.\2"),
    (rf"^([+-]?){_MANTISSA} ?[ed] ?([+-]?) ?(\d+)", r"\1\2e\3\4"),
    # A percentage moves the decimal point two places.
    (rf"^({PLAIN}) ?%$", r"00\1%"),
    (r"^00([+-])(.*%)$", r"\100\2"),
    (r"^([+-]?\d*)(\d\d)(?:\.(\d*))?(e[+-]?\d+)?%$", r"\1.\2\3\4"),
)


class Parsed(NamedTuple):
    """What each cell holds. A bound's value is its number; "ns", missing and unknown cells are NaN."""

    values: NDArray[np.float64]
    below: NDArray[np.bool_]
    above: NDArray[np.bool_]
    not_significant: NDArray[np.bool_]
    unknown: NDArray[np.bool_]


def parse_numbers(cells: pa.Array | pa.ChunkedArray) -> Parsed:
    """Read text cells as numbers, and flag those that are bounds, "ns" or not understood."""
    cells = pc.cast(cells, pa.large_string())
    flags = [np.zeros(len(cells), dtype=np.bool_) for _ in range(4)]
    try:
        values = _floats(cells)
    except pa.ArrowInvalid:
        values = _floats(without(cells, ~_matches(cells, f"^{PLAIN}$")))
    odd = np.isnan(values)
    parsed = Parsed(values, *flags)
    if np.count_nonzero(odd) > cells.null_count:
        rest = pc.fill_null(cells.filter(odd), "")
        spellings = pc.unique(rest)
        position = np.asarray(pc.index_in(rest, spellings))
        for whole, part in zip(parsed, _parse_spellings(spellings), strict=True):
            np.asarray(whole)[odd] = np.asarray(part)[position]
    return parsed


def _parse_spellings(cells: pa.Array) -> Parsed:
    text = _rewrite(pc.ascii_lower(cells), _TIDYING)
    missing = np.asarray(pc.is_in(text, pa.array(MISSING, text.type)))
    not_significant = _matches(text, r"^(?:n\.? ?s\.?|not significant)$")
    plain = _rewrite(text, _TO_PLAIN)
    number = _matches(plain, f"^(?:{PLAIN}|[+-]?inf(?:inity)?)$")
    return Parsed(
        values=_floats(without(plain, ~number)),
        below=number & _matches(text, "<"),
        above=number & _matches(text, ">"),
        not_significant=not_significant,
        unknown=~(number | missing | not_significant),
    )


def without(cells: pa.Array | pa.ChunkedArray, flags: object) -> pa.Array | pa.ChunkedArray:
    """Make the flagged cells null."""
    return pc.if_else(flags, pa.scalar(None, cells.type), cells) if pc.any(flags).as_py() else cells


def _rewrite(text: pa.Array, rules: tuple[tuple[str, str], ...]) -> pa.Array:
    for pattern, replacement in rules:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _matches(text: pa.Array | pa.ChunkedArray, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.fill_null(pc.match_substring_regex(text, pattern), False), dtype=np.bool_)


def _floats(text: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
    return np.require(np.asarray(pc.cast(text, pa.float64())), np.float64, "W")  # Arrow may lend a read-only view
