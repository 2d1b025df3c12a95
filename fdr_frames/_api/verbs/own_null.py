"""The verbs that take their null from relabelled data, or from the statistics themselves."""

from __future__ import annotations

from typing import Literal

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike
from fdr_frames._arguments import check_choice, check_flag
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.procedures.empirical_null import FITS, EmpiricalNull
from fdr_frames._engine.procedures.pvalues import ALTERNATIVES
from fdr_frames._engine.procedures.resampling import MaxT, OwnP, PooledP


class OwnNullVerbs(Adding[Out]):
    @Verb(Purpose.TEST, needs=["null"], q_name="p_adjusted")
    def maxt(
        self,
        statistic: ColumnLike = None,
        *,
        null: ColumnsLike = None,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
    ) -> Procedure:
        """Add `p_adjusted` from Westfall and Young's step-down maxT, which learns the tests' correlation.

        The chance of any false discovery (FWER) is at most alpha, under any dependence, if relabelling leaves the
        joint law of the null tests unchanged. Each column of `null` must be one relabelling, applied to every test.
        Use a studentised statistic, such as t, or the noisiest tests drown the rest.

        Args:
            alternative: "two-sided" compares absolute values; the others compare signed ones.
        """
        return MaxT(check_choice("alternative", alternative, ALTERNATIVES))

    @Verb(Purpose.MAKE, needs=["null"])
    def empirical_p(
        self,
        statistic: ColumnLike = None,
        *,
        null: ColumnsLike = None,
        pool: bool = True,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        check: bool = True,
    ) -> Procedure:
        """Add `p`: (1 + the null statistics that are as extreme) / (1 + the number compared).

        Args:
            pool: compare each test with the null statistics of its whole family, which gives far finer p-values.
                That is valid only if all the tests share one null law. Otherwise each is compared with its own.
            alternative: "two-sided" compares absolute values; the others compare signed ones.
            over: column(s) that split the rows into families, each pooled apart.
        """
        check_flag("pool", pool)
        return (PooledP if pool else OwnP)(check_choice("alternative", alternative, ALTERNATIVES))

    @Verb(Purpose.MAKE)
    def empirical_null(
        self,
        z: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        method: Literal["efron", "genomic_control", "jin_cai"] = "efron",
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        check: bool = True,
    ) -> Procedure:
        """Add two-sided `p` and `neg_log10_p` against a normal null that is fitted to the z-scores themselves.

        The fit is in `null_mean` and `null_sd`. It assumes that most tests are null, and needs hundreds of them.

        Args:
            group, over: column(s) whose groups each get a null of their own. Here the two do the same.
            method: "efron" fits the central z by maximum likelihood. "genomic_control" keeps the mean at 0 and
                only widens the null. "jin_cai" reads the null from the characteristic function.
        """
        return EmpiricalNull(check_choice("method", method, list(FITS)))
