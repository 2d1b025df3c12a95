"""Arrays of several dimensions as columns: nested lists with their masks, and the cells that hold each pair."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fdr_frames._columns.column import Column
from fdr_frames._columns.text import Parsed
from fdr_frames._engine.checks.matrices import agree
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._errors import BadValues, InputError


def unmasked(values: Any) -> Any:
    """Return nested lists with None wherever a masked array in them is masked: numpy would drop the masks."""
    if isinstance(values, np.ma.MaskedArray):
        return values.tolist()
    if not isinstance(values, list | tuple):
        return values
    is_flat = not any(issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in set(map(type, values)))
    return values if is_flat else (list if isinstance(values, list) else tuple)(map(unmasked, values))


def spread(array: Array, shape: Sequence[int]) -> Array:
    """Broadcast an array, and its mask if it has one, and flatten it."""
    data = np.broadcast_to(np.asarray(array), shape).reshape(-1)
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.MaskedArray(data, np.broadcast_to(np.ma.getmaskarray(array), shape).reshape(-1))
    return data


def tested_numbers(column: Column, where: Column | None) -> Floats:
    """Return a column's numbers, with NaN where it has none or `where` is not true. No value is refused."""
    values = parsed.values if isinstance(parsed := column.parse(), Parsed) else parsed
    return values if where is None else np.where(where.flags("where", np.zeros(len(where), bool)), values, np.nan)


@dataclass(frozen=True)
class _OfPairs(Column):
    """A value for each pair. A bad one is reported by its cell."""

    place: Callable[[int], str]

    def take(self, rows: Ints) -> Column:
        return Column(self.name, self.data).take(rows)

    def flagged(self, flags: Bools, what: str, remedy: str) -> BadValues:
        bad = super().flagged(flags, what, remedy)
        return replace(bad, place=self.place(bad.row))


@dataclass(frozen=True)
class Pairs:
    """The pairs of a square matrix, or of a stack of them, as places in the flattened array."""

    shape: tuple[int, ...]
    cells: Ints  # the cell that holds each pair's value
    mirrors: Ints
    twice: Bools  # the pairs whose value is in both cells

    @classmethod
    def of(cls, column: Column, shape: tuple[int, ...], axes: Sequence[int]) -> Pairs:
        """Find each pair's value. A triangle that is all 0 or all 1 is filler; otherwise the two must agree."""
        places = np.moveaxis(np.arange(len(column)).reshape(shape), axes, (-2, -1))
        rows, columns = np.triu_indices(shape[axes[0]], 1)
        above = places[..., rows, columns].ravel()
        below = places[..., columns, rows].ravel()
        upper = _comparable(column.take(above))
        lower = _comparable(column.take(below))
        if _is_filler(lower, upper):
            lower = np.full(len(lower), np.nan)
        elif _is_filler(upper, lower):
            upper = np.full(len(upper), np.nan)
        is_below = np.isnan(upper) & ~np.isnan(lower)
        twice = ~np.isnan(upper) & ~np.isnan(lower)
        pairs = cls(shape, np.where(is_below, below, above), np.where(is_below, above, below), twice)
        remedy = "If one triangle holds the p-values, keep it alone, as np.tril(x) does. If both do, use axis=None."
        pairs._refuse(column, "the matrix", ~agree(upper, lower, _precision(column)), remedy)
        return pairs

    def check(self, argument: str, column: Column) -> None:
        """Refuse another argument that gives one pair two values."""
        codes = column.codes().codes
        differ = codes[self.cells] != codes[self.mirrors]
        if differ.any() and _precision(column, 0):
            numbers = column.numbers()
            differ &= ~agree(numbers[self.cells], numbers[self.mirrors], _precision(column))
        self._refuse(column, f"{argument}=", differ, "Give each pair the same value on both sides of the diagonal.")

    def values(self, column: Column) -> Column:
        """Return each pair's value, given every cell's."""
        return _OfPairs(column.name, column.take(self.cells).data, lambda pair: self._place(self.cells[pair]))

    def mirrored(self, values: Floats) -> Floats:
        """Return the flattened array with each pair's result on both sides of a missing diagonal."""
        out = np.full(int(np.prod(self.shape)), np.nan)
        out[self.cells] = out[self.mirrors] = values
        return out

    def _place(self, cell: int) -> str:
        return f"cell {[int(index) for index in np.unravel_index(cell, self.shape)]}"

    def _refuse(self, column: Column, what: str, differ: Bools, remedy: str) -> None:
        if len(wrong := np.flatnonzero(differ & self.twice)):
            cells = int(self.cells[wrong[0]]), int(self.mirrors[wrong[0]])
            said = " and ".join(f"{self._place(cell)} is {column.cell(cell)!r}" for cell in cells)
            raise InputError(f"With pairs=True {what} must be symmetric, but {said}. {remedy}")


def _comparable(column: Column) -> Floats:
    """Return the numbers, with NaN only for an empty cell: text such as "ns" is there too."""
    parsed = column.parse()
    if not isinstance(parsed, Parsed):
        return parsed
    return np.where(parsed.unknown | parsed.not_significant, np.finfo(float).max, parsed.values)


def _is_filler(triangle: Floats, other: Floats) -> bool:
    """Say whether a triangle is all 0 or all 1, beside one that holds something else."""
    holds_values = ((other != 0) & (other != 1) & ~np.isnan(other)).any()
    return bool(holds_values and ((triangle == 0).all() or (triangle == 1).all()))


def _precision(column: Column, otherwise: float = 1e-16) -> float:
    """Return the relative precision of a column of floats."""
    data = column._uniform()
    if isinstance(data, np.ndarray):
        return float(np.finfo(data.dtype).eps) if data.dtype.kind == "f" else otherwise
    return float(np.finfo(f"f{data.type.byte_width}").eps) if pa.types.is_floating(data.type) else otherwise
