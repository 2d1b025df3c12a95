"""The checks that every procedure on p-values gets, on each of its families."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fdr_frames._arguments import check_flag
from fdr_frames._engine.checks import cut_lists, policy
from fdr_frames._engine.checks.derived import derived_columns
from fdr_frames._engine.checks.near_one import TopCounts
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.roles import N_TESTS, P
from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels.arrays import Floats


@dataclass(frozen=True)
class Scrutiny:
    """What the user has said of the checks."""

    check: bool = True
    assume_complete: bool = False

    def __post_init__(self) -> None:
        check_flag("check", self.check)
        check_flag("assume_complete", self.assume_complete)


class Gist(NamedTuple):
    """What the checks need of a family that comes in chunks, besides a sample."""

    rows: int
    top: Floats
    near_one: TopCounts | None


def examine(
    tests: Tests, approach: Approach, scrutiny: Scrutiny, is_whole_table: bool, gist: Gist | None = None
) -> Iterator[Finding]:
    """Yield the findings on whole families; or, given its `gist`, on a sample of one."""
    if not scrutiny.check or P not in tests:
        return
    rows = tests.shape[-1] if gist is None else gist.rows
    may_be_cut = not (is_whole_table or scrutiny.assume_complete or N_TESTS in tests)
    if may_be_cut and rows >= cut_lists.FEWEST and policy.matters(faults.CUT_FAMILY, approach):
        yield cut_lists.cut_families(tests.p if gist is None else gist.top[None])
    yield from derived_columns(tests)
    if policy.matters(faults.FEW_NEAR_ONE, approach):
        counts = TopCounts.of(tests.p, whole=True) if gist is None else gist.near_one
        assert counts is not None
        yield Finding(faults.FEW_NEAR_ONE, counts.too_few())
