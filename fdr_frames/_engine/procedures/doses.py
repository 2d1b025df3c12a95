"""From a dose-response experiment to an ordered list of permutation p-values (Li and Barber 2017, section 6)."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fdr_frames._engine.core.method import Procedure, Traits
from fdr_frames._engine.core.roles import CONTROL, HIGH, LOW
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats
from fdr_frames._engine.kernels.parallel import each_slice
from fdr_frames._engine.procedures.pvalues import p_values

_SAME = 1 + 1e-9  # partitions whose p-values differ only by rounding count as ties
_SAMPLE_CELLS = 1 << 15


@dataclass(frozen=True, eq=False)
class DoseResponse(Procedure):
    is_low: Bools  # the partitions, drawn once so that every piece of a table gets the same ones

    _traits = Traits(outputs=("p", "order"), details=(), rowwise=True)

    def _run(self, tests: Tests, context: Context) -> Results:
        p, order = dose_response(tests[CONTROL][0], tests[LOW][0], tests[HIGH][0], self.is_low)
        return {"p": p[None], "order": order[None]}


def partitions(n_control: int, n_low: int, most: int, rng: np.random.Generator) -> Bools:
    """Return which samples each partition calls low. The observed one is first; past `most`, the rest are drawn."""
    n = n_control + n_low
    observed = np.arange(n) >= n_control
    if math.comb(n, n_low) > most:
        return np.vstack([observed, rng.permuted(np.tile(observed, (most - 1, 1)), axis=-1)])
    chosen = np.array(list(itertools.combinations(range(n), n_low)))[::-1]
    low = np.zeros((len(chosen), n), bool)
    np.put_along_axis(low, chosen, True, axis=-1)
    return low


def welch(values: Floats, first: Bools) -> tuple[Floats, Floats]:
    """Return Welch's t and its degrees of freedom, as genes x partitions, for `first` against the rest."""
    values = values - values.mean(axis=-1, keepdims=True)
    noise = 1e-14 * (values**2).sum(axis=-1, keepdims=True)
    means = []
    errors = []
    sizes = []
    for side in (first, ~first):
        n = int(side[0].sum())
        # einsum adds in a fixed order, so a gene's result does not depend on the genes beside it.
        total, squares = (np.einsum("gs,ps->gp", each, side * 1.0) for each in (values, values**2))
        scatter = squares - total**2 / n
        means.append(total / n)
        errors.append(np.where(scatter > noise, scatter, 0) / (n * (n - 1)))
        sizes.append(n)
    variance = errors[0] + errors[1]
    t = np.nan_to_num((means[0] - means[1]) / np.sqrt(variance), nan=0.0, posinf=np.inf, neginf=-np.inf)
    df = variance**2 / (errors[0] ** 2 / (sizes[0] - 1) + errors[1] ** 2 / (sizes[1] - 1))
    return t, np.where(variance > 0, df, sum(sizes) - 2)


def dose_response(control: Floats, low: Floats, high: Floats, is_low: Bools) -> tuple[Floats, Floats]:
    """Return each gene's one-sided permutation p for the low dose, and log10 of its two-sided p for the high dose.

    The high dose sets the side. It is compared with control and low together, so permuting those changes nothing.
    """
    from scipy.special import stdtr

    pooled = np.hstack([control, low])
    p = np.empty(len(pooled))
    evidence = np.empty(len(pooled))
    is_high = (np.arange(high.shape[-1] + pooled.shape[-1]) < high.shape[-1])[None]
    fewest = min(control.shape[-1], low.shape[-1]) - 1
    most = pooled.shape[-1] - 2

    def run(part: slice) -> None:
        # Sorted, so that the order cannot depend on the labels that are permuted, even by rounding.
        t, df = welch(np.hstack([high[part], np.sort(pooled[part], axis=-1)]), is_high)
        evidence[part] = p_values(t[:, 0], "t", df[:, 0], "two-sided")[1]
        side = np.where(t < 0, -1.0, 1.0)
        t, df = welch(pooled[part], is_low)
        t *= side
        observed = stdtr(df[:, :1], -t[:, :1]) * _SAME
        # Welch's df has known bounds, so only a t between these two needs its own tail area.
        bounds = _t_with_tail(observed, fewest), _t_with_tail(observed, most)
        margin = 1e-6 * (1 + np.abs(t[:, :1]))
        at_most = t > np.maximum(*bounds) + margin
        gene, partition = np.nonzero(~at_most & ~(t < np.minimum(*bounds) - margin))
        at_most[gene, partition] = stdtr(df[gene, partition], -t[gene, partition]) <= observed[gene, 0]
        p[part] = at_most.mean(axis=-1)

    each_slice(run, len(p), step=max(1, _SAMPLE_CELLS // len(is_low)), width=len(is_low))
    return p, 0.0 - evidence


def _t_with_tail(tail: Floats, df: int) -> Floats:
    """Return the t with this upper tail; NaN, which settles nothing, where it is too extreme to invert."""
    from scipy.special import stdtrit

    return np.where((tail > 1e-12) & (tail < 1 - 1e-6), -stdtrit(df, tail), np.nan)
