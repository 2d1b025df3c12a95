"""Reading a verb's evidence, on any of its scales."""

import numpy as np
import pyarrow as pa

from fdr_frames._columns.column import Column
from fdr_frames._columns.text import Parsed
from fdr_frames._engine.core.roles import ROUND_OFF, EValues, PValues
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats
from fdr_frames._notes import Notes

SCALES: dict[type, list[str]] = {PValues: ["p", "-log10", "ln"], EValues: ["e", "log10", "ln"]}  # the plain one first


def read_p(
    column: Column, given: str | None, tested: Bools | None, notes: Notes
) -> tuple[Floats, Floats | None, Bools | None]:
    """Return p, its base-10 logarithm if the column holds logarithms, and the rows that are still tested."""
    parsed = column.parse()
    scale = given or "p"
    values = _from_text(column, parsed, scale, tested, notes) if isinstance(parsed, Parsed) else parsed
    low, high = {"p": (0, 1), "-log10": (0, np.inf), "ln": (-np.inf, 0)}[scale]
    least, most = parallel.extremes(values) if len(values) else (low, low)
    if not low <= least <= most <= high:
        tested = excluding(tested, np.isnan(values))
        outside = (values < low) | (values > high)
        if tested is not None:
            outside &= tested
        if outside.any():
            slack = round_off(column, ROUND_OFF)
            wrong = outside & ((values < low - slack) | (values > high + slack))
            if wrong.any():
                span = {
                    "p": "[0, 1]",
                    "-log10": "[0, inf], the range of -log10 p",
                    "ln": "[-inf, 0], the range of ln p",
                }
                column.refuse(
                    wrong, f"outside {span[scale]}", _hint(values if tested is None else values[tested], scale)
                )
            values = np.clip(values, low, high)
    if scale == "p":
        # -0.0 is a p-value like any other, but its sign would turn up in the q-values.
        return values + 0.0 if not least > 0 and np.signbit(values).any() else values, None, tested
    log10_p = 0.0 - values if scale == "-log10" else values / np.log(10)
    with np.errstate(all="ignore"):
        return np.power(10.0, log10_p) if scale == "-log10" else np.exp(values), log10_p, tested


def read_e(
    column: Column, scale: str | None, tested: Bools | None, notes: Notes
) -> tuple[Floats, Floats | None, Bools | None]:
    """Return e, its base-10 logarithm if the column holds logarithms, and the rows that are still tested."""
    values = column.numbers(tested)
    tested = excluding(tested, np.isnan(values))
    if scale is None:
        remedy = "An e-value is never negative. For logarithms pass scale='ln' or scale='log10'."
        column.refuse(values < 0 if tested is None else (values < 0) & tested, "below 0", remedy)
        return values, None, tested
    with np.errstate(all="ignore"):
        return (np.exp(values), values / np.log(10), tested) if scale == "ln" else (10.0**values, values, tested)


def _from_text(column: Column, parsed: Parsed, scale: str, tested: Bools | None, notes: Notes) -> Floats:
    """Read a bound as the largest p that it allows, which keeps it valid."""
    needed = True if tested is None else tested
    column.refuse(
        parsed.unknown & needed,
        "that cannot be read as a p-value",
        "Remove repeated headers and notes, write decimals with a point, and leave the cell empty if there is no p.",
    )
    unbounded = parsed.not_significant | (parsed.below if scale == "-log10" else parsed.above)
    if (bounds := (parsed.below | parsed.above | parsed.not_significant) & needed).any():
        remedy = (
            'Each was read as the largest p that it allows: "<0.001" as 0.001, and ">0.05" or "ns" as 1. '
            "That is safe for bh() but loses discoveries; use the exact p-values if you can."
        )
        notes.add("bounds", True, column.flagged(bounds, "given as a bound", remedy))
    return np.where(unbounded, 1.0 if scale == "p" else 0.0, parsed.values)


def _hint(values: Floats, scale: str) -> str:
    """Say what values outside the range look like."""
    negative = values[values < -ROUND_OFF]
    positive = values[values > ROUND_OFF]
    if scale != "p":
        return "Check scale=: '-log10' is for values from 0 up, and 'ln' for values from 0 down."
    wrong = values[(values < -ROUND_OFF) | (values > 1 + ROUND_OFF)]
    is_code = wrong.min() == wrong.max() and abs(wrong[0]) in (1, 9, 99, 999, 9999)
    if is_code and len(wrong) < len(values):
        return f"If {wrong[0]:g} marks a missing value, make it missing or leave those rows out with where=."
    if np.isfinite(wrong).any() and np.abs(wrong).max() > 1.001:
        if not len(negative):
            return "The values look like logarithms: if they are -log10 p, pass scale='-log10'."
        if not len(positive):
            return "The values look like logarithms: if they are ln p, pass scale='ln'."
    if len(negative) and len(positive) and negative.min() < -0.01:
        return "The values look like z-scores or effects: p_values() turns test statistics into p-values."
    return "Correct them, or leave those rows out with where=."


def round_off(column: Column, least: float) -> float:
    """Return how far arithmetic in the column's own type can carry a probability outside [0, 1]."""
    data = column.data
    if isinstance(data, np.ndarray) and data.dtype == object:  # a list of numpy's numbers
        data = next((np.array(each) for each in data if isinstance(each, np.float32 | np.float16)), data)
    if not isinstance(data, np.ndarray):
        kind = data.type.value_type if pa.types.is_dictionary(data.type) else data.type
        data = np.empty(0, f"f{kind.byte_width}" if pa.types.is_floating(kind) else int)
    return max(least, 4 * float(np.finfo(data.dtype).eps)) if data.dtype.kind == "f" else least


def excluding(tested: Bools | None, missing: Bools) -> Bools | None:
    """Return the tested rows, less the missing ones. None stands for all rows."""
    if not missing.any():
        return tested
    return ~missing if tested is None else tested & ~missing
