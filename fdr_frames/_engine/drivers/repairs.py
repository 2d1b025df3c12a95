"""Checking a stack of families, and what runs in place of a procedure on those that it would get wrong."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.policy import Repair
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.method import BOOLEANS, Procedure
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools
from fdr_frames._engine.procedures.costs import CostBH
from fdr_frames._engine.procedures.grouped.gbh import GBH
from fdr_frames._engine.procedures.resampling import OwnP
from fdr_frames._engine.procedures.stepwise import BH

# A family that needs several of these gets the first.
_STAND_INS: Mapping[tuple[Repair, ...], Callable[[Any], Procedure]] = {
    (Repair.USE_BH,): lambda method: CostBH() if getattr(method, "has_costs", False) else BH(),
    (Repair.USE_GBH,): lambda method: GBH(),
    (Repair.OWN_NULLS,): lambda method: OwnP(method.alternative),
    (Repair.LEAVE_OUT_SPIKE, Repair.WIDEN_TAILS): lambda method: replace(method, careful=True),
}
_NEUTRAL = {"pi0": 1.0, "weight": 1.0}  # the details of a rule that learns neither


class StandIn(NamedTuple):
    method: Procedure
    families: Bools


def stand_ins(method: Procedure, tests: Tests, common: Iterable[Finding], context: Context) -> list[StandIn]:
    """Add the procedure's own checks to the `common` findings, note them all, and return who runs on which families."""
    findings = _united([*common, *method._inspect(tests, context)])
    found: list[StandIn] = []
    if any(finding.families.any() for finding in findings):
        taken = np.zeros(tests.shape[0], bool)
        for repairs, stand_in in _STAND_INS.items():
            families = np.zeros_like(taken)
            for index, finding in enumerate(findings):
                if policy.response(finding.fault, method._traits.approach).repair in repairs:
                    findings[index] = finding._replace(families=finding.families & ~taken)
                    families |= findings[index].families
            found += [StandIn(stand_in(method), families)] if families.any() else []
            taken |= families
    context.findings.extend(findings)
    return found


def _united(findings: Iterable[Finding]) -> list[Finding]:
    """Let a family count once for a fault that several checks find."""
    united: dict[object, Finding] = {}
    for finding in findings:
        if before := united.get((finding.fault, finding.subject)):
            first = before if before.families.any() else finding
            finding = first._replace(families=before.families | finding.families)
        united[finding.fault, finding.subject] = finding
    return list(united.values())


def completed(results: Results, outputs: Iterable[str]) -> Results:
    """Add the outputs that a stand-in lacks."""
    lacking = {name: False if name in BOOLEANS else _NEUTRAL.get(name, np.nan) for name in outputs}
    return {name: np.full((1, 1), value) for name, value in lacking.items()} | results
