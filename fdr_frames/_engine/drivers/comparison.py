"""Run several procedures on the same tests."""

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

import numpy as np

from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.families import Scrutiny, examine
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import Method, Procedure
from fdr_frames._engine.core.roles import ORDER
from fdr_frames._engine.core.tests import Context, Rows, Tests
from fdr_frames._engine.drivers.in_memory import run, with_decisions
from fdr_frames._engine.drivers.repairs import stand_ins
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.procedures.accumulation import Accumulate

APPROACH = Approach.FROM_LARGE_P  # a comparison is misled by whatever misleads any of its procedures


def count_discoveries(
    methods: Mapping[str, Method],
    tests: Tests,
    alphas: Sequence[float],
    scrutiny: Scrutiny,
    is_whole_table: bool,
    findings: list[Finding],
) -> Floats:
    """Return families x methods x levels counts, as the verbs give them; NaN where a verb would refuse the family.

    What concerns all of the methods is added to `findings`.
    """
    common = list(examine(tests, APPROACH, scrutiny, is_whole_table))
    findings += common
    counts = np.empty((len(tests.p), len(methods), len(alphas)))
    for index, method in enumerate(methods.values()):
        contexts = [Context.of(tests, alpha) for alpha in alphas]
        for level, (context, rejected) in enumerate(zip(contexts, _decisions(method, tests, contexts), strict=True)):
            counts[:, index, level] = np.count_nonzero(rejected, axis=-1)
            if scrutiny.check:
                _as_checked(counts[:, index, level], method, tests, common, context, contexts[0].findings)
    return counts


def _as_checked(
    counts: Floats, method: Method, tests: Tests, common: list[Finding], context: Context, seen_at_first: list[Finding]
) -> None:
    """Put in the counts of the stand-ins, and take out those that would be refused."""
    for other, families in stand_ins(method, tests, common, context):
        counts[families] = _count(other, tests.map(itemgetter(families)), context.alpha)
    for finding in [*context.findings, *seen_at_first]:  # a fit that serves every level is checked at the first
        if policy.response(finding.fault, method._traits.approach) == policy.REFUSE:
            counts[finding.families] = np.nan


def _count(method: Procedure, tests: Tests, alpha: float) -> Ints:
    rejected = with_decisions(method._run(tests, Context.of(tests, alpha)), alpha)["rejected"]
    return np.asarray(np.count_nonzero(rejected, axis=-1))


def _decisions(method: Method, tests: Tests, contexts: Sequence[Context]) -> Iterator[Bools]:
    """Yield which tests are rejected at each level."""
    if isinstance(method, Accumulate):
        q = _on_ordered_rows(method, tests, contexts[0].alpha)
        yield from (q <= context.alpha for context in contexts)
        return
    for context, results in zip(contexts, method._run_at_each(tests, contexts), strict=True):
        yield with_decisions(results, context.alpha)["rejected"]


def _on_ordered_rows(method: Accumulate, tests: Tests, alpha: float) -> Floats:
    """Return an accumulation test's q-values. It alone leaves out the rows that have no order."""
    flat = tests.map(lambda column: column.reshape(-1, *column.shape[2:]))  # covariates have an axis of their own
    family = np.repeat(np.arange(len(tests.p)), tests.shape[-1]) if len(tests.p) > 1 else None
    rows = Rows(flat, tests.p.size, ~np.isnan(flat[ORDER]), family, locate=lambda row: "accumulate")
    results, _ = run(method, rows, ["q"], alpha=alpha, scrutiny=Scrutiny(check=False))
    return results["q"].reshape(tests.shape)
