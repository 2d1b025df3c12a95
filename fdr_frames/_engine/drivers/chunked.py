"""Run a rule on one family that comes in chunks. The caller moves the data; nothing here does I/O.

1. `count` each chunk and add the counts; they give the context, the rule and the cut points.
2. `condense` each chunk into a sorted run with each distinct score once, and `cut` the run into ranges of score.
3. `scan_range` merges the runs of one range and scans them, given the rank and total below it.
4. `join` works out what each range must carry from the others, and `q_values` applies it to a chunk.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdr_frames._engine.checks.cut_lists import top_of
from fdr_frames._engine.checks.families import Gist
from fdr_frames._engine.checks.near_one import TopCounts
from fdr_frames._engine.core.passes import plus
from fdr_frames._engine.core.roles import N_TESTS, P, Role
from fdr_frames._engine.core.rules import Accumulated, Ranked, Rule
from fdr_frames._engine.core.stepping import passes
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.drivers.in_memory import checked_size
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints, run_starts
from fdr_frames._engine.kernels.scans import Step, running
from fdr_frames._engine.kernels.sorting import sort

SAMPLES_PER_RANGE = 256  # so that ranges come out within a quarter of the size that was asked for


class Count(NamedTuple):
    """What some chunks of a family add up to."""

    rows: int
    counts: Array
    top: Floats  # enough of the largest distinct p to recognise a list of top hits
    stated: Floats  # the least and the greatest n_tests; empty without it
    samples: list[Mapping[Role[Any], Array]]
    near_one: TopCounts | None = None

    def plus(self, other: Count) -> Count:
        return Count(
            self.rows + other.rows,
            plus(self.counts, other.counts),
            top_of(np.append(self.top, other.top)),
            np.union1d(self.stated, other.stated),
            self.samples + other.samples,
            self.near_one.plus(other.near_one) if self.near_one and other.near_one else None,
        )

    def size(self) -> Floats:
        """Return the family's m."""
        if not len(self.stated):
            return np.full((1, 1), float(self.rows))
        return checked_size(self.stated[None, :1], self.stated[None, -1:], self.rows)

    @property
    def gist(self) -> Gist:
        return Gist(self.rows, self.top, self.near_one)

    def sample(self) -> dict[Role[Any], Array]:
        """Return the columns of a random sample of the family's tests."""
        return {role: np.hstack([each[role] for each in self.samples]) for role in self.samples[0]}


def count(tests: Tests, counts: Array, share: float, seed: Sequence[int], near_one: bool) -> Count:
    """Take a procedure's counts of one chunk, and sample `share` of it, rounded up."""
    rows = tests.shape[-1]
    picked = np.random.default_rng(seed).choice(rows, min(rows, int(np.ceil(rows * share))), replace=False)
    return Count(
        rows,
        counts,
        top_of(tests.p) if P in tests else np.empty(0),
        np.empty(0) if N_TESTS not in tests else np.array([tests[N_TESTS].min(), tests[N_TESTS].max()]),
        [tests.map(lambda column: column[:, picked]).columns],
        TopCounts.of(tests.p, whole=False) if near_one else None,
    )


def cut_points(sample: Floats, ranges: int) -> Floats:
    """Return the largest score of each range but the last."""
    return np.unique(np.sort(sample, axis=None)[np.arange(1, ranges) * sample.size // ranges])


class Scores(NamedTuple):
    """Scores, each standing for `weight` tests (None: one each) whose terms add up to `total`."""

    score: Floats
    weight: Ints | None = None
    total: Floats | None = None

    def sums(self) -> Floats:
        """Return the number of tests and the sum of their terms."""
        rows = len(self.score) if self.weight is None else self.weight.sum()
        return np.array([rows, 0.0 if self.total is None else self.total.sum()])


class WayBack(NamedTuple):
    """The way back from a condensed run to the entries that it was made from."""

    origin: Ints
    repeats: Ints | None

    def back(self, values: Array) -> Array:
        out = np.empty(len(self.origin), values.dtype)
        out[self.origin] = values if self.repeats is None else np.repeat(values, self.repeats)
        return out


def condense(run: Scores) -> tuple[Scores, WayBack]:
    """Sort a run and merge its ties, so that no tie, however large, takes more than one entry."""
    ordered = sort(run.score[None])
    weight, total = (None if column is None else ordered.arrange(column)[0] for column in run[1:])
    origin = ordered.origin[0].astype(np.int32 if len(run.score) < 2**31 else np.int64)
    is_start = run_starts(ordered.values)[0]
    if is_start.all():
        return Scores(ordered.values[0], weight, total), WayBack(origin, None)
    starts = np.flatnonzero(is_start)
    repeats = np.diff(starts, append=len(origin)).astype(origin.dtype)
    weight = repeats if weight is None else np.add.reduceat(weight, starts, dtype=np.int64)
    total = None if total is None else np.add.reduceat(total, starts)
    return Scores(ordered.values[0, starts], weight, total), WayBack(origin, repeats)


def cut(run: Scores, cuts: Floats) -> dict[int, Scores]:
    """Return the part of a sorted run in each range that it reaches."""
    ends = np.concatenate([[0], np.searchsorted(run.score, cuts, side="right"), [len(run.score)]])
    _, weight, total = run

    def part(rows: slice) -> Scores:
        return Scores(run.score[rows], None if weight is None else weight[rows], None if total is None else total[rows])

    return {index: part(slice(ends[index], ends[index + 1])) for index in np.flatnonzero(np.diff(ends)).tolist()}


def offsets(sums: Floats) -> Floats:
    """Return the rank and the total below each range, given the `Scores.sums` of each."""
    return np.vstack([np.zeros(2), np.cumsum(sums[:-1], axis=0)])


class Edge(NamedTuple):
    """What one range tells the others."""

    carry: float  # its least q-value if the rule steps up, its greatest if down
    score: float  # the largest score that it would reject if it were alone; NaN if none
    rank: float  # the number of tests up to that score
    end: float  # the largest score that it could reject, if a later range passes


def scan_range(
    rule: Rule, runs: Sequence[Scores], below: Floats, context: Context, logs: bool
) -> tuple[list[Floats], Edge]:
    """Return, for each run, a row of q-values that lack the carry of other ranges, and a row of levels if needed."""
    merged, way = condense(_concatenate(runs))
    last = below[0] + (np.arange(1.0, len(merged.score) + 1) if merged.weight is None else np.cumsum(merged.weight))
    # Levels fall along a tie, so the scan of a step-up rule keeps its last, and that of a step-down rule its first.
    at_end = merged.weight is None or rule.step == "up" or isinstance(rule, Accumulated)
    rank = last if at_end else last - merged.weight + 1
    total = np.empty(0) if merged.total is None else below[1] + np.cumsum(merged.total)[None]
    levels = rule.levels(Ranked(merged.score[None], rank[None], context.family_size, total), logs)[0]
    q = running(np.minimum(levels, 0.0 if logs else 1.0), rule.step)
    number = 1 if merged.weight is None else merged.weight
    is_open = np.broadcast_to(rule.may_be_rejected(number, merged.total), q.shape)
    passing = np.flatnonzero(is_open & passes(q, context.alpha, logs))
    score, reached = (merged.score[passing[-1]], last[passing[-1]]) if len(passing) else (np.nan, 0.0)
    end = merged.score[::-1][is_open[::-1].argmax()] if is_open.any() else np.nan
    answers = np.stack([way.back(q), way.back(levels)]) if "fdp_estimate" in context.details else way.back(q)[None]
    ends = np.cumsum([len(run.score) for run in runs])
    return np.split(answers, ends[:-1], axis=-1), Edge(q[0 if rule.step == "up" else -1], score, reached, end)


class Joined(NamedTuple):
    """What the ranges of a family come to."""

    carries: Floats  # what each range takes from the others
    least_q: float
    largest_rejected: Floats
    rejections: Ints


def join(edges: Sequence[Edge | None], step: Step, alpha: float, logs: bool) -> Joined:
    """Pass the carries along the ranges. An empty range has no edge."""
    nothing = np.inf if step == "up" else -np.inf
    own, score, rank, end = np.array([edge or (nothing, np.nan, 0.0, np.nan) for edge in edges]).T
    if step == "up":
        carries = np.append(running(own, step)[1:], nothing)
        stands = np.ones(len(own), bool)
        score = np.where(passes(carries, alpha, logs), end, score)
    else:
        carries = np.append(nothing, running(own, step)[:-1])
        stands = passes(carries, alpha, logs)
    largest = np.fmax.reduce(score[stands])
    rejections = int(rank[stands].max())
    return Joined(carries, own.min(), np.full((1, 1), largest), np.full((1, 1), rejections))


def q_values(rule: Rule, answers: dict[int, Floats], way: WayBack, joined: Joined, logs: bool) -> Results:
    """Return a chunk's q-values in its own order, given the answer of each range that it reaches."""
    combine = np.minimum if rule.step == "up" else np.maximum
    ranges = sorted(answers)
    q = way.back(np.concatenate([combine(answers[index][0], joined.carries[index]) for index in ranges]))
    results = {"log10_q" if logs else "q": q[None]}
    if len(answers[ranges[0]]) > 1:
        results["fdp_estimate"] = way.back(np.concatenate([answers[index][1] for index in ranges]))[None]
    return results


def details(rule: Rule, tests: Tests, context: Context, joined: Joined) -> Results:
    """Return a chunk's other columns for details=True."""
    threshold = {"threshold": rule.threshold(tests, joined.largest_rejected)} if "threshold" in context.details else {}
    return rule.details(tests) | threshold


def _concatenate(runs: Sequence[Scores]) -> Scores:
    weight = None
    if any(run.weight is not None for run in runs):
        weight = np.concatenate(
            [np.ones(len(run.score), np.int32) if run.weight is None else run.weight for run in runs]
        )
    totals = [run.total for run in runs if run.total is not None]
    return Scores(np.concatenate([run.score for run in runs]), weight, np.concatenate(totals) if totals else None)
