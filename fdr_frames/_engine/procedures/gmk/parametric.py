"""The thesis's models (section 3.5): one normal or beta alternative for each group. And the oracle."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdr_frames._arguments import call_on_array
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.kernels.segments import blocks
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._errors import InputError

_MOST_ROUNDS = 1000


class SignalLaw(NamedTuple):
    """A family of alternatives with one parameter, which a weighted mean of `statistic(p)` estimates."""

    statistic: Callable[[Floats], tuple[Floats, Floats]]  # of u, and of its mirror image 1 - u
    estimate: Callable[[Floats], Floats]
    log_ratio: Callable[[Floats, Floats], Floats]  # of the alternative's density to the null's


def _z_scores(u: Floats) -> tuple[Floats, Floats]:
    from scipy.special import ndtri

    z = -ndtri(u)
    return z, -z


NORMAL = SignalLaw(_z_scores, lambda z: np.maximum(z, 0), lambda theta, z: theta * (z - theta / 2))
BETA = SignalLaw(
    lambda u: (-np.log(u), -np.log1p(-u)),
    lambda minus_log_p: 1 / np.maximum(minus_log_p, 1),
    lambda tau, minus_log_p: np.log(tau) + (1 - tau) * minus_log_p,
)


class TwoGroupModel:
    """Per cell: pi0 by the limited-information estimator, the alternative by EM, and a ranking by local FDR."""

    def __init__(self, masked: Masked, alternative: SignalLaw, lam: float, tolerance: float, refits: int) -> None:
        self.alternative = alternative
        self.lam = lam
        self.tolerance = tolerance
        self.step = -(-masked.count // refits)
        self.u = masked.u.reshape(-1)
        self.cell = masked.cell.reshape(-1).astype(np.int64)
        self.near, self.far = alternative.statistic(np.maximum(self.u, 1e-300))
        self.size = np.bincount(self.cell)
        by_cell = sort(self.cell[None])
        self.rank = by_cell.restore(np.arange(self.u.size) - (np.cumsum(self.size) - self.size)[by_cell.values])[0]
        # A test is on its near side (p = u), its far side (p = 1 - u), or, while it is masked, may be on either.
        self.maybe_near, self.maybe_far = np.ones(self.u.size, bool), np.ones(self.u.size, bool)
        self.pi0: Floats = np.full(len(self.size), 0.5)
        self.parameter: Floats = np.ones(len(self.size))

    def reveal(self, places: Ints, knockoffs: Array) -> None:
        self.maybe_near[places] = ~knockoffs
        self.maybe_far[places] = knockoffs

    def refit(self, masked: Ints) -> Ints:
        self.pi0 = self._limited_information_pi0()
        signals = np.maximum(np.floor(self.size * (1 - self.pi0) + 1e-9), 1)
        strongest = self._sum(np.where(self.rank < signals[self.cell], self.near, 0))
        self.parameter = self._em(self.alternative.estimate(strongest / signals))
        return np.asarray(np.maximum(masked - self.step, 0))

    def _sum(self, values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self.cell, values, len(self.size)), np.float64)

    def _limited_information_pi0(self) -> Floats:
        """Count lam <= p <= 1 - min(s0, lam), where s0 is the least unmasked u: masking hides none of that count."""
        known = self.maybe_near != self.maybe_far
        lam = self.lam
        edge = np.full(len(self.size), lam)
        np.minimum.at(edge, self.cell[known], self.u[known])
        count = self._sum((self.u >= lam) | (known & self.maybe_far))
        pi0 = np.clip(count / (self.size * (1 - edge - lam)), 1 / self.size, 1 - 1 / self.size)
        return np.where(self.size > 1, pi0, 0.5)

    def _em(self, parameter: Floats) -> Floats:
        """Iterate each cell until its own estimate settles."""
        log_odds = np.log((1 - self.pi0) / self.pi0)
        cell = self.cell
        near = self.near
        far = self.far
        on_near = self.maybe_near * 1.0
        on_far = self.maybe_far * 1.0
        moving = np.ones(len(parameter), bool)
        for _ in range(_MOST_ROUNDS):
            odds = log_odds[cell]
            value = parameter[cell]
            w_near = on_near * np.exp(np.minimum(odds + self.alternative.log_ratio(value, near), 300))
            w_far = on_far * np.exp(np.minimum(odds + self.alternative.log_ratio(value, far), 300))
            total = w_near + w_far + on_near + on_far
            weight = np.bincount(cell, (w_near + w_far) / total, len(parameter))
            mean = np.bincount(cell, (w_near * near + w_far * far) / total, len(parameter)) / weight
            updated = np.where(moving & (weight > 0), self.alternative.estimate(mean), parameter)
            moving = np.abs(updated - parameter) >= self.tolerance
            parameter = updated
            if not moving.any():
                break
            if 4 * self.size[moving].sum() < 3 * len(cell):
                rows = moving[cell]
                cell = cell[rows]
                near = near[rows]
                far = far[rows]
                on_near = on_near[rows]
                on_far = on_far[rows]
        return parameter

    def _null_log_odds(self, cell: Ints, statistic: Floats) -> Floats:
        return np.log(self.pi0 / (1 - self.pi0))[cell] - self.alternative.log_ratio(self.parameter[cell], statistic)

    def scores(self, places: Ints) -> Floats:
        return self._null_log_odds(self.cell[places], self.near[places])

    def local_fdr(self, knockoff: Bools) -> Floats:
        self.refit(np.zeros_like(self.step))
        return np.asarray(
            1 / (1 + np.exp(-self._null_log_odds(self.cell, np.where(knockoff.reshape(-1), self.far, self.near))))
        )


class OracleModel:
    """A ranking by a known local FDR, `function(u, label)`."""

    def __init__(self, masked: Masked, function: Callable[..., Any], codes: Ints, labels: Sequence[Hashable]) -> None:
        self.function = function
        self.labels = labels
        self.u = masked.u.reshape(-1)
        self.code = codes[masked.cell].reshape(-1)
        self.score = self._evaluate(np.clip(self.u, 1e-300, 0.5))
        # Unmasking one test unmasks all of larger u in its group, so a score is the greatest up to its u.
        for _, places in blocks(masked.cell):
            self.score[places] = np.maximum.accumulate(self.score[places], axis=-1)

    def _evaluate(self, values: Floats) -> Floats:
        lfdr = np.empty(values.size)
        for block in blocks(self.code):
            for code, places in zip(block.codes, block.places, strict=True):  # the user's function takes one label
                lfdr[places] = call_on_array("KnownLfdr's function", self.function, values[places], self.labels[code])
        if np.isnan(lfdr).any():
            place = np.isnan(lfdr).argmax()
            label = self.labels[self.code[place]]
            raise InputError(
                f"KnownLfdr's function gave NaN for u = {values[place]:.6g} in group {label!r}. "
                "It must give a local FDR for every u from 1e-300 up."
            )
        return lfdr

    def reveal(self, places: Ints, knockoffs: Array) -> None:
        """A known model learns nothing."""

    def refit(self, masked: Ints) -> Ints:
        return np.zeros_like(masked)

    def scores(self, places: Ints) -> Floats:
        return self.score[places]

    def local_fdr(self, knockoff: Bools) -> Floats:
        # The function is defined on masked values, which are the p-values of the candidates alone.
        return np.where(knockoff.reshape(-1), np.nan, self._evaluate(np.clip(self.u, 1e-300, 0.5)))
