"""The verb that follows a test."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.recalling import Recalled, usual_prefix
from fdr_frames._api.source import BackEnd, ColumnLike, ColumnsLike
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.roles import Numbers, Q, Role
from fdr_frames._engine.procedures.intervals import Intervals
from fdr_frames._errors import InputError

_TESTED_BY = "tested by"  # among the arguments: a column that is missing where the recorded verb made no test


def _from_record(table: BackEnd, given: dict[str, Any]) -> dict[str, Any]:
    """Fill in what the verb that selected the rows was given."""
    if isinstance(given["selected"], str) and given["selected"] == "rejected" and "rejected" not in table._names():
        prefix = given["prefix"] or usual_prefix(table)
        given |= {"selected": f"{prefix}rejected", "prefix": prefix}
    recalled = Recalled.of(table, given["selected"])
    if given["alpha"] is None:
        given["alpha"] = recalled.settings.get("alpha", 0.05) if recalled else 0.05
    if recalled is None:
        return given
    if given["over"] is None and not table._families(None):
        if recalled.lacks_families:
            raise InputError("The verb that selected these rows had families. Pass the same over=.")
        given["over"] = recalled.column("over")
    if recalled.has_families(given["over"]) and given["n_tests"] is None:
        if given["check"] and not recalled.knows_sizes:
            raise InputError(
                "Rows have been taken out of this result, so the intervals would be too narrow. Call intervals() "
                "before you filter, or pass n_tests= with the number of tests in each family."
            )
        given["n_tests"] = recalled.n_tests()
        given[_TESTED_BY] = None if recalled.has_other_rows else recalled.main
    return given


def _q_values_of_selection(given: Mapping[str, Any], names: Sequence[Hashable]) -> dict[Role[Any], object]:
    """Return the q-values that stand beside a verb's `rejected`: they show if its other rows were dropped."""
    if given.get(_TESTED_BY) is not None:
        return {replace(Q, kind=Numbers(missing="untested")): given[_TESTED_BY]}
    selected = given["selected"]
    if not given["check"] or not isinstance(selected, str) or not selected.endswith("rejected"):
        return {}
    beside = [selected.removesuffix("rejected") + name for name in ("q_value", "p_adjusted")]
    return {Q: next((name for name in beside if name in names), None)}


class AfterTestingVerbs(Adding[Out]):
    @Verb(Purpose.FOLLOW, needs=["se"], also_reads=_q_values_of_selection, completes=_from_record)
    def intervals(
        self,
        estimate: ColumnLike = None,
        *,
        se: float | ColumnLike = None,
        df: float | ColumnLike = None,
        selected: ColumnLike = "rejected",
        alpha: float | None = None,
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

        A pandas, Arrow or parquet result remembers the `alpha`, `over`, `prefix` and number of tests of the verb that
        selected the rows. On polars and Dask, pass them again, and give it all the tests. There is no `group=`.

        Args:
            se: the standard error, as a number or a column. A row without one is not a test.
            df: the degrees of freedom, as a number or a column, for t intervals in place of normal ones.
            alpha: the false coverage rate to control. It is that of the result, or else 0.05.
            name: another name for `lower`.

        Returns:
            The table, with the new columns `lower`, `upper` and `ci_level`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> tested = pd.DataFrame({"lift": [0.4, 0.1]}).fdr.p_values("lift", se=0.1).fdr.bh("p")
            >>> tested.fdr.intervals("lift", se=0.1)[["lower", "upper", "ci_level"]].round(3)
               lower  upper  ci_level
            0  0.176  0.624     0.975
            1    NaN    NaN       NaN

        References:
            Benjamini and Yekutieli (2005).
        """
        if selected is None:
            raise InputError("selected= is required: a boolean column that is true for the rows to give an interval.")
        return Intervals()
