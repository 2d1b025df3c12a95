"""The verb that follows a test."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.roles import Q, Role
from fdr_frames._engine.procedures.intervals import Intervals
from fdr_frames._errors import InputError


def _q_values_of_selection(given: Mapping[str, Any], names: Sequence[Hashable]) -> dict[Role[Any], object]:
    """Return the q-values that stand beside a verb's `rejected`: they show if its other rows were dropped."""
    selected = given["selected"]
    if not given["check"] or not isinstance(selected, str) or not selected.endswith("rejected"):
        return {}
    beside = [selected.removesuffix("rejected") + name for name in ("q_value", "p_adjusted")]
    return {Q: next((name for name in beside if name in names), None)}


class AfterTestingVerbs(Adding[Out]):
    @Verb(Purpose.FOLLOW, needs=["se"], also_reads=_q_values_of_selection)
    def intervals(
        self,
        estimate: ColumnLike = None,
        *,
        se: float | ColumnLike = None,
        df: float | ColumnLike = None,
        selected: ColumnLike = "rejected",
        alpha: float = 0.05,
        n_tests: int | ColumnLike = None,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        check: bool = True,
    ) -> Procedure:
        """Add confidence intervals for the selected rows, wide enough to allow for their selection.

        With R of a family's m tests selected, each gets `lower` and `upper` at the `ci_level` 1 - R alpha / m; on
        other rows these are missing. The expected share of the intervals that miss is then at most alpha, for
        independent estimates and a selection such as BH's (Benjamini and Yekutieli 2005).

        Give it all the tests, and not just the selected ones, with the `over=`, `where=` and `n_tests=` of the verb
        that selected them. There is no `group=`.

        Args:
            se: the standard error, as a number or a column. A row without one is not a test.
            df: the degrees of freedom, as a number or a column, for t intervals in place of normal ones.
            alpha: the false coverage rate to control, strictly between 0 and 1.
            name: another name for `lower`.
        """
        if selected is None:
            raise InputError("selected= is required: a boolean column that is true for the rows to give an interval.")
        return Intervals()
