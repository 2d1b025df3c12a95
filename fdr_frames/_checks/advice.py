"""What the procedures warn of. Each function takes what a procedure worked out, and notes the families concerned."""

import numpy as np

from fdr_frames._base.notes import Notes
from fdr_frames._checks.screening import FEW_TESTS
from fdr_frames._core.stepping import bh_rejections
from fdr_frames._core.tests import Context, Tests
from fdr_frames._kernels.arrays import Bools, Floats, Ints, end_of_run, run_ends, run_starts, start_of_run

_FEW_FOR_A_DENSITY = 30
TIED_FOR_JIN = "tied for jin"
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
        failed & ~context.cut,  # a cut list has a warning of its own
        "There are too few large p-values to estimate pi0, so 1 was used, as BH does. If tests were left out, "
        "the q-values are too small: use bh(n_tests=). If the list is just short, use adaptive().",
    )


def tied_for_jin(ordered: Floats, kernel: Floats, context: Context) -> None:
    """Warn where one tie, of five or more sorted values, moves Jin's estimate by 0.02."""
    m = ordered.shape[-1]
    reach = max(4, m // 1000)
    if (ordered[:, reach:] == ordered[:, :-reach]).any():
        length = end_of_run(run_ends(ordered)) - start_of_run(run_starts(ordered)) + 1
        context.notes.add(
            TIED_FOR_JIN,
            ((length > reach) & (length * np.abs(kernel) > 0.02 * m)).any(axis=-1),
            "Jin's estimator needs continuous, normal z-scores. These are tied, as permutation, discrete and rounded "
            "p-values are, so its pi0 can be far too small, and the FDR several times alpha. Use 'storey' in its "
            "place.",
        )


def estimated_q_values(context: Context) -> None:
    context.notes.add(
        "few tests",
        context.family_size < FEW_TESTS,
        f"qvalue's guarantee is asymptotic, and with fewer than {FEW_TESTS} tests its FDR can exceed "
        "alpha. Use adaptive(), which holds at any size.",
    )
    context.notes.add(
        "cut list",
        context.cut,
        "The p-values look like a list of top hits, so pi0 = 1 was used. The q-values are still too small if "
        "tests were left out: use bh(n_tests=). If the list is whole, pass assume_complete=True.",
    )


def estimates_of_groups(found: Notes, context: Context) -> None:
    """Restate for the families what was noted of their groups."""
    if TIED_FOR_JIN in found.causes:
        context.notes.add(TIED_FOR_JIN, True, found.causes[TIED_FOR_JIN][0])
    context.notes.add(
        "group pi0 fell back",
        "pi0 fell back" in found.causes,
        "Some groups have too few large p-values for this estimator, so their pi0 is 1 and they get no weight. "
        "Use pi0='lowest_slope_2000', or the generic weights of gbh().",
    )


def lost_groups(tests: Tests, pi0: Floats, context: Context) -> None:
    """Warn where a group with pi0 = 1, which is never rejected, holds a row that BH rejects."""
    if (lost := pi0 == 1).any():
        _, largest = bh_rejections(tests.p, context.alpha, context.family_size)
        context.notes.add(
            "lost group",
            (tests.groups.spread(lost) & (tests.p <= largest)).any(axis=-1),
            "A group has pi0 = 1, so none of its rows is rejected, although plain BH rejects some of them. "
            "Use gmk(); of the estimators, 'lowest_slope_2000' suits best.",
        )


def simes_selection(groups: Ints, select_alpha: float, context: Context) -> None:
    context.notes.add(
        "simes selection",
        groups * select_alpha > context.alpha * (1 + 1e-12),
        f"Simes selection at select_alpha={select_alpha:g} among K = {groups.max()} groups picks null groups "
        "for their smallest p, and then rejects it: the FDR can be near 1. "
        f"Use select_alpha = alpha/K = {context.alpha / groups.max():.3g}, or two_level().",
    )


def fitted_densities(tests: Tests, q: Floats, has_its_null: bool, context: Context) -> None:
    context.notes.add(
        "no empirical null",
        not has_its_null,
        "Some groups have too few distinct z for an empirical null, so they use the theoretical one. "
        "Merge small groups.",
    )
    size = tests.groups.count()
    if (small := (size > 0) & (size < _FEW_FOR_A_DENSITY)).any():
        context.notes.add(
            "small groups",
            (tests.groups.spread(small) & (q <= context.alpha)).any(axis=-1),
            f"Rows were rejected in groups of fewer than {_FEW_FOR_A_DENSITY} tests, too few to fit a density: the "
            "FDR can be several times alpha. Use gmk(), which holds at any size.",
        )


def no_losers(lost: Bools, q: Floats, context: Context) -> None:
    context.notes.add(
        "no losers",
        ~lost.any(axis=-1) & (q <= context.alpha).any(axis=-1),
        "There is no decoy, or no negative statistic, to count false discoveries by, so every row is rejected. "
        "If those rows were filtered out, or the signs dropped, put them back.",
    )


def infinite_terms(tests: Tests, context: Context) -> None:
    context.notes.add(
        "infinite term",
        tests.p.max(axis=-1) == 1,
        "Some p-values are exactly 1, where h is infinite, so nothing after the first of them is rejected. "
        "For permutation p-values k/N pass denominator=N; otherwise use h='seqstep+'.",
    )


def coarse_lattice(mean_of_h: float, denominator: int, context: Context) -> None:
    context.notes.add(
        "coarse lattice",
        mean_of_h < 0.95,
        f"With denominator={denominator} the mean of h over the possible p-values is {mean_of_h:.2f}, not 1, so the "
        "FDR can exceed alpha by that factor. Use more permutations, or h='seqstep+'.",
    )


def short_list(rejections: Ints, c: float, times: int, context: Context) -> None:
    name, constant = f"{times if times > 1 else ''}c/alpha", times * c / context.alpha
    context.notes.add(
        "short list",
        (rejections > 0) & (rejections < constant),
        f"Fewer than {name} = {constant:g} rows were rejected. This h controls only the modified FDR, which "
        "says little about so short a list. Use h='seqstep+' or h='forwardstop', which control the FDR.",
    )
