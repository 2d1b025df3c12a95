"""The verbs that make p-values."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Literal

import numpy as np

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike
from fdr_frames._arguments import check_choice, check_whole
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.procedures.doses import DoseResponse, partitions
from fdr_frames._engine.procedures.pvalues import ALTERNATIVES, FromStatistics
from fdr_frames._errors import InputError


class MakingVerbs(Adding[Out]):
    @Verb(Purpose.MAKE)
    def p_values(
        self,
        statistic: ColumnLike = None,
        *,
        se: float | ColumnLike = None,
        null_value: float | ColumnLike = 0,
        dist: Literal["normal", "t", "chi2"] = "normal",
        df: float | ColumnLike = None,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        name: str | None = None,
        prefix: str = "",
    ) -> Procedure:
        """Add `p`, and `neg_log10_p`, which stays exact where `p` underflows.

        Args:
            statistic: a z, t or chi-squared statistic, or with `se` an estimate.
            se: the standard error, as a number or a column.
            null_value: what the estimate is tested against, as a number or a column. It needs `se`.
            dist: the null distribution.
            df: the degrees of freedom, as a number or a column.
            alternative: a chi-squared test is of the upper tail, unless this is "less".

        Returns:
            The table, with the new columns `p` and `neg_log10_p`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"lift": [0.3, 0.1], "se": [0.1, 0.1]})
            >>> df.fdr.p_values("lift", se="se").round(4)
               lift   se       p  neg_log10_p
            0   0.3  0.1  0.0027       2.5687
            1   0.1  0.1  0.3173       0.4985

        References:
            With `se`, it is Wald's test (Wald 1943).
        """
        chosen = check_choice("dist", dist, ["normal", "t", "chi2"])
        if (df is None) != (chosen == "normal"):
            need = "needs df=." if df is None else "has no degrees of freedom: did you mean dist='t'?"
            raise InputError(f"dist={chosen!r} {need}")
        if chosen == "chi2" and se is not None:
            raise InputError("A chi-squared statistic has no standard error. For estimate / se use dist='normal'.")
        if se is None and not (null_value is None or (isinstance(null_value, Real) and null_value == 0)):
            raise InputError(
                "null_value= is on the scale of an estimate, so it needs se=. To shift a statistic itself, pass se=1."
            )
        return FromStatistics(chosen, check_choice("alternative", alternative, ALTERNATIVES))

    @Verb(Purpose.MAKE)
    def dose_response(
        self,
        *,
        control: Sequence[ColumnLike],
        low: Sequence[ColumnLike],
        high: Sequence[ColumnLike],
        max_partitions: int = 10_000,
        rng: int | np.random.Generator = 0,
        name: str | None = None,
        prefix: str = "",
    ) -> Procedure:
        """Add `p` and `order` for `accumulate`, from a row of measurements for each gene (Li and Barber 2017).

        `order` is log10 of the high dose's two-sided Welch p-value, so the strongest response comes first. `p`
        is a one-sided permutation test of low against control, on the side that the high dose took. Pass the
        number of partitions to `accumulate` as `denominator`: 252 for five samples a dose. A row with a missing
        measurement gets neither.

        Args:
            control, low, high: two or more columns for each dose.
            max_partitions: if control and low have more partitions, this many are used: the observed one, and
                others drawn at random.
            rng: the seed with which they are drawn.

        Returns:
            The table, with the new columns `p` and `order`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame([[1.0, 1.2, 2.1, 2.4, 5.0, 5.3]], columns=list("abcdef"))
            >>> doses = {"control": ["a", "b"], "low": ["c", "d"], "high": ["e", "f"]}
            >>> df.fdr.dose_response(**doses)[["p", "order"]].round(3)
                   p  order
            0  0.167 -3.056

        References:
            Li and Barber (2017), section 6.
        """
        for dose, columns in {"control": control, "low": low, "high": high}.items():
            if isinstance(columns, str) or not hasattr(columns, "__len__") or len(columns) < 2:
                raise InputError(f"{dose}= must list two or more columns, to estimate a variance; got {columns!r}.")
        names = [column for column in (*control, *low, *high) if isinstance(column, str)]
        if repeated := [each for each in names if names.count(each) > 1]:
            raise InputError(f"The column {repeated[0]!r} is given twice. Each sample belongs to one dose.")
        check_whole("max_partitions", max_partitions, 2)
        return DoseResponse(partitions(len(control), len(low), int(max_partitions), np.random.default_rng(rng)))
