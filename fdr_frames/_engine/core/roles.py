"""Each kind of column, declared once. Reading, flags, `describe` and memory estimates follow from these lines.

A role's name is that of the verbs' argument. A verb's first role decides which rows are tests: those that have it.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, TypeVar

from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints

Held = TypeVar("Held", covariant=True)
Missing = Literal["refused", "untested", "kept"]  # what becomes of a row without a value; "kept" gives NaN

ROUND_OFF = 1e-9  # a probability this far outside [0, 1] is clipped


@dataclass(frozen=True)
class Kind(Generic[Held]):
    """How a column is read, and the type of array that a procedure gets."""


class PValues(Kind[Floats]):
    """P-values, their logarithms, or text with bounds such as "<0.001"."""


class PValueColumns(Kind[Floats]):
    """A list of such columns. A procedure gets them along a further, last axis, with NaN where one has no test."""


class EValues(Kind[Floats]):
    """E-values, or their logarithms."""


@dataclass(frozen=True)
class AtMost:
    """In every tested row, the sum of some roles is at most that of others."""

    lesser: tuple[str, ...]
    greater: tuple[str, ...]
    remedy: str


@dataclass(frozen=True)
class Numbers(Kind[Floats]):
    """Numbers from `low` to `high`, whose `ends` are open "(" or closed "[". Others are `wrong`, and refused."""

    wrong: str = "missing"  # completes "Column 'x' has 3 values ..."
    remedy: str = "Give every tested row one, or leave those rows out with where=."
    low: float = -math.inf
    high: float = math.inf
    ends: str = "[]"
    whole: bool = False
    slack: float = 0  # a value this far outside is clipped
    missing: Missing = "refused"
    or_number: bool = False  # one number may stand for the column
    bounds: tuple[AtMost, ...] = ()  # of a first role


@dataclass(frozen=True)
class Matrix(Kind[Floats]):
    """A list of columns of such numbers. A procedure gets them along a further, last axis."""

    each: Numbers


class Draws(Kind[Floats]):
    """A complete matrix with many columns, which may also be a pattern, one column of lists, or a 2-D array."""


@dataclass(frozen=True)
class Ranks(Kind[Floats]):
    """Anything with an order, as floats in that order."""

    missing: Literal["untested", "kept"]
    or_position: bool = False  # a Series or an array may go by position


@dataclass(frozen=True)
class Covariates(Ranks):
    """One such column, or a list in which text and unordered categories are labels. See `Tests.each_covariate`."""


class Labels(Kind[Ints]):
    """One or more key columns, as codes. Missing is a label of its own."""


class SortedLabels(Labels):
    """The same, with codes in the order of the labels' text, which no back end and no order of the rows can change."""


@dataclass(frozen=True)
class Flags(Kind[Bools]):
    """True and false. A missing value is false, or refused."""

    missing: Literal["false", "refused"] = "false"


@dataclass(frozen=True)
class Role(Generic[Held]):
    """What a column is for. A copy with another kind is the same role, read in another way."""

    name: str
    kind: Kind[Held] = field(compare=False)
    meaning: str = field(compare=False)  # completes "group= is required: ...", and is the flag's help
    in_prose: str = field(default="", compare=False)  # for `describe`, with {} for the column
    working_bytes: int = field(default=0, compare=False)  # for each row, beyond those of any column


ROLES: dict[str, Role[Any]] = {}


def role(name: str, kind: Kind[Held], meaning: str, in_prose: str = "", working_bytes: int = 0) -> Role[Held]:
    ROLES[name] = declared = Role(name, kind, meaning, in_prose, working_bytes)
    return declared


_WEIGHT = Numbers(
    "that cannot be a weight", "Weights must be finite and not negative; 0 is never rejected.", 0, ends="[)"
)
_COST = Numbers("that cannot be a cost", "Costs must be finite and above 0.", 0, ends="()")
_SIZE = Numbers("that cannot be a number of tests", "n_tests must be a whole number in every tested row.", 0, 2**53)
_SIZE = replace(_SIZE, whole=True, or_number=True)
_LOCAL_FDR = Numbers("missing or outside [0, 1]", "Give every tested row its local FDR.", 0, 1, slack=ROUND_OFF)
_Z = Numbers("missing where p is not", "Give every tested row its z, or leave those rows out with where=.")
_POSITIVE = Numbers("at or below 0", low=0, ends="(]", missing="kept", or_number=True)
_FINITE = Numbers("that is infinite", "Add a pseudocount before taking logarithms, or make it missing.", ends="()")
_SAMPLES = Matrix(replace(_FINITE, missing="untested"))
_SHARED = "with one error rate shared among the groups of {}"

P = role("p", PValues(), "the p-values")
E = role("e", EValues(), "the e-values")
P_COLUMNS = replace(P, kind=PValueColumns())
LOG10 = role("log10", Numbers(), "the first column's base-10 logarithm, if logarithms were given")
STATISTIC = role("statistic", Numbers(), "the test statistics")
SCORE = role("score", Numbers(), "the score of each row's match")
DECOY = role("decoy", Flags("refused"), "a boolean column that is true for a decoy", "with the decoys marked by {}")
SPECTRUM = role(
    "spectrum",
    Labels(),
    "column(s) that name a row's spectrum. Only the best row of each competes, and the others are not tested",
    "with the best match for each spectrum of {}",
)
GROUP = role("group", Labels(), "the column whose groups share one error rate", _SHARED)
COVARIATE = role(
    "covariate", Covariates("kept"), "column(s) that may tell where signals are", "with {} as a covariate", 72
)
BLOCK = role(
    "block",
    SortedLabels(),
    "column(s) whose rows may be correlated with each other, such as a chromosome",
    "with the blocks of {} kept whole",
)
ORDER = role(
    "order", Ranks("untested", True), "the column that ranks the rows, most promising first", "in the order of {}"
)
ANY_ORDER = replace(ORDER, kind=Ranks("kept"))  # for reports, in which a row without one is still a test
WEIGHTS = role("weights", _WEIGHT, "prior weights", "with weights {}")
COST = role("cost", _COST, "what a false discovery would cost, for the weighted FDR", "with costs from {}")
N_TESTS = role("n_tests", _SIZE, "how many tests were run, if more", "with the number of tests given as {}")
LFDR = role("lfdr", _LOCAL_FDR, "local FDRs that are already known", "with the local FDRs in {}")
Z = role("z", _Z, "signed z-scores", "with z-scores {}")
SE = role("se", replace(_POSITIVE, remedy="se must be positive, or missing."), "standard errors")
DF = role("df", replace(_POSITIVE, remedy="df must be positive, or missing."), "degrees of freedom")
ESTIMATE = role("estimate", Numbers(), "the estimated effects")
NULL_VALUE = role("null_value", Numbers("missing or infinite", ends="()", or_number=True), "the effect under the null")
SELECTED = role("selected", Flags(), "a boolean column that is true for the selected rows")
CONTROL = role("control", _SAMPLES, "the control samples")
LOW = role("low", _SAMPLES, "the low-dose samples")
HIGH = role("high", _SAMPLES, "the high-dose samples")
_COUNT = Numbers("that cannot be a count", "Counts are whole numbers from 0 to 1e15.", 0, 1e15, whole=True)
_NEXT_COUNT = replace(_COUNT, missing="untested", or_number=True)
_RATE = Numbers("outside [0, 1]", "A rate is a chance, not a percentage.", 0, 1, missing="untested", or_number=True)
_OF_TRIALS = (AtMost(("successes",), ("trials",), "`trials` counts successes and failures together."),)
_OF_SETS = (
    AtMost(("overlap",), ("set_size",), "`set_size` counts all of the set's items, in the list or not."),
    AtMost(("overlap",), ("n_drawn",), "`n_drawn` counts all of the list's items, in the set or not."),
    AtMost(("set_size", "n_drawn"), ("universe", "overlap"), "Count only the items that are in the universe."),
)
CELLS = (
    role("a", _COUNT, "how many of the first group have the event", working_bytes=200),
    role("b", _NEXT_COUNT, "how many of the first group do not have the event"),
    role("c", _NEXT_COUNT, "how many of the second group have the event"),
    role("d", _NEXT_COUNT, "how many of the second group do not have the event"),
)
SUCCESSES = role("successes", replace(_COUNT, bounds=_OF_TRIALS), "the number of successes", working_bytes=200)
TRIALS = role("trials", _NEXT_COUNT, "the number of trials, as a column or one number")
RATE = role("rate", _RATE, "the chance of a success under the null, as a column or one number")
OVERLAP = role(
    "overlap", replace(_COUNT, bounds=_OF_SETS), "how many items are in both set and list", working_bytes=200
)
SET_SIZE = role("set_size", _NEXT_COUNT, "how many items of the universe are in the set")
N_DRAWN = role("n_drawn", _NEXT_COUNT, "how many items are in the list, as a column or one number")
UNIVERSE = role("universe", _NEXT_COUNT, "how many items could have been in the list, as a column or one number")
NULL = role("null", Draws(), "the statistic under each relabelling: columns, a pattern such as 'perm_*', or lists")
Q = role("q", Numbers(missing="kept"), "a result's q-values")
LEVEL = role("level", Numbers(missing="kept"), "the levels of a result that has no q-values")
REJECTED = role("rejected", Flags(), "a result's decisions")
WHERE = role(
    "where",
    Flags(),
    "a boolean column; false or null rows are not tested. It must be independent of a null's p or statistic, so "
    "never make it from p or from the effect size",
    "on the rows where {} holds",
)
OVER = role("over", Labels(), "column(s) that split the rows into separate families", "separately for each {}")
