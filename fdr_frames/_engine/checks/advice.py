"""What the procedures work out that costs power, or shows a fault. Each function notes the families concerned."""

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.stepping import bh_rejections
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, end_of_run, run_ends, run_starts, start_of_run

COUNTS = "If the p-values come from counts, fisher(), binomial() or enrichment() finds more from the counts themselves."


def infinite_pi0(pi0: Floats, context: Context) -> None:
    context.notes.add(
        "infinite pi0",
        np.isinf(pi0),
        "The estimate of pi0 is infinite, because so many p-values are exactly 1, and nothing is "
        f"rejected. Use bh(), which is valid for discrete tests. {COUNTS}",
    )


def pi0_fell_back(failed: Bools, context: Context) -> None:
    context.notes.add(
        "pi0 fell back",
        failed,
        "There are too few large p-values to estimate pi0, so 1 was used, as BH does. For a short list, use "
        "adaptive(); if tests were left out, use bh(n_tests=).",
    )


def tied_for_jin(ordered: Floats, kernel: Floats, context: Context) -> None:
    """Find where one tie, of five or more sorted values, moves Jin's estimate by 0.02."""
    m = ordered.shape[-1]
    reach = max(4, m // 1000)
    tied = (ordered[:, reach:] == ordered[:, :-reach]).any(axis=-1) & (ordered[:, 0] < ordered[:, -1])
    if tied.any():
        length = end_of_run(run_ends(ordered)) - start_of_run(run_starts(ordered)) + 1
        tied &= ((length > reach) & (length * np.abs(kernel) > 0.02 * m)).any(axis=-1)
    context.findings.append(Finding(faults.TIED_FOR_JIN, tied))


def estimates_of_groups(of_groups: Context, context: Context) -> None:
    """Restate for the families what was noted of their groups."""
    context.findings.extend(of_groups.findings)
    context.notes.add(
        "group pi0 fell back",
        "pi0 fell back" in of_groups.notes.causes,
        "Some groups have too few large p-values for this estimator, so their pi0 is 1 and they get no weight. "
        "Use pi0='lowest_slope_2000', or gmk().",
    )


def lost_groups(tests: Tests, lost: Bools, why: str, context: Context) -> None:
    """Warn where a group that is never rejected holds a row that BH rejects."""
    if lost.any():
        _, largest = bh_rejections(tests.p, context.alpha, context.family_size)
        context.notes.add(
            "lost group",
            (tests.groups.spread(lost) & (tests.p <= largest)).any(axis=-1),
            f"A group {why}, so none of its rows is rejected, although plain BH rejects some of them. "
            "gmk() and ihw() give no group up.",
        )


def no_empirical_null(has_its_null: bool, context: Context) -> None:
    context.notes.add(
        "no empirical null",
        not has_its_null,
        "Some groups have too few distinct z for an empirical null, so they use the theoretical one, N(0, 1). "
        "Merge small groups.",
    )


def infinite_terms(tests: Tests, context: Context) -> None:
    context.notes.add(
        "infinite term",
        tests.p.max(axis=-1) == 1,
        "Some p-values are exactly 1, where h is infinite, so nothing after the first of them is rejected. "
        "For permutation p-values k/N pass denominator=N; otherwise use h='seqstep+'.",
    )


def coarse_lattice(mean_of_h: float, denominator: int, families: int) -> Finding:
    detail = f"With denominator={denominator} the mean of h over the possible p-values is {mean_of_h:.2f}, not 1"
    return Finding(faults.COARSE_LATTICE, np.full(families, mean_of_h < 0.95), detail)


def short_list(rejections: Ints, c: float, times: int, context: Context) -> None:
    name = f"{times if times > 1 else ''}c/alpha"
    constant = times * c / context.alpha
    context.notes.add(
        "short list",
        (rejections > 0) & (rejections < constant),
        f"Fewer than {name} = {constant:g} rows were rejected. This h controls only the modified FDR, which "
        "says little about so short a list. Use h='seqstep+' or h='forwardstop', which control the FDR.",
    )
