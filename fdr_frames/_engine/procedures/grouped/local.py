"""Ranking by each group's local FDR (Cai and Sun 2009), with a theoretical or an empirical null."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdr_frames._arguments import check_choice, check_number, settle
from fdr_frames._engine.checks import advice, fitted_nulls, ranges
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import INDEPENDENCE, MANY_DISCOVERIES, Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import LFDR, P, Z
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, at, run_ends
from fdr_frames._engine.kernels.scans import ranks_of, scan
from fdr_frames._engine.kernels.segments import Block, each_block
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.pi0.estimator import storey_estimate

_REACH = 8.0  # standardised z beyond this share the end bins of the density's grid
LARGEST_Z = 40.0
_BAND = np.linspace(0.25, 1.5, 13)


def running_mean(lfdr: Floats) -> Floats:
    """Return the mean of the local FDRs up to the end of each one's block of ties.

    For independent tests with true local FDRs, that is the list's marginal FDR (Cai and Sun 2009).
    """
    ordered = sort(lfdr, stable=False)
    total = np.cumsum(ordered.values, axis=-1)
    ends = run_ends(ordered.values)

    def mean_at_ends(part: slice) -> Floats:
        mean = np.minimum(total[:, part] / ranks_of(part), ordered.values[:, part])  # rounding cannot lift it above
        return np.where(ends[:, part], mean, np.inf)

    return scan(ordered, mean_at_ends, "up")


def empirical_null(z: Floats, gamma: float) -> tuple[Floats, Floats, Bools]:
    """Return each row's null mean and spread, and whether they could be estimated.

    At high frequencies the characteristic function is the null's: log phi(t) = log pi0 + i mean t - spread^2 t^2 / 2.
    Jin and Cai (2007) read its slope at the first t <= ln n where the modulus falls to n^-gamma. Signals of one size
    make that slope oscillate, and can triple the FDR, so here it is fitted over a band around their t.
    """
    n = z.shape[-1]
    target = gamma * np.log(n)
    centre = z[:, [n // 2]]
    z = z - centre  # about the median, the phase stays small

    def characteristic(t: Floats) -> Array:
        return np.asarray(np.cos(t * z).mean(axis=-1, keepdims=True) + 1j * np.sin(t * z).mean(axis=-1, keepdims=True))

    t = np.minimum(np.sqrt(target) / z.std(axis=-1, keepdims=True), np.log(n))  # not past Jin and Cai's
    for _ in range(12):
        # The step would be exact for one normal. It is limited so that it does not jump the first crossing.
        t = np.minimum(t * np.fmin(np.sqrt(target / -np.log(np.abs(characteristic(t)))), 1.25), np.log(n))
    band = t * _BAND
    log_phi = np.log(np.hstack([characteristic(t * share) for share in _BAND]))
    squares = band**2 - (band**2).mean(axis=-1, keepdims=True)
    mean = (band * log_phi.imag).sum(axis=-1, keepdims=True) / (band**2).sum(axis=-1, keepdims=True)
    variance = -2 * (squares * log_phi.real).sum(axis=-1, keepdims=True) / (squares**2).sum(axis=-1, keepdims=True)
    usable = np.isfinite(mean) & (variance > 0.01) & (n >= 20)
    return np.where(usable, centre + mean, 0), np.sqrt(np.where(usable, variance, 1)), usable


def kernel_density(z: Floats) -> tuple[Floats, Floats]:
    """Return a binned Gaussian kernel estimate at each sorted z, and each row's bandwidth (Silverman's)."""
    rows, n = z.shape
    bins = int(np.clip(2 ** np.ceil(np.log2(8 * n)), 64, 2048))
    width = 3 * _REACH / bins  # the margin keeps the circular convolution from wrapping round
    z = np.clip(z, -_REACH, _REACH)
    quartile_range = z[:, [3 * (n - 1) // 4]] - z[:, [(n - 1) // 4]]
    spread = np.maximum(np.minimum(z.std(axis=-1, keepdims=True), quartile_range / 1.34), 1)  # the null's is 1
    bandwidth = 0.9 * spread * n**-0.2
    place = (z + 1.5 * _REACH) / width
    below = place.astype(np.int64)
    share = place - below
    flat = (below + bins * np.arange(rows)[:, None]).reshape(-1)
    counts = np.bincount(flat, (1 - share).reshape(-1), rows * bins) + np.bincount(
        flat + 1, share.reshape(-1), rows * bins
    )
    kernel = np.exp(-0.5 * (2 * np.pi * np.fft.rfftfreq(bins, width) * bandwidth) ** 2)
    density = np.fft.irfft(np.fft.rfft(counts.reshape(rows, bins)) * kernel) / (n * width)
    return at(density, below) * (1 - share) + at(density, below + 1) * share, bandwidth


def fitted_lfdr(z: Floats, signed: bool) -> tuple[Floats, Floats]:
    """Return the local FDR of sorted z whose null is standard normal, and each row's pi0.

    Without signs z comes from p, and only its upper tail is evidence.
    """
    null_half = np.abs(z) < 0.6744897501960817 if signed else z < 0
    n = z.shape[-1]
    pi0 = np.minimum(storey_estimate(n, n - null_half.sum(axis=-1, keepdims=True), 0.5), 1)
    density, bandwidth = kernel_density(z)
    # The null is smoothed as the data were. Otherwise the estimate's wider tails would pass for signal.
    variance = 1 + bandwidth**2
    lfdr = np.minimum(pi0 * np.exp(-z * z / (2 * variance)) / np.sqrt(2 * np.pi * variance) / density, 1)
    return (lfdr if signed else np.where(z < 0, 1, lfdr)), pi0


@register("clfdr", "clfdr")
@dataclass(frozen=True)
class CLfdr(Method):
    """Reject the tests of least local FDR, as long as their mean local FDR is at most alpha."""

    null: str = "theoretical"
    gamma: float = 0.1

    _title = "the conditional local FDR procedure of Cai and Sun (CLfdr)"
    _traits = Traits(details=("pi0", "lfdr"), approach=Approach.FROM_LARGE_P)
    guarantee = Guarantee(
        "marginal FDR",
        "asymptotic",
        INDEPENDENCE,
        "Cai and Sun (2009)",
        f"{MANY_DISCOVERIES}; the FDR can exceed the level if groups are small or signals few",
    )

    def __post_init__(self) -> None:
        settle(self, null=check_choice("null", self.null, ["theoretical", "empirical"]))
        check_number("gamma", self.gamma, 0, 0.5)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        yield ranges.of_fitted_densities(tests, context)
        if self.null == "empirical":
            yield fitted_nulls.spike_at_zero(tests[Z], tests.groups)

    def _run(self, tests: Tests, context: Context) -> Results:
        from scipy.special import ndtri

        signed = Z in tests
        given = tests[Z if signed else P].reshape(-1)
        lfdr = np.empty(given.size)
        pi0 = np.empty(given.size if context.details else 0)

        def fit(block: Block) -> bool:
            values = given[block.places]
            ordered = sort(np.clip(values if signed else -ndtri(values), -LARGEST_Z, LARGEST_Z))
            mean, spread, usable = (
                (0, 1, True) if self.null == "theoretical" else empirical_null(ordered.values, self.gamma)
            )
            found, nulls = fitted_lfdr((ordered.values - mean) / spread, signed)
            lfdr[block.places] = ordered.restore(found)
            if context.details:
                pi0[block.places] = nulls
            return bool(np.all(usable))

        has_its_null = all(each_block(fit, tests.groups.cell))
        q = running_mean(lfdr.reshape(tests.shape))
        advice.no_empirical_null(has_its_null, context)
        return {"q": q, "lfdr": lfdr.reshape(q.shape), "pi0": pi0.reshape(len(q), -1)}


class KnownCLfdr(Method):
    """The oracle form, on a column of known local FDRs."""

    _title = "the conditional local FDR procedure of Cai and Sun (CLfdr) with known local FDRs"
    _traits = Traits(details=("lfdr",), approach=Approach.TEST_BY_TEST)
    guarantee = Guarantee(
        "marginal FDR",
        "asymptotic",
        INDEPENDENCE,
        "Cai and Sun (2009)",
        f"{MANY_DISCOVERIES}; the local FDRs must be true",
    )

    def _run(self, tests: Tests, context: Context) -> Results:
        return {"q": running_mean(tests[LFDR]), "lfdr": tests[LFDR].copy()}
