"""The verbs that take their null from relabelled data, or from the statistics themselves."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Literal

import pandas as pd

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import BackEnd, ColumnLike, ColumnsLike
from fdr_frames._arguments import check_choice, check_flag
from fdr_frames._columns.draws import one_vector
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.procedures.empirical_null import FITS, EmpiricalNull
from fdr_frames._engine.procedures.pvalues import ALTERNATIVES
from fdr_frames._engine.procedures.resampling import MaxT, OwnP, PooledP, SharedP, SingleStepMaxT
from fdr_frames._errors import InputError


def _numbered_columns(table: BackEnd, given: dict[str, Any]) -> dict[str, Any]:
    """pandas may name its columns by numbers, and a list of those names is not a vector."""
    null = given["null"]
    is_numbers = isinstance(null, list | tuple) and null and all(isinstance(each, Integral) for each in null)
    return given | {"null": pd.Index(null)} if is_numbers and set(table._names()).issuperset(null) else given


class OwnNullVerbs(Adding[Out]):
    @Verb(Purpose.TEST, needs=["null"], q_name="p_adjusted", completes=_numbered_columns)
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
            null: the statistic under each relabelling: columns, a pattern such as 'perm_*', or lists. Or one vector,
                with each relabelling's most extreme statistic over all the tests, which gives the single-step rule.
            alternative: "two-sided" compares absolute values; the others compare signed ones.

        Returns:
            The table, with the new columns `p_adjusted` and `rejected`. With every null statistic, `details=True` adds
            `p_unadjusted`.

        Examples:
            >>> import numpy as np
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"t": [4.2, -2.3, 0.3]})
            >>> null = np.sin(np.arange(297).reshape(3, 99)) * 2.5  # a row for each test, a column for each relabelling
            >>> df.fdr.maxt("t", null=null)
                 t  p_adjusted  rejected
            0  4.2        0.01      True
            1 -2.3        0.55     False
            2  0.3        0.90     False

        References:
            Westfall and Young (1993).
        """
        side = check_choice("alternative", alternative, ALTERNATIVES)
        if (maxima := one_vector(null)) is None:
            return MaxT(side)
        if over is not None:
            raise InputError(
                "One vector of maxima belongs to one family. Leave over= out, or give every null statistic."
            )
        return SingleStepMaxT(side, maxima)

    @Verb(Purpose.MAKE, needs=["null"], completes=_numbered_columns)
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
            null: the statistic under each relabelling: columns, a pattern such as 'perm_*', or lists. Or one vector of
                any length, as a null that all the rows share.
            pool: compare each test with the null statistics of its whole family, which gives far finer p-values.
                That is valid only if all the tests share one null law. Otherwise each is compared with its own.
            alternative: "two-sided" compares absolute values; the others compare signed ones.
            over: column(s) that split the rows into families, each pooled apart.

        Returns:
            The table, with the new column `p`.

        Examples:
            >>> import numpy as np
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"t": [4.2, -2.3, 0.3]})
            >>> df.fdr.empirical_p("t", null=np.linspace(-3, 3, 99))
                 t     p
            0  4.2  0.01
            1 -2.3  0.25
            2  0.3  0.91

        References:
            Phipson and Smyth (2010); Storey and Tibshirani (2003).
        """
        check_flag("pool", pool)
        side = check_choice("alternative", alternative, ALTERNATIVES)
        if (shared := one_vector(null)) is not None:
            return SharedP(side, shared)
        return PooledP(side) if pool else OwnP(side)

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

        Returns:
            The table, with the new columns `p`, `neg_log10_p`, `null_mean` and `null_sd`.

        Examples:
            >>> import numpy as np
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"z": np.random.default_rng(0).normal(0.2, 1.5, 20_000)})
            >>> df.fdr.empirical_null("z")[["null_mean", "null_sd"]].head(1).round(1)
               null_mean  null_sd
            0        0.2      1.5

        References:
            Efron (2007); Devlin and Roeder (1999); Jin and Cai (2007).
        """
        return EmpiricalNull(check_choice("method", method, list(FITS)))
