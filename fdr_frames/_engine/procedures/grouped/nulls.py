"""Each group's share of true nulls, given or estimated, and settings that name groups by label."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdr_frames._arguments import check_number
from fdr_frames._engine.checks import advice
from fdr_frames._engine.core.roles import P, Z
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Floats, Ints, steady_sum
from fdr_frames._engine.procedures.pi0.estimator import Estimator, Oracle, as_estimator
from fdr_frames._errors import InputError


def as_label(label: Any) -> Hashable:
    """Return a label as the table's keys are spelled: missing is None, and several columns make a tuple."""
    if isinstance(label, tuple | list):
        return tuple(map(as_label, label))
    return None if isinstance(label, numbers.Real) and label != label else label


@dataclass(frozen=True)
class KnownNulls:
    """The true pi0 of each group, by label."""

    by_label: tuple[tuple[Hashable, float], ...]

    def __repr__(self) -> str:
        return repr(dict(self.by_label))


GroupNulls = Estimator | KnownNulls


def as_group_nulls(value: Any) -> GroupNulls:
    """Return what a name, a value, a number or a mapping from label to number stands for."""
    if isinstance(value, KnownNulls):
        return value
    if not isinstance(value, Mapping) and not hasattr(value, "items"):
        return as_estimator(value)
    for label, pi0 in value.items():
        check_number(f"pi0 of group {label!r}", pi0, 0, 1, "[]")
    return KnownNulls(tuple((as_label(label), float(pi0)) for label, pi0 in value.items()))


def is_known(nulls: GroupNulls | None) -> bool:
    return isinstance(nulls, KnownNulls | Oracle)


def look_up(tests: Tests, by_label: Mapping[Hashable, float], otherwise: float) -> Floats:
    """Return the families x groups table of each group's entry in `by_label`."""
    codes, which = np.unique(tests.groups.code, return_inverse=True)
    labels: Sequence[Hashable] = tests.labels()
    entries = np.array([by_label.get(labels[code], otherwise) for code in codes.tolist()], np.float64)
    return entries[which].reshape(tests.groups.code.shape)


def group_pi0(nulls: GroupNulls, tests: Tests, size: Ints, context: Context) -> Floats:
    """Return each group's pi0, capped at 1. It is 1 where `size` is 0."""
    if isinstance(nulls, Oracle):
        pi0 = np.full(size.shape, float(nulls.pi0))
    elif isinstance(nulls, KnownNulls):
        pi0 = look_up(tests, dict(nulls.by_label), np.nan)
        if (lacking := np.isnan(pi0) & (size > 0)).any():
            label = tests.labels()[tests.groups.code[lacking][0]]
            given = ", ".join(repr(each) for each, _ in nulls.by_label[:10])
            raise InputError(f"pi0 has no value for the group {label!r}. Give one for every group; it has {given}.")
    else:
        pi0 = _estimate_each(nulls, tests, context)
    return np.where(size > 0, np.minimum(pi0, 1), 1)


def pooled_pi0(pi0: Floats, size: Ints) -> Floats:
    """Return the size-weighted mean of each family's groups."""
    return np.asarray(steady_sum(pi0 * size) / size.sum(axis=-1, keepdims=True))


def _estimate_each(estimator: Estimator, tests: Tests, context: Context) -> Floats:
    flat = Tests({role: tests[role].reshape(-1) for role in (P, Z) if role in tests})
    found = Context.of(tests)

    def estimate(places: Ints) -> Floats:
        groups = flat.map(lambda column: column[places])
        return estimator._estimate(
            groups, replace(Context.of(groups, context.alpha), notes=found.notes, findings=found.findings)
        ).pi0

    pi0 = tests.groups.apply(estimate, empty=1.0)
    advice.estimates_of_groups(found, context)
    return pi0
