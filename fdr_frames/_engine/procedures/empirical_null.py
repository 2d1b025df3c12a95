"""The null's mean and spread, estimated from the z-scores themselves. Each row is sorted, and most of it is null."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdr_frames._engine.checks import advice, fitted_nulls
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import VALID_P, WEAK_DEPENDENCE, Guarantee, Method, Traits
from fdr_frames._engine.core.roles import Z
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.kernels.segments import Groups, blocks
from fdr_frames._engine.procedures.grouped import local
from fdr_frames._engine.procedures.pvalues import p_values

_QUARTILE = 0.6744897501960817  # of the standard normal; its square, 0.4549, is the median of z^2
_TAIL = 2.5  # spreads from the mean
_TESTS_FOR_A_DEGREE = 3  # of freedom: a fit on the central z alone is that much less precise than a variance
_SOURCES = {"efron": "Efron (2007)", "genomic_control": "Devlin and Roeder (1999)", "jin_cai": "Jin and Cai (2007)"}
_NEWTON_STEPS = 8
_NODES = 32
_HUGE = 1e100  # stands for an infinite z in a fit


def genomic_control(z: Floats) -> tuple[Floats, Floats, Bools]:
    """Mean 0, and the variance median(z^2) / 0.4549, at least 1 (Devlin and Roeder 1999)."""
    spread = np.maximum(np.sqrt(np.median(z * z, axis=-1, keepdims=True)) / _QUARTILE, 1)
    return np.zeros(spread.shape), spread, np.ones(spread.shape, bool)


def jin_cai(z: Floats) -> tuple[Floats, Floats, Bools]:
    """The estimator of Jin and Cai (2007), as `clfdr` has it by default."""
    return local.empirical_null(np.clip(z, -local.LARGEST_Z, local.LARGEST_Z), local.CLfdr.gamma)


def efron(z: Floats) -> tuple[Floats, Floats, Bools]:
    """Maximum likelihood on the central z, as a truncated normal (Efron 2007).

    As in R's locfdr, the centre reaches 4.3 n^-0.113 spreads either side of the mean, and at least 1; the quartiles
    give the first mean and spread, and the fit is made twice. Signals on one side would drag that fit towards them,
    so here the centre leans away from the heavier tail: by up to 40% less on that side, and 100% more on the other.
    """
    n = z.shape[-1]
    reach = max(4.3 * np.exp(-0.26 * np.log10(n)), 1)
    lower, mean, upper = np.quantile(z, [0.25, 0.5, 0.75], axis=-1, keepdims=True)
    spread = (upper - lower) / (2 * _QUARTILE)
    usable = (spread > 0) & (n >= fitted_nulls.FEWEST_FITTED)
    for _ in range(2):
        above, below = ((side * (z - mean) > _TAIL * spread).sum(axis=-1, keepdims=True) for side in (1, -1))
        lean = (above - below) / (above + below + 20)  # a few tests in the tails say little
        middle = mean - 0.7 * lean * reach * spread
        half = (1 + 0.3 * np.abs(lean)) * reach * spread
        fitted_mean, fitted_spread = _truncated_normal(z, middle, half, mean, spread)
        # On a flat or sloping centre the likelihood has no maximum, or one far away. The last estimate then stands.
        found = (np.abs(fitted_mean - mean) < spread) & (fitted_spread < 2 * spread)
        mean = np.where(found, fitted_mean, mean)
        spread = np.where(found, fitted_spread, spread)
    return np.where(usable, mean, 0), np.where(usable, spread, 1), usable


def _truncated_normal(z: Floats, middle: Floats, half: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return the normal that best fits the z within `half` of `middle`, starting from `mean` and `spread`.

    Scaled to x in [-1, 1], its density is proportional to exp(a x + b x^2). Newton's method finds the a and b that
    give the observed means of x and x^2.
    """
    x = (z - middle) / half
    central = np.abs(x) <= 1
    x = np.where(central, x, 0)
    count = central.sum(axis=-1, keepdims=True)
    first = x.sum(axis=-1, keepdims=True) / count
    second = (x * x).sum(axis=-1, keepdims=True) / count
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    a = (mean - middle) * half / spread**2
    b = -0.5 * (half / spread) ** 2
    for _ in range(_NEWTON_STEPS):
        mass = weights * np.exp(a * nodes + b * nodes**2)
        mass /= mass.sum(axis=-1, keepdims=True)
        m1, m2, m3, m4 = ((mass * nodes**power).sum(axis=-1, keepdims=True) for power in (1, 2, 3, 4))
        v11 = m2 - m1 * m1
        v12 = m3 - m1 * m2
        v22 = m4 - m2 * m2
        determinant = v11 * v22 - v12 * v12
        a = a + (v22 * (first - m1) - v12 * (second - m2)) / determinant
        b = b + (v11 * (second - m2) - v12 * (first - m1)) / determinant
    return middle - half * a / (2 * b), half * np.sqrt(-1 / (2 * b))


FITS = {"efron": efron, "genomic_control": genomic_control, "jin_cai": jin_cai}


@dataclass(frozen=True)
class EmpiricalNull(Method):
    """Two-sided p-values of (z - mean) / spread, with the null fitted in each group.

    If `careful`, a spike at z = 0 is left out of the fit, and a null that is fitted on few tests gets a t's tails.
    """

    method: str
    careful: bool = False

    _title = "a normal null distribution that was fitted to the z-scores"
    _traits = Traits(outputs=("p", "neg_log10_p", "null_mean", "null_sd"), details=(), approach=Approach.TEST_BY_TEST)

    @property
    def guarantee(self) -> Guarantee:
        note = "most tests must be null, and share one normal law"
        return Guarantee(VALID_P, "not proved", WEAK_DEPENDENCE, _SOURCES[self.method], note)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        return fitted_nulls.before_fitting(tests[Z], tests.groups)

    def _run(self, tests: Tests, context: Context) -> Results:
        z = tests[Z]
        groups = tests.groups
        used = np.ones(z.shape, bool)
        if self.careful:
            used = (z != 0) | ~groups.spread(fitted_nulls.has_spike_at_zero(z, groups))
        tables = self._fit_each_group(z[used], groups.cell[used], groups, context)
        mean, spread, fitted_on = (groups.spread(table).reshape(-1) for table in tables)
        standard = (z.reshape(-1) - mean) / spread
        p, logs = p_values(standard, "normal", np.ones(1), "two-sided")
        if self.careful:
            few = (fitted_on > 0) & (fitted_on < fitted_nulls.FEW_FOR_A_NULL)
            p[few], logs[few] = p_values(standard[few], "t", fitted_on[few] / _TESTS_FOR_A_DEGREE, "two-sided")
        found = {"p": p, "neg_log10_p": logs, "null_mean": mean, "null_sd": spread}
        return {name: values.reshape(z.shape) for name, values in found.items()}

    def _fit_each_group(self, z: Floats, cell: Ints, groups: Groups, context: Context) -> Floats:
        """Return three tables: the mean, the spread, and the number of z that they were fitted on."""
        found = np.tile([[0.0], [1.0], [0.0]], groups.code.size)
        for cells, places in blocks(cell):
            ordered = np.sort(np.clip(z[places], -_HUGE, _HUGE), axis=-1)
            mean, spread, fitted = FITS[self.method](ordered)
            found[:, cells] = mean[:, 0], spread[:, 0], fitted[:, 0] * ordered.shape[-1]
            signed = self.method != "genomic_control"
            context.findings.extend(fitted_nulls.after_fitting(ordered, mean, spread, fitted, signed=signed))
            advice.no_empirical_null(bool(fitted.all()), context)
        return found.reshape(3, *groups.code.shape)
