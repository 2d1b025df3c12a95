"""Step-up rules for any dependence, from a prior on the number of rejections (Blanchard and Roquain 2009)."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdr_frames._arguments import call_on_array, settle
from fdr_frames._engine.core.method import ANY_DEPENDENCE, Guarantee, register
from fdr_frames._engine.core.rules import Formula, Ranked, StepUp
from fdr_frames._engine.core.tests import Context
from fdr_frames._engine.kernels.arrays import Array, Floats
from fdr_frames._engine.procedures.stepwise import Fixed
from fdr_frames._errors import InputError

_PIECE = 1 << 16  # the prior is summed in pieces, so that memory does not grow with m


def exponential_prior(u: Floats, m: int) -> Floats:
    """The default of mutoss's `BlaRoq`."""
    return np.asarray(np.exp(-u / (0.15 * m)))


@register("adjust", "shape", "blaroq")
@dataclass(frozen=True)
class Shape(Fixed):
    """Step up on alpha beta(i) / m, where beta(i) sums u prior(u) over u <= i.

    `prior` says how many rejections you expect: a function `prior(u)` or `prior(u, m)` of an array u = 1..m,
    or a list of m numbers. It need not be normalised. `1 / u` gives BY; the default is exp(-u / (0.15 m)).
    """

    prior: Callable[..., Any] | Sequence[float] = exponential_prior

    _title = "the Blanchard-Roquain step-up procedure with a prior-based shape function"
    guarantee = Guarantee("FDR", "finite-sample", ANY_DEPENDENCE, "Blanchard and Roquain (2009), Theorem 2.7")

    def __post_init__(self) -> None:
        if not callable(self.prior):
            try:
                settle(self, prior=tuple(float(mass) for mass in self.prior))
            except (TypeError, ValueError):
                raise InputError(
                    f"A prior is a function of u = 1..m, or a list of m numbers; got {self.prior!r}."
                ) from None

    def _rule(self, counts: Array, context: Context) -> StepUp:
        return StepUp(self._multiplier(context.family_size))

    def _multiplier(self, family_size: Floats) -> Formula:
        """Return m / beta(i) for families of these sizes: FDR under any dependence (their Theorem 2.7)."""
        return partial(self._over_beta, {m: self._totals(m) for m in map(int, np.unique(family_size))})

    def _over_beta(self, totals: dict[int, tuple[float, Floats]], ranked: Ranked) -> Floats:
        index, offset = np.divmod(ranked.rank.ravel().astype(np.int64) - 1, _PIECE)
        beta = np.empty((len(totals), len(index)))
        for row, (m, (total, before)) in zip(beta, totals.items(), strict=True):
            for each in np.unique(index):
                row[index == each] = (before[each] + self._piece(each, m)[1][offset[index == each]]) / total
        return ranked.family_size / beta[np.searchsorted(list(totals), ranked.family_size.ravel())]

    def _totals(self, m: int) -> tuple[float, Floats]:
        """Return the prior's sum over 1..m, and the sum of u prior(u) before each piece."""
        pieces = (self._piece(index, m) for index in range(-(-m // _PIECE)))
        mass, moment = np.transpose([(mass.sum(), moment[-1]) for mass, moment in pieces])
        if not mass.sum() > 0:
            raise InputError(f"the prior is 0 at every u from 1 to {m}. Give some u a positive value.")
        return float(mass.sum()), np.append(0, np.cumsum(moment))

    def _piece(self, index: int, m: int) -> tuple[Floats, Floats]:
        u = np.arange(index * _PIECE + 1.0, min((index + 1) * _PIECE, m) + 1)
        mass = self._mass(u, m)
        return mass, np.cumsum(u * mass)

    def _mass(self, u: Floats, m: int) -> Floats:
        if callable(self.prior):
            mass = call_on_array("the prior", self.prior, u, *([m] if _wants_size(self.prior) else []))
        elif len(self.prior) == m:
            mass = np.array(self.prior[int(u[0]) - 1 : int(u[-1])])
        else:
            raise InputError(
                f"the prior lists {len(self.prior)} values, but the family has {m} tests. "
                "Give one for each, or a function prior(u, m)."
            )
        if (wrong := ~(np.isfinite(mass) & (mass >= 0))).any():
            raise InputError(
                f"the prior must be finite and not negative; at u = {u[wrong][0]:.0f} it is {mass[wrong][0]}."
            )
        return mass


def _wants_size(prior: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(prior).parameters.values()
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(each.kind in positional and each.default is each.empty for each in parameters) == 2
