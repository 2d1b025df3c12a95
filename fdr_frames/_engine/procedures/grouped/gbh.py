"""Grouped BH, on all groups or on selected ones (Hu, Zhao and Zhou 2010; Chen and Sarkar 2019)."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdr_frames._arguments import check_choice, check_number, settle
from fdr_frames._engine.checks import advice, ranges
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import MANY_DISCOVERIES, PRDS, WEAK_DEPENDENCE, Guarantee, Method, Traits, register
from fdr_frames._engine.core.rules import Ranked, WeightedStepUp
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.procedures.grouped.nulls import (
    GroupNulls,
    as_group_nulls,
    as_label,
    group_pi0,
    is_known,
    look_up,
    pooled_pi0,
)
from fdr_frames._engine.procedures.grouped.selection import ks_rejects, simes_by_group
from fdr_frames._engine.procedures.pi0.estimator import Estimator, storey_estimate
from fdr_frames._engine.procedures.pi0.grid import UNIFORM_NULLS
from fdr_frames._errors import InputError

CHEN_SARKAR = "Chen and Sarkar (2019)"
PLUG_IN = f"{MANY_DISCOVERIES}; each group's estimated null proportion must be conservative in the limit"


def generic_factors(size: Ints, at_most: Ints, lam: float) -> Floats:
    """v_j = (n_j - R_j + 1)(R + l - 1) / (m (1 - lam) R_j), for l groups of n_j tests, R_j of them up to lam.

    BH on p v controls the FDR at any size for independent uniform nulls (Nandi and Sarkar 2018, Theorem 2). The
    formula is eq. 4 of Chen and Sarkar (2019).
    """
    m, total, groups = (table.sum(axis=-1, keepdims=True) for table in (size, at_most, size > 0))
    return np.where(at_most > 0, (size - at_most + 1) * ((total + groups - 1) / (m * (1 - lam) * at_most)), np.inf)


def plug_in_factors(size: Ints, pi0: Floats) -> Floats:
    """v_j = pi0_j (1 - pi0) / (1 - pi0_j), where pi0 is the size-weighted mean (Chen and Sarkar 2019, eq. 3).

    BH on p v controls the FDR under PRDS if each pi0_j is true. With estimates that are conservative in the limit it
    does so asymptotically (Hu, Zhao and Zhou 2010).
    """
    return np.where(pi0 < 1, pi0 * pooled_pi0(1 - pi0, size) / (1 - pi0), np.inf)


def with_nulls(guarantee: Guarantee, pi0: GroupNulls | None) -> Guarantee:
    """Add the source and the conditions of the groups' estimator, if there is one."""
    return pi0._plugged_into(guarantee) if isinstance(pi0, Estimator) and not is_known(pi0) else guarantee


@dataclass(frozen=True, kw_only=True)
class ByGroup(WeightedStepUp):
    """BH on p v. These are tables of families x groups."""

    factors: Floats
    group_pi0: Floats
    selected: Bools | None = None

    def factor(self, tests: Tests) -> Floats:
        return tests.groups.spread(self.factors)

    def details(self, tests: Tests) -> Results:
        tables = {"weight": 1 / self.factors, "pi0": self.group_pi0, "selected": self.selected}
        return {name: tests.groups.spread(table) for name, table in tables.items() if table is not None}


@register("gbh", "gbh")
@dataclass(frozen=True)
class GBH(Method):
    """BH on p times a factor for each group: generic, or plug-in when `pi0` is given."""

    pi0: GroupNulls | None = None
    lam: float = 0.5

    _title = "the grouped Benjamini-Hochberg procedure (GBH)"

    def _count(self, tests: Tests) -> Ints:
        return tests.groups.count_by(lambda p: p <= self.lam, tests.p)

    def _rule(self, counts: Ints, context: Context) -> ByGroup:
        size = counts.sum(axis=-1)
        at_most = counts[..., 1]
        if self.pi0 is None:
            shown = storey_estimate(size, at_most, self.lam)
            return ByGroup(factors=generic_factors(size, at_most, self.lam), group_pi0=shown)
        pi0 = group_pi0(self.pi0, context.sample, size, context)
        return ByGroup(factors=plug_in_factors(size, pi0), group_pi0=np.where(size > 0, pi0, np.nan))

    def __post_init__(self) -> None:
        check_number("lam", self.lam, 0, 1)
        if self.pi0 is not None:
            settle(self, pi0=as_group_nulls(self.pi0))
            if self.lam != 0.5:
                raise InputError("lam belongs to the generic weights. With pi0=, write pi0=methods.Storey(lam=...).")

    @property
    def guarantee(self) -> Guarantee:
        if self.pi0 is None:
            return Guarantee(
                "FDR", "finite-sample", UNIFORM_NULLS, f"Nandi and Sarkar (2018), Theorem 2; {CHEN_SARKAR}, eq. 4"
            )
        source = "Hu, Zhao and Zhou (2010)"
        if is_known(self.pi0):
            return Guarantee("FDR", "finite-sample", PRDS, source, "each given null proportion must be true")
        note = f"{PLUG_IN}; the FDR can exceed the level with many small groups"
        return with_nulls(Guarantee("FDR", "asymptotic", WEAK_DEPENDENCE, source, note), self.pi0)

    @property
    def _traits(self) -> Traits:
        approach = Approach.FIXED if is_known(self.pi0) else Approach.FROM_LARGE_P
        return Traits(details=("pi0", "weight", "threshold"), approach=approach, exact_in_logs=True)

    def _splits(self, details: bool) -> bool:
        return self.pi0 is None or is_known(self.pi0)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        if self.pi0 is not None and not is_known(self.pi0):
            yield ranges.of_plug_in_weights(tests)

    def _review(self, tests: Tests, rule: ByGroup, context: Context) -> None:
        if self.pi0 is not None:
            advice.lost_groups(tests, rule.group_pi0 == 1, "has pi0 = 1", context)


@register("sgbh", "sgbh")
@dataclass(frozen=True)
class SGBH(GBH):
    """Select groups, then GBH on those alone. `unselected="keep"` leaves the others in, with factor 1."""

    select: str | Iterable[Hashable] = "ks"
    select_alpha: float = 0.025
    unselected: str = "drop"

    _title = "the selectively weighted grouped Benjamini-Hochberg procedure (sGBH)"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("select_alpha", self.select_alpha, 0, 1)
        settle(self, unselected=check_choice("unselected", self.unselected, ["drop", "keep"]))
        if isinstance(self.select, str):
            settle(self, select=check_choice("select", self.select, ["ks", "simes"]))
        elif hasattr(self.select, "__iter__"):
            settle(self, select=tuple(map(as_label, self.select)))
        else:
            raise InputError(f"select is 'ks', 'simes' or a list of labels; got {self.select!r}.")

    @property
    def guarantee(self) -> Guarantee:
        if not isinstance(self.select, str):
            note = "the groups must be selected without these p-values"
            return super().guarantee._adding(source="" if self.pi0 is None else CHEN_SARKAR, note=note)
        promise = Guarantee("FDR", "asymptotic", UNIFORM_NULLS, f"{CHEN_SARKAR}, section 3")
        if self.select == "simes":
            note = "Simes' test selects null groups for their smallest p-values, so the FDR can be many times the level"
            return with_nulls(replace(promise, kind="not proved", note=note), self.pi0)
        note = "this holds at best, as the proof needs a selection that is never wrong in the limit"
        note += f"; {MANY_DISCOVERIES}; the FDR can exceed the level with many null groups"
        return with_nulls(replace(promise, note=note), self.pi0)

    @property
    def _traits(self) -> Traits:
        traits = super()._traits._replace(details=("pi0", "weight", "selected", "threshold"))
        return traits._replace(approach=Approach.FROM_LARGE_P) if isinstance(self.select, str) else traits

    @property
    def _named_groups(self) -> Sequence[Hashable]:
        return () if isinstance(self.select, str) else tuple(self.select)

    def _splits(self, details: bool) -> bool:
        return not isinstance(self.select, str) and super()._splits(details)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        if self.select == "ks":
            yield ranges.of_ks_selection(tests)
        elif self.select == "simes":
            yield ranges.of_simes_selection(tests, self.select_alpha, context)
        else:
            yield from super()._inspect(tests, context)

    def _review(self, tests: Tests, rule: ByGroup, context: Context) -> None:
        super()._review(tests, rule, context)
        if isinstance(self.select, str) and self.unselected == "drop" and rule.selected is not None:
            advice.lost_groups(tests, ~rule.selected, "was not selected", context)

    def _selected(self, tests: Tests) -> Bools:
        if self.select == "ks":
            return ks_rejects(tests, self.select_alpha)
        if self.select == "simes":
            return simes_by_group(tests) <= self.select_alpha
        return look_up(tests, dict.fromkeys(self.select, 1.0), 0.0) > 0

    def _rule(self, counts: Ints, context: Context) -> ByGroup:
        """GBH among the selected groups, whose m counts the tests that take part (Chen and Sarkar 2019, section 2)."""
        size = counts.sum(axis=-1)
        keep = self.unselected == "keep"
        selected = self._selected(context.sample) & (size > 0)
        inside = super()._rule(counts * selected[..., None], context)
        return ByGroup(
            partial(_bh_among, np.maximum((size * (selected | keep)).sum(axis=-1, keepdims=True), 1)),
            factors=np.where(selected, inside.factors, 1.0 if keep else np.inf),
            group_pi0=np.where(selected, inside.group_pi0, np.nan),
            selected=selected,
        )


def _bh_among(m: Ints, ranked: Ranked) -> Floats:
    return m / ranked.rank
