"""Groups, orders, covariates and weights that were made from the p-values, or from the effect size."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import COST, COVARIATE, GROUP, ORDER, WEIGHTS
from fdr_frames._engine.core.tests import Rows, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at, count_true
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import dense_ranks, mid_ranks

_SIDES = frozenset([GROUP, ORDER, COVARIATE, WEIGHTS, COST])
_FEWEST = 12
_SAMPLE = 10_000  # tests of one family that are enough to see a derived column
_BY_CHANCE = 1e-8  # small enough that 10^5 healthy families stay silent
_SLOPES = 0.7, 2.3  # an effect has slope 1, and its square 2
_LEAST_SLOPE_NEAR_ONE = 0.5
_EDGES = 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1
_STRAYS = 0.01


def derived_columns(tests: Tests) -> Iterator[Finding]:
    """Yield a finding for each side column."""
    if tests.shape[-1] < _FEWEST or _SIDES.isdisjoint(tests.columns):
        return
    if (m := tests.shape[-1]) > _SAMPLE:
        tests = tests.map(lambda column: column[:, _spread_evenly(m)])
    yield from _numbers(tests.p, _numeric_columns(tests))
    for covariate, values in tests.each_covariate():
        if covariate.labels:
            flags = _labels_follow_p(tests.p, Groups.of(values.astype(np.int64), covariate.n_labels))
            yield Finding(faults.DERIVED, flags[:, 0], f" {covariate.name!r}", "covariate")
    if GROUP in tests:
        yield Finding(faults.DERIVED, _labels_follow_p(tests.p, tests.groups)[:, 0], subject="group")


class SideSample(NamedTuple):
    """Some rows of all families together, as each may be too small to show anything. It adds across pieces."""

    p: Floats
    columns: Mapping[tuple[str, str], Floats]

    @classmethod
    def of(cls, rows: Rows) -> SideSample | None:
        if (_SIDES - {GROUP}).isdisjoint(rows.tests.columns):
            return None
        places = np.arange(rows.length) if rows.tested is None else np.flatnonzero(rows.tested)
        places = places[_spread_evenly(len(places))] if len(places) > _SAMPLE else places
        tests = rows.tests.map(lambda column: column[places])
        return cls(tests.p, _numeric_columns(tests)) if len(places) else None

    def plus(self, other: SideSample) -> SideSample:
        if len(self.p) >= _SAMPLE:
            return self
        shared = [key for key in self.columns if key in other.columns]
        columns = {key: np.append(self.columns[key], other.columns[key]) for key in shared}
        return SideSample(np.append(self.p, other.p), columns)

    def findings(self) -> list[Finding]:
        if len(self.p) < _FEWEST:
            return []
        with np.errstate(all="ignore"):
            found = _numbers(self.p[None], {key: values[None] for key, values in self.columns.items()})
            return [finding for finding in found if finding.families.all()]


def _spread_evenly(m: int) -> Ints:
    """Return a sample of places. Steps of the golden ratio fall in with no period of the data."""
    return np.unique((np.arange(_SAMPLE) * ((np.sqrt(5) - 1) / 2) % 1 * m).astype(np.int64))


def _numeric_columns(tests: Tests) -> dict[tuple[str, str], Floats]:
    """Return them by their argument and, among several, their name."""
    columns = {(role.name, ""): tests[role] for role in (ORDER, WEIGHTS, COST) if role in tests}
    for index, (covariate, values) in enumerate(tests.each_covariate()):
        if not covariate.labels:
            name = f" {covariate.name!r}" * (len(tests.covariates) > 1)
            columns["covariate", f"{name} ({index + 1})" if ("covariate", name) in columns else name] = values
    return columns


def _numbers(p: Floats, columns: Mapping[tuple[str, str], Floats]) -> Iterator[Finding]:
    for (argument, name), values in columns.items():
        flags = _follows_large_p(p, values) | _vanishes_near_one(p, values)
        # A one-sided test's z is 0 at p = 1/2, and a two-sided test's at p = 1.
        flags |= _scales_with_z(p, values) | _scales_with_z(2 * np.minimum(p, 1 - p), values)
        if argument == "weights":  # such as 2 where p < 0.05, and else 1
            flags |= _labels_follow_p(p, Groups.of(dense_ranks(values), p.shape[-1]))
        yield Finding(faults.DERIVED, flags[:, 0], name, argument)


def _scales_with_z(p: Floats, column: Floats) -> Bools:
    """Flag families in which the size of a column is in proportion to abs(z) among the p-values above 0.2.

    An effect is z times its standard error, so ln abs(effect) has slope 1 against ln abs(z) however the errors vary.
    A ratio of means has that after one more logarithm. The slope must last as p nears 1: a mean count also follows
    z, where genes with few reads pile up at large p, but it does not vanish there.
    """
    used = (p > 0.2) & (p < 1)
    flags = np.zeros((len(p), 1), bool)
    if count_true(used).max() < _FEWEST:
        return flags
    from scipy.special import stdtr

    x = np.log(_size_of_z(p))
    size = np.log(np.abs(column))
    one_sign = ~(column > 0).any(axis=-1, keepdims=True) | ~(column < 0).any(axis=-1, keepdims=True)
    for y in (size, np.where(one_sign, np.log(np.abs(size)), np.nan)):
        known = used & np.isfinite(y)
        slope, t, n = _regression(x, y, known)
        suspect = (slope > _SLOPES[0]) & (slope < _SLOPES[1]) & (n >= _FEWEST) & (t > 5)
        if suspect.any():
            lasts = _regression(x, y, known & (p > 0.8))[0] > _LEAST_SLOPE_NEAR_ONE
            flags |= suspect & lasts & (stdtr(n - 2, -t) < _BY_CHANCE)
    return flags


def _size_of_z(p: Floats) -> Floats:
    """Return abs(z) of a two-sided p above 0.2, up to a factor, as the logistic law gives it."""
    return np.asarray(np.log((2 - p) / p))


def _regression(x: Floats, y: Floats, used: Bools) -> tuple[Floats, Floats, Ints]:
    """Return each row's slope of y on x, its t statistic, and the number of points."""
    n = count_true(used)
    x = np.where(used, x, 0)
    y = np.where(used, y, 0)
    sum_x = x.sum(axis=-1, keepdims=True)
    sum_y = y.sum(axis=-1, keepdims=True)
    xx = np.einsum("fm,fm->f", x, x)[:, None] - sum_x * sum_x / n
    xy = np.einsum("fm,fm->f", x, y)[:, None] - sum_x * sum_y / n
    yy = np.einsum("fm,fm->f", y, y)[:, None] - sum_y * sum_y / n
    slope = np.where(xx > 1e-9 * n, xy / xx, np.nan)
    residual = np.maximum(yy - slope * xy, 0)
    return slope, slope * np.sqrt(xx * (n - 2) / residual), n


def _labels_follow_p(p: Floats, groups: Groups) -> Bools:
    return _splits_the_range(p, groups) | _one_group_takes_the_top(p, groups)


def _one_group_takes_the_top(p: Floats, groups: Groups) -> Bools:
    """Flag families in which one group has the p near 1 that the others lack, as a group of small effects has.

    Conservative tests pile up there too, and so do correlated one-sided tests that all came out low. But a cut only
    shares out the p-values, so all groups together stay flat, and it leaves the others none at the very top.
    """
    top = groups.count(p > 0.95)
    flat = groups.count(p > 0.5) / 10  # what the top would hold if the density were flat
    others_top = _in_the_others(top)
    others_flat = _in_the_others(flat)
    takes_the_top = (top > 1.2 * flat) & (others_top < 0.5 * others_flat) & (others_flat > 15)
    # After a sharp cut, the others have too few large p for that. The group then has hardly any small ones.
    takes_all = (others_top == 0) & (flat > 15) & (_in_the_others(groups.count()) > 100)
    if not (takes_the_top | takes_all).any():
        return np.zeros((len(p), 1), bool)
    from scipy.special import bdtr

    takes_the_top &= bdtr(others_top, np.rint(10 * others_flat).astype(np.int64), 0.1) < _BY_CHANCE
    takes_all &= groups.count(p < 0.05) < 0.25 * flat
    very_top = groups.count(p > 0.99)
    suspect = (takes_the_top | takes_all) & (_in_the_others(very_top) <= _STRAYS * very_top) & _is_flat(p)
    return np.asarray(suspect.any(axis=-1, keepdims=True))


def _in_the_others(counts: Floats | Ints) -> Floats:
    return np.asarray(counts.sum(axis=-1, keepdims=True) - counts)


def _is_flat(p: Floats) -> Bools:
    """Flag families whose p-values above 0.3 are uniform, by chi-squared, with an allowance for weak signals."""
    from scipy.special import chdtri

    counts = -np.diff(np.hstack([count_true(p > edge) for edge in _EDGES]))
    expected = counts.sum(axis=-1, keepdims=True) * np.diff(_EDGES) / (1 - _EDGES[0])
    chi_square = ((counts - expected) ** 2 / (expected + (0.04 * expected) ** 2)).sum(axis=-1, keepdims=True)
    return np.asarray(chi_square < chdtri(len(_EDGES) - 2, 0.02))


def _splits_the_range(p: Floats, groups: Groups) -> Bools:
    """Flag families whose groups hold separate ranges of p, the last of which starts implausibly late."""
    size = groups.count()
    low = groups.reduce(np.minimum, p, np.inf)
    high = groups.reduce(np.maximum, p, -np.inf)
    by_low = np.lexsort((high, low), axis=-1)
    low = at(low, by_low)
    high = at(high, by_low)
    size = at(size, by_low)
    count = (size > 0).sum(axis=-1, keepdims=True)
    separate = (high[:, :-1] <= low[:, 1:]).all(axis=-1, keepdims=True)
    # Even a group of nulls reaches down towards 0; one cut off at p > 0.05 does not.
    late = (1 - at(low, count - 1)) ** at(size, count - 1) < 1e-4
    return np.asarray(separate & late & (low[:, :1] < at(low, count - 1)) & (count >= 2) & (5 * count <= p.shape[-1]))


def _follows_large_p(p: Floats, column: Floats) -> Bools:
    """Flag families in which a column has a strong rank correlation with the p-values above 0.2.

    Those are nearly all null, so even an informative column says little about them.
    """
    used = (p > 0.2) & ~np.isnan(column)
    n = used.sum(axis=-1, keepdims=True)
    x, y = (np.where(used, mid_ranks(np.where(used, v, np.inf)) - (n - 1) / 2, 0) for v in (p, column))
    # A signed statistic, such as a fold change, follows a two-sided p on both sides of its middle.
    folded = np.where(used, np.abs(y) - np.abs(y).sum(axis=-1, keepdims=True) / n, 0)
    r = np.fmax(_strength(x, y), _strength(x, folded))
    suspect = (r > 0.6) & (n >= 12)
    if not suspect.any():
        return np.asarray(suspect)
    from scipy.special import stdtr

    return np.asarray(suspect & (stdtr(n - 2, -r * np.sqrt((n - 2) / np.maximum(1 - r * r, 0))) < _BY_CHANCE))


def _vanishes_near_one(p: Floats, column: Floats) -> Bools:
    """Flag families in which a signed column closes in on 0 from both sides as p nears 1, as an effect size does.

    Standard errors that differ a hundredfold hide that from a rank correlation.
    """
    used = (p > 0.8) & ~np.isnan(column)
    top = used & (p > 0.99)
    k = count_true(top)
    suspect = (k >= 14) & (5 * np.minimum(count_true(top & (column > 0)), count_true(top & (column < 0))) >= k)
    if not suspect.any():
        return np.asarray(suspect)
    from scipy.special import bdtrc

    small = count_true(top & (mid_ranks(np.where(used, np.abs(column), np.inf)) < count_true(used) / 4))
    return np.asarray(suspect & (small >= 0.6 * k) & (bdtrc(small - 1, k, 0.25) < _BY_CHANCE))


def _strength(x: Floats, y: Floats) -> Floats:
    """Return the size of the correlation of centred rows."""
    xy, xx, yy = ((a * b).sum(axis=-1, keepdims=True) for a, b in ((x, y), (x, x), (y, y)))
    return np.asarray(np.abs(xy) / np.sqrt(xx * yy))
