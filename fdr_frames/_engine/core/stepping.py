"""Applying a rule to whole families: sort, work out the levels, and scan them into q-values."""

import numpy as np

from fdr_frames._engine.core.roles import P
from fdr_frames._engine.core.rules import Accumulated, Direct, Formula, Ranked, Rule, StepUp, bh_level
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at
from fdr_frames._engine.kernels.scans import Step, ranks_of, scan, totals_at_tie_ends
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import sort


def apply(rule: Rule, tests: Tests, context: Context) -> Results:
    """Return "q", or "log10_q", and the rule's details if any are wanted."""
    if isinstance(rule, Direct):
        return rule.results(tests)
    logs = rule.in_logs(tests)
    score = rule.score(tests)
    m = context.family_size
    results = rule.details(tests) if context.details else {}
    terms = None
    if isinstance(rule, Accumulated):
        terms = rule.terms(tests)
        ordered, rank, total = totals_at_tie_ends(score, terms)

        def levels(part: slice) -> Floats:
            return rule.levels(Ranked(ordered.values[:, part], rank[:, part], m, total[:, part]), logs)

        if "fdp_estimate" in context.details:
            results["fdp_estimate"] = ordered.restore(levels(slice(None)))
    else:
        ordered = tests.take_by_p() if score is tests.get(P) else sort(score, stable=False)

        def levels(part: slice) -> Floats:
            return rule.levels(Ranked(ordered.values[:, part], ranks_of(part), m), logs)

    q = results["log10_q" if logs else "q"] = scan(ordered, levels, rule.step, 0.0 if logs else 1.0)
    if "threshold" in context.details:
        rejected = passes(q, context.alpha, logs) & rule.may_be_rejected(1, terms)
        results["threshold"] = rule.threshold(tests, largest_rejected(score, rejected))
    return rule.finished(tests, results)


def passes(q: Floats, alpha: float, logs: bool) -> Bools:
    return (np.power(10.0, q) if logs else q) <= alpha


def largest_rejected(score: Floats, rejected: Bools, groups: Groups | None = None) -> Floats:
    """Return the largest rejected score of each family, or of each test's group; NaN where there is none."""
    kept = np.where(rejected, score, np.nan)
    if groups is None:
        return np.fmax.reduce(kept, axis=-1, keepdims=True)
    return groups.spread(groups.reduce(np.fmax, kept, np.nan))


def rejections(rule: StepUp, tests: Tests, alpha: float) -> Ints:
    """Return how many of each whole family's p-values a first stage rejects."""
    return _count_rejections(tests.by_p.values, lambda ranked: rule.levels(ranked, False), alpha, rule.step)


def _count_rejections(ordered: Floats, level: Formula, alpha: float, step: Step = "up") -> Ints:
    """Return how many of each family's sorted p-values a rule rejects, as a column vector."""
    families, m = ordered.shape
    size = np.full((families, 1), float(m))

    def count(part: slice) -> Ints:
        rank = ranks_of(part)
        passing = level(Ranked(ordered[:, part], rank, size)) <= alpha
        if step == "up":
            return np.where(passing.any(axis=-1), part.stop - passing[:, ::-1].argmax(axis=-1), 0)
        return np.asarray(np.where(passing.all(axis=-1), m, part.start + passing.argmin(axis=-1)))

    counts = np.stack(parallel.each_slice(count, m), axis=-1)
    return np.asarray((np.max if step == "up" else np.min)(counts, axis=-1, keepdims=True))


def bh_rejections(score: Floats, alpha: float, family_size: Floats) -> tuple[Ints, Floats]:
    """Return how many of each family's unsorted scores BH rejects, and the largest of them (-1 if none)."""
    if len(score) == 1:  # only the scores up to alpha can be rejected, so sort no others
        score = np.append(score[score <= alpha], np.inf)[None]
    ordered = np.sort(score, axis=-1)
    count = _count_rejections(ordered, lambda ranked: ranked.score * (family_size / ranked.rank), alpha)
    return count, np.where(count > 0, at(ordered, count - 1), -1.0)


def bh_on_lines(value: Floats, number: Floats | Ints, alpha: float, m: float | None = None) -> Bools:
    """Flag what BH rejects in one family, given values that stand for a `number` of tests each, of m in all."""
    order = np.argsort(value)
    ordered = value[order]
    passing = ordered * ((number.sum() if m is None else m) / np.cumsum(number[order])) <= alpha
    return np.asarray(value <= ordered[passing].max(initial=-1))


def sorted_bh_rejections(ordered: Floats, alpha: float) -> Ints:
    """Return how many of each whole family's sorted values BH rejects, as a column vector."""
    return _count_rejections(ordered, bh_level, alpha)


def bh_q_values(score: Floats, family_size: Floats) -> Floats:
    """Return BH's q-values for unsorted scores. Rows may be padded with infinity."""
    ordered = sort(score)
    return scan(ordered, lambda part: bh_level(Ranked(ordered.values[:, part], ranks_of(part), family_size)), "up")
