"""The values that choose GMK's model. A model sets the power alone: the FDR is controlled with any."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from fdr_frames._arguments import check_number, check_whole, settle
from fdr_frames._engine.core.method import Guarantee, Method, register
from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels.arrays import Ints
from fdr_frames._engine.procedures.gmk.barrier import Masked, Model
from fdr_frames._engine.procedures.gmk.mixture import SHRINKAGE, MixtureModel
from fdr_frames._engine.procedures.gmk.parametric import BETA, NORMAL, OracleModel, SignalLaw, TwoGroupModel
from fdr_frames._engine.procedures.signals.additive import SHIFTS
from fdr_frames._errors import InputError

OUR_MASKS = "extended by fdr_frames to stretched, windowed and lattice masks"
MEASURED = "for correlated tests the level is measured, not proved"


@dataclass(frozen=True)
class Ranking(Method):
    """A model that orders the masked tests."""

    _title = "the grouped mirrored knockoff procedure (GMK)"
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        "independence, with nulls that are uniform or have a non-decreasing density",
        "MacDonald (2018), Theorem 3; Lei and Fithian (2018)",
        "this holds whatever the model",
    )

    def _model(self, masked: Masked, tests: Tests, code_of_cell: Ints) -> Model:
        raise NotImplementedError


@register("gmk", "mixture")
@dataclass(frozen=True)
class Mixture(Ranking):
    """z is a mixture of unit normals with these `shifts`, fitted on `bins` bins of z.

    The log weights add up over the groups and covariates. How much groups differ is learned, and a larger
    `shrinkage` pulls them harder towards each other. A negative shift lets nulls lean towards p = 1. This model is our
    own, and its numbers may improve between releases.
    """

    shifts: Sequence[float] = SHIFTS
    shrinkage: float = SHRINKAGE
    bins: int = 32

    guarantee = Ranking.guarantee._adding(source=OUR_MASKS, note=MEASURED)

    def __post_init__(self) -> None:
        if not hasattr(self.shifts, "__iter__") or 0 not in list(self.shifts):
            raise InputError(f"shifts must be a list of numbers that includes 0, for the nulls; got {self.shifts!r}.")
        for shift in self.shifts:
            check_number("each shift", shift, -10, 10, "[]")
        settle(self, shifts=tuple(self.shifts))
        check_number("shrinkage", self.shrinkage, 0)
        check_whole("bins", self.bins, 2, 1000)

    def _model(self, masked: Masked, tests: Tests, code_of_cell: Ints) -> Model:
        return self._on(masked)

    def _on(self, masked: Masked) -> Model:
        return MixtureModel(masked, self.shifts, self.shrinkage, int(self.bins))


@dataclass(frozen=True)
class Parametric(Ranking):
    lam: float = 0.3
    tolerance: float = 1e-4
    refits: int = 10

    _alternative: ClassVar[SignalLaw]

    def __post_init__(self) -> None:
        check_number("lam", self.lam, 0, 0.5)
        check_number("tolerance", self.tolerance, 0)
        check_whole("refits", self.refits, 1)

    def _model(self, masked: Masked, tests: Tests, code_of_cell: Ints) -> Model:
        return TwoGroupModel(masked, self._alternative, self.lam, self.tolerance, int(self.refits))


@register("gmk", "normal")
class Normal(Parametric):
    """The thesis's model: for each group, pi0 from the p-values above `lam`, and one normal shift by EM."""

    _alternative = NORMAL


@register("gmk", "beta")
class Beta(Parametric):
    """As `Normal`, with Beta(tau, 1) alternatives."""

    _alternative = BETA


@dataclass(frozen=True)
class KnownLfdr(Ranking):
    """The oracle: `f(u, label)` gives the local FDR at an array of one group's masked values.

    The label is None without `group=`, and a tuple for several columns. `f` must be smooth in u: the last digits of
    u can tell a knockoff from a candidate, and reading them voids the guarantee.
    """

    f: Callable[..., Any]

    guarantee = replace(Ranking.guarantee, note="the given local FDR need not be true, but must be smooth in u")

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(f"KnownLfdr takes a function f(u, label); got {self.f!r}.")

    def _model(self, masked: Masked, tests: Tests, code_of_cell: Ints) -> Model:
        return OracleModel(masked, self.f, code_of_cell, tests.labels())
