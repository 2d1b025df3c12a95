"""What can be wrong with an input although each of its values is valid, and the finding of such a fault.

A check gives a `Finding`, and `_engine/checks/policy.py` says what each approach does about it. `diagnose` lists the
findings on a whole table, and those that `_engine/checks/diagnosis.py` looks for.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Bools


class Approach(Enum):
    """How a procedure uses its p-values, which decides what can mislead it."""

    TEST_BY_TEST = "each test is judged alone"
    FIXED = "its thresholds follow from the number of tests"
    LEARNING = "it learns from the other tests"
    FROM_LARGE_P = "it counts the nulls by the large p-values"
    ORDERED = "it sums the large p-values along a list"
    ONLINE = "it decides each test by those before it"


class Fault(NamedTuple):
    name: str  # in `diagnose`. This and `seen` have {subject} and {detail} for those of the finding
    seen: str
    remedy: str


class Finding(NamedTuple):
    """A fault, and which of the families that were examined have it. A whole table counts as one."""

    fault: Fault
    families: Bools = np.ones(1, bool)
    detail: str = ""
    subject: str = ""  # the argument concerned. Findings on different subjects are counted apart

    @property
    def seen(self) -> str:
        # Not `format`: the detail may be users' text.
        return self.fault.seen.replace("{subject}", self.subject).replace("{detail}", self.detail)


_EVERY_TEST = (
    "Give every test, or use bh(n_tests=) with the number that were run. If the list is whole, pass "
    "assume_complete=True."
)
_TOP_HITS = "The p-values stop at {detail}, so this looks like a list of top hits, and nearly all would be rejected."
_INDEPENDENT = "Leave rows out only by what is independent of a null's p, such as a mean count."
_PERMUTATION = "For a permutation test use (b + 1)/(B + 1), as empirical_p() does; for rounded p, the unrounded values."
_LATTICE = "coarse rounding or lattice"

TOP_HITS = Fault("cut list", _TOP_HITS, _EVERY_TEST)
CUT_FAMILY = Fault("cut list", "The p-values stop at {detail}, as in a list of top hits.", _EVERY_TEST)
FILTERED = Fault(
    "where derived from p",
    "`where` looks made from the p-values or from the effect size: {detail}.",
    f"{_INDEPENDENT} To look at the hits alone, filter the result.",
)
ZEROS = Fault(
    _LATTICE,
    "The p-values lie on a lattice that includes 0: all are multiples of 1/{detail}. A p of 0 is always rejected.",
    _PERMUTATION,
)
SEVERAL_LATTICES = Fault(
    _LATTICE,
    "Some families' p-values lie on a lattice that includes 0, such as multiples of 1/{detail}, but not all on the "
    "same one. A p of 0 would always be rejected.",
    _PERMUTATION,
)
PLAIN_P = Fault(
    "no logarithms",
    "With scale='-log10' no value is above 1, so no p is below 0.1.",
    "If the column holds plain p-values, leave scale= out.",
)
DERIVED = Fault(
    "{subject} derived from p",
    "`{subject}`{detail} looks derived from the p-values or from the effect size, which can multiply the false "
    "discoveries.",
    "Use a column that is independent of p under the null, such as a mean count or the result of an earlier study.",
)
FEW_NEAR_ONE = Fault(
    "too few near 1",
    "There are far fewer p-values near 1 than uniform nulls give, or they stop short of 1. Mid-p values do this, and "
    "so do a cap on p and a filter on the effect size.",
    "Give the ordinary p-values of every test, or for counts use fisher() or binomial(). If rows were filtered out, "
    "use bh(n_tests=).",
)
MATRIX_FILLER = Fault(
    "matrix filler",
    "{detail} Such filler would count as discoveries, and make every q too small.",
    "To test each pair once, use fdr(x, pairs=True) on the array or pandas frame. If (i, j) and (j, i) are two tests, "
    "make the filler missing.",
)
LONG_FILLER = Fault(
    "matrix filler",
    "The table looks like a square matrix in long form: {detail}. Such filler would count as discoveries, and make "
    "every q too small.",
    "Keep each pair once: filter to the rows whose first name sorts before their second, or pass that as where=.",
)
NO_ORDER = Fault(
    "{subject} has no order",
    "`{subject}` is text: {detail}.",
    "Give numbers, times, or an ordered Categorical or Enum. Parse dates with their format, and give labels to group=.",
)
HITS_ALONE = Fault(
    "selected rows alone",
    "Every row is selected, and {detail}, so the other tests seem to have been left out. The intervals would be too "
    "narrow.",
    "Give every test and filter afterwards, or pass n_tests= with the number that were run.",
)
OUT_OF_RANGE = Fault(
    "outside the method's range",
    "{detail}; outside that range its FDR can be several times alpha.",
    "gmk() and ihw() hold their level with groups of any number and size.",
)
SETS_LEFT_OUT = Fault(
    "sets left out",
    "No overlap is 0, although many would be by chance, so the sets with no hits seem to have been left out, as "
    "clusterProfiler does. They were tests too.",
    "Give every set, or pass n_tests= with the number of sets that were tested.",
)
CUT_COUNTS = Fault(
    "cut list",
    _TOP_HITS,
    "Give every test, or the number that were run as n_tests=, to enrichment() or to bh() on the p-values.",
)
NO_LOSERS = Fault(
    "no losers",
    "There is no {detail} to count false discoveries by.",
    "If those rows were filtered out, or the signs dropped, put them back.",
)
WRONG_DIRECTION = Fault(
    "wrong direction",
    "The {detail} gather among the best rows, where signals should.",
    "For decoy(), set descending= to False if a lower score is better, as with an E-value, and check that decoy= is "
    "true for the decoys. For knockoff(), a variable that wins must have a positive statistic.",
)
SPIKE_AT_ZERO = Fault(
    "spike at z = 0",
    "Many z are exactly 0, as if untested rows had been stored that way, which would make the fitted null too narrow.",
    "Make those z missing, or leave their rows out with where=.",
)
FEW_FOR_A_NULL = Fault(
    "few tests for a null",
    "A null is fitted on fewer than {detail} tests, so its spread is uncertain.",
    "To lose less, merge small groups, or use p_values().",
)
UNSIGNED_Z = Fault(
    "unsigned z",
    "The z start at 0, as if they had lost their signs, so the fitted null would be wrong.",
    "Give signed z-scores, or pass method='genomic_control'.",
)
NULL_MISFIT = Fault(
    "null does not fit",
    "The fitted null is far from N(0, 1), or from the bulk of the z. It assumes that most tests are null, and share "
    "one normal law.",
    "Look at their histogram. If there are several kinds of test, name them in group=; if most are signals, use "
    "p_values().",
)
UNLIKE_NULLS = Fault(
    "unlike nulls",
    "The null statistics are much larger for some tests than for others, so pooling would make those tests' p-values "
    "too small.",
    "To pool them, use a studentised statistic, such as t.",
)
TIED_FOR_JIN = Fault(
    "tied z",
    "Jin's estimator needs continuous, normal z-scores. These are tied, as permutation, discrete and rounded p-values "
    "are, so its pi0 can be far too small.",
    "Use 'storey' in its place.",
)
COARSE_LATTICE = Fault(
    "coarse lattice",
    "{detail}, so the FDR can exceed alpha by that factor.",
    "Use more permutations, or h='seqstep+'.",
)
FORGOTTEN_FAMILIES = Fault(
    "forgotten families",
    "The result looks as if it was made in several families, each with its own error rate.",
    "Pass summary() the over= that the verb was given.",
)
