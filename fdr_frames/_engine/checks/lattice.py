"""P-values that take the values k/N alone, as those of permutation tests do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fdr_frames._arguments import check_whole
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import LOG10
from fdr_frames._engine.core.tests import Rows
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._errors import InputError

_TOLERANCE = 0.01  # how far p N may be from a whole number, which allows for float32 and printed decimals
_LARGEST_GUESS = 10**7
_FEWEST_TESTS = 20
_FEWEST_OF_A_FAMILY = 30
_FAMILIES_SEEN = 4
_SAMPLE = 256


def check_denominator(denominator: object) -> None:
    if denominator is not None:
        check_whole("denominator", denominator, 1, 10**12)


def numerators(p: Floats, denominator: int) -> Ints:
    """Return k for p = k/N, with k from 1 to N."""
    wrong = ~_fits(p, denominator)
    if wrong.any():
        fitting = _guess_denominator(np.unique(p), [denominator + 1, denominator - 1])
        if (p == 0).any():
            remedy = "A permutation p-value is never 0: compute it as (b + 1)/(B + 1) and give denominator=B + 1."
        elif fitting:
            remedy = f"denominator={fitting} fits them; for (b + 1)/(B + 1) the denominator is B + 1."
        else:
            remedy = "No denominator was found that fits: leave it out if the p-values are continuous."
        raise InputError(
            f"denominator={denominator} says that every p is k/{denominator} with k from 1, but "
            f"{wrong.sum()} are not, such as {p[wrong][0]:.10g}. {remedy}"
        )
    return np.rint(p * denominator).astype(np.int64)


def lattice_denominator(ordered: Floats, m: int) -> Floats:
    """Return N where all of a sorted row are multiples of 1/N, coarse enough to tie m nulls; else NaN."""
    gaps = np.diff(ordered, axis=-1, prepend=0)
    step = np.where(gaps > 1e-9, gaps, 1).min(axis=-1, keepdims=True)
    denominator = np.rint(1 / step)
    whole = np.abs(ordered * denominator - np.rint(ordered * denominator)) <= _TOLERANCE
    varied = (gaps > 1e-9).sum(axis=-1, keepdims=True) >= 8  # a few values fit some step by chance
    coarse = denominator <= max(1000, m)
    return np.where(whole.all(axis=-1, keepdims=True) & varied & coarse, denominator, np.nan)


def common_denominator(distinct: Floats) -> int | None:
    """Return an N of which eight or more rising values are all multiples of 1/N.

    The larger ones choose it. Values that were rounded to significant digits then fail, as the small ones are finer.
    """
    if len(distinct) < 8:
        return None
    usual = [factor * 10**power + more for power in range(1, 7) for factor in (1, 2, 5) for more in (-1, 0, 1)]
    found = _guess_denominator(distinct[len(distinct) // 2 :], usual)
    return found if found and _fits(distinct, found).all() and np.diff(distinct).min() * found > 0.5 else None


class Zeros(NamedTuple):
    """The p-values that are exactly 0, and not underflow from logarithms. It adds across the pieces of a table."""

    count: int  # type: ignore[assignment]
    denominators: frozenset[int]  # of some families that have zeros and lie on a lattice

    @classmethod
    def of(cls, rows: Rows) -> Zeros | None:
        p = rows.tests.p
        logs = rows.tests.get(LOG10)
        tested = np.ones(1, bool) if rows.tested is None else rows.tested
        places = np.flatnonzero((p == 0 if logs is None else logs == -np.inf) & tested)
        found = set()
        if rows.family is not None and len(places):
            families = np.unique(rows.family[places])
            for family in families[:: -(-len(families) // _FAMILIES_SEEN)]:
                if len(own := p[(rows.family == family) & tested]) >= _FEWEST_OF_A_FAMILY:
                    found.add(_denominator_beside_zeros(own[:: len(own) // _SAMPLE | 1], len(own)))
        return cls(len(places), frozenset(found - {0})) if len(places) else None

    def plus(self, other: Zeros) -> Zeros:
        return Zeros(self.count + other.count, self.denominators | other.denominators)

    def findings(self, sample: Floats, tests: int) -> Iterator[Finding]:
        """Yield a finding if the other p are multiples of 1/N. Zeros from underflow have tiny neighbours instead."""
        shared = _denominator_beside_zeros(sample, tests)
        if others := self.denominators - {shared}:
            yield Finding(faults.SEVERAL_LATTICES, detail=str(min(others)))
        elif shared:
            yield Finding(faults.ZEROS, detail=str(shared))


def _denominator_beside_zeros(sample: Floats, tests: int) -> int:
    """Return N, or 0 if there is none that is coarse enough to give a null a p of 0."""
    found = common_denominator(np.unique(sample[sample > 0])) if tests >= _FEWEST_TESTS else None
    return found if found and found <= max(10**5, 1000 * tests) else 0


def _fits(p: Floats, denominator: int) -> Bools:
    k = np.rint(p * denominator)
    return (k >= 1) & (np.abs(p * denominator - k) <= _TOLERANCE)


def _guess_denominator(distinct: Floats, likely: Sequence[int]) -> int | None:
    some = distinct[:: max(1, len(distinct) // 50)]
    guesses = [*likely, round(1 / max(np.diff(distinct, prepend=0).min(), 1e-12))]
    for limit in (10**3, 10**4, 10**5, 10**6):
        guesses.append(math.lcm(*(Fraction(float(p)).limit_denominator(limit).denominator for p in some)))
    return next((n for n in guesses if 1 <= n <= _LARGEST_GUESS and _fits(distinct, n).all()), None)
