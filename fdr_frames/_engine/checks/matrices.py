"""A matrix of pairs that is tested cell by cell, as it is or in long form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, scrambled
from fdr_frames._notes import Notes

SIDE = 48  # rows and columns of a matrix that are enough to see its filler

_ENDS = {None: (0.0, 1.0), "-log10": (np.inf, 0.0), "ln": (-np.inf, 0.0)}  # p = 0 and p = 1, on each scale
_PAIRS = "To test each pair once, use fdr(x, pairs=True) on the array or pandas frame."


def agree(a: Floats, b: Floats, precision: float) -> Bools:
    """Flag the mirrored cells that differ by no more than round-off in the statistic can make a p-value."""
    return np.isclose(a, b, rtol=precision ** (1 / 3), atol=precision, equal_nan=True)


def find_filler(x: Floats, scale: str | None, is_one_family: bool, notes: Notes) -> list[Finding]:
    """Look at a stack of square matrices, whose untested cells are NaN. Filler of 0 is a fault; others cost power."""
    side, (zero, one) = x.shape[-1], _ENDS[scale]
    rows, columns = np.triu_indices(side, 1)
    upper = x[..., rows, columns]
    lower = x[..., columns, rows]
    diagonal = np.diagonal(x, axis1=-2, axis2=-1)
    others = np.append(upper, lower)
    is_symmetric = bool(agree(upper, lower, 1e-16).all())
    is_blank = np.isnan(diagonal).all() or _only(diagonal, zero) or _only(diagonal, one)
    triangles = [(upper, lower), (lower, upper)]
    if _only(diagonal, zero) and not _only(others, zero) and (side > 2 or is_symmetric or (others == zero).any()):
        return [Finding(faults.MATRIX_FILLER, detail="The matrix has p = 0 all along its diagonal.")]
    if is_symmetric and side > 2 and _dwarfs_the_rest(diagonal, others, scale):
        return [Finding(faults.MATRIX_FILLER, detail="The matrix has p all but 0 along its diagonal.")]
    if any(_only(a, zero, 3) and not _only(b, zero) and not np.isnan(b).all() for a, b in triangles):
        return [Finding(faults.MATRIX_FILLER, detail="One triangle of the matrix is all p = 0.")]
    if is_blank and any(_only(a, one, 6) and np.mean((b == one) | np.isnan(b)) < 0.5 for a, b in triangles):
        notes.add("filler", True, f"One triangle of the matrix is all p = 1. Such filler counts as tests. {_PAIRS}")
    elif is_symmetric and len(np.unique(upper[~np.isnan(upper)])) > (2 if is_blank else 3):
        if is_one_family:
            notes.add("filler", True, f"The matrix is symmetric, so each pair counts as two tests. {_PAIRS}")
        elif is_blank and not np.isnan(diagonal).all():
            notes.add("filler", True, f"The matrix is symmetric, and the filler on its diagonal is tested. {_PAIRS}")
    return []


def _only(cells: Floats, value: float, least: int = 2) -> bool:
    """Say whether the tested cells, of which there are at least so many, all hold this value."""
    return bool(least <= np.count_nonzero(cells == value) == np.count_nonzero(~np.isnan(cells)))


def _dwarfs_the_rest(diagonal: Floats, others: Floats, scale: str | None) -> bool:
    """Round-off leaves a variable's correlation with itself just under 1, and its p just above 0."""

    def is_tiny(x: Floats) -> Bools:
        return {None: x, "-log10": 10.0 ** -np.abs(x), "ln": np.exp(-np.abs(x))}[scale] < LongForm.TINY

    return bool(is_tiny(diagonal).all() and not is_tiny(others).all() and not np.isnan(others).all())


@dataclass(frozen=True)
class LongForm:
    """What shows that a table's rows are the cells of square matrices. It adds across pieces."""

    tiny: int  # the p-values that may be a diagonal's
    unpaired: int  # a hash of the others, which is 0 if each occurs an even number of times
    varied: bool

    TINY: ClassVar[float] = 1e-30

    @staticmethod
    def could_be(tests: int, tiny: int) -> bool:
        """Say whether the counts fit one matrix, or several of one size."""
        side = math.isqrt(tests)
        return tiny >= 3 and (side * side == tests or tests % tiny == 0)

    @classmethod
    def of(cls, p: Floats, tiny: int) -> LongForm:
        others = p[p >= cls.TINY] if tiny else p
        # Six digits count, as mirrored cells may differ in the others.
        marks = parallel.elementwise(lambda part: scrambled((part.view(np.uint64) + (1 << 31)) >> 32), others)
        return cls(tiny, int(np.bitwise_xor.reduce(marks)), len(np.unique(marks[:64])) > 2)

    def plus(self, other: LongForm) -> LongForm:
        return LongForm(self.tiny + other.tiny, self.unpaired ^ other.unpaired, self.varied or other.varied)

    def sign(self, tests: int, zeros: int) -> str:
        """Say what shows it, if anything does."""
        if not self.could_be(tests, self.tiny) or not self.varied:
            return ""
        side = math.isqrt(tests)
        is_square = side * side == tests
        size = tests // self.tiny
        has_diagonals = (is_square and self.tiny >= side) or (size > 2 and self.tiny % size == 0)
        if has_diagonals and not self.unpaired:
            return f"{self.tiny:,} of its {tests:,} p-values are 0 or all but 0, and every other one occurs twice"
        if is_square and side > 5 and zeros == self.tiny and 2 * zeros in (tests - side, tests + side):
            return f"{zeros:,} of its {side} x {side} p-values, one whole triangle, are 0"
        return ""
