"""The verbs that test p-values with no side information."""

from __future__ import annotations

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._engine.core.method import Method, Procedure, resolve
from fdr_frames._engine.procedures.adaptive import StoreyAlpha
from fdr_frames._engine.procedures.costs import CostBH, GeneralStorey
from fdr_frames._engine.procedures.pi0.asymptotic import Smoother, Tail
from fdr_frames._engine.procedures.pi0.estimator import Adaptive, as_estimator
from fdr_frames._engine.procedures.pi0.grid import Storey
from fdr_frames._engine.procedures.qvalue import QValue
from fdr_frames._engine.procedures.shape import Shape
from fdr_frames._engine.procedures.stepwise import BH, BY, Fixed, Ungrouped, Weighted
from fdr_frames._errors import InputError


class UngroupedVerbs(Adding[Out]):
    @Verb(Purpose.TEST)
    def bh(
        self,
        p: ColumnLike = None,
        *,
        weights: ColumnLike = None,
        cost: ColumnLike = None,
        n_tests: int | ColumnLike = None,
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        assume_complete: bool = False,
        check: bool = True,
        pool: bool = False,
    ) -> Procedure:
        """Add Benjamini-Hochberg q-values. The FDR is at most alpha under independence or positive dependence.

        Positive dependence means PRDS, which correlated two-sided tests need not have. `adjust(method="by")` holds
        under any dependence.

        Args:
            weights: a column of prior weights, rescaled to mean 1. Weight 0 is never rejected.
            cost: what a false discovery would cost in each row. The error rate is then their share of the rejected
                cost, and the plain FDR is not controlled.
            n_tests: how many tests were run, if the rows are only the smallest p-values: a number, or a
                column that is constant in each family.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `threshold`, the largest p
            that is rejected, and with `weights` the rescaled `weight`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"p": [0.01, 0.02, 0.9]})
            >>> df.fdr.bh("p")
                  p  q_value  rejected
            0  0.01     0.03      True
            1  0.02     0.03      True
            2  0.90     0.90     False

        References:
            Benjamini and Hochberg (1995), Theorem 1. Weights: Genovese, Roeder and Wasserman (2006). Costs: Benjamini
            and Hochberg (1997).
        """
        if cost is not None and (weights is not None or n_tests is not None):
            other = "n_tests=: the costs of the missing tests are unknown" if weights is None else "weights="
            raise InputError(f"cost= cannot go with {other}. Give one of them.")
        return _adjusting(BH(), weights, n_tests) if cost is None else CostBH()

    @Verb(Purpose.TEST, choice="method", q_name="p_adjusted")
    def adjust(
        self,
        p: ColumnLike = None,
        *,
        method: str | Method = "bh",
        weights: ColumnLike = None,
        n_tests: int | ColumnLike = None,
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        assume_complete: bool = False,
        check: bool = True,
        pool: bool = False,
    ) -> Procedure:
        """Add `p_adjusted` by any ungrouped method, like R's `p.adjust` and statsmodels' `multipletests`.

        Args:
            method: a name from `methods.catalogue()`, R's or statsmodels' spelling, or a value from `methods`.
                An adaptive method may tune itself to `alpha`; its adjusted values then hold at that alpha alone.
            weights: prior weights, for "bh", "by" and `methods.Shape` only.
            n_tests: how many tests were run, if the rows are only the smallest p-values; not for adaptive methods.

        Returns:
            The table, with the new columns `p_adjusted` and `rejected`. `details=True` adds those of the method.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"p": [0.01, 0.02, 0.9]})
            >>> df.fdr.adjust("p", method="holm")
                  p  p_adjusted  rejected
            0  0.01        0.03      True
            1  0.02        0.04      True
            2  0.90        0.90     False

        References:
            Each method's source is in `methods.catalogue()`. Holm's rule is from Holm (1979).
        """
        return _adjusting(method, weights, n_tests)

    @Verb(Purpose.TEST)
    def qvalue(
        self,
        p: ColumnLike = None,
        *,
        pi0: str | Method | float = "smoother",
        lam: float | None = None,
        pfdr: bool = False,
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        assume_complete: bool = False,
        check: bool = True,
        pool: bool = False,
    ) -> Procedure:
        """Add Storey's q-values, as R's qvalue does. The guarantee is asymptotic: under 100 tests use `adaptive`.

        It needs discoveries that do not vanish as the tests grow in number, and a conservative estimate of pi0. That
        is proved for a fixed `lam`, but not for the default smoother.

        Args:
            pi0: an estimator of the share of true nulls, or a number. It is capped at 1.
            lam: short for `pi0=methods.Tail(lam)`, R's `lambda`.
            pfdr: estimate the positive FDR, which is conditional on rejecting something.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `pi0`, the local FDR `lfdr`,
            and `threshold`.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.qvalue("pval")["rejected"].sum())
            423

        References:
            Storey (2002); Storey and Tibshirani (2003); Storey, Taylor and Siegmund (2004).
        """
        estimator = as_estimator(pi0)
        if lam is not None and estimator not in (Smoother(), Tail()):
            raise InputError(
                f"lam= is short for pi0=methods.Tail(lam), so it cannot go with pi0={pi0!r}. Give one of them."
            )
        return QValue(estimator if lam is None else Tail(lam), pfdr)

    @Verb(Purpose.TEST, choice="method")
    def adaptive(
        self,
        p: ColumnLike = None,
        *,
        method: str | Method = "storey_alpha",
        cost: ColumnLike = None,
        block: ColumnsLike = None,
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        assume_complete: bool = False,
        check: bool = True,
        pool: bool = False,
    ) -> Procedure:
        """Add the q-values of a rule that gains on BH by estimating the share of true nulls.

        The default controls the FDR at any size for independent tests. Most methods tune themselves to
        `alpha`, so the q-values hold at that alpha alone: for another level, call again.

        Args:
            method: an adaptive rule or a pi0 estimator, by name or as a value from `methods`. "sharpened" gives
                q-values that hold at every level.
            cost: as in `bh`, for "storey_alpha" and "storey".
            block: column(s) whose rows may be positively correlated with each other, for the same two methods.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `threshold` and, for most
            methods, `pi0`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"p": [0.001, 0.012, 0.03, 0.04, 0.2, 0.7]})
            >>> df.fdr.adaptive("p")["q_value"].round(3).tolist()
            [0.003, 0.019, 0.032, 0.032, 0.126, 0.368]

        References:
            The default is from Storey, Taylor and Siegmund (2004) and Blanchard and Roquain (2009), Corollary 3.4. The
            other sources are in `methods.catalogue()`.
        """
        rule = resolve(method, Adaptive, "method")
        if cost is None and block is None:
            return rule
        if not isinstance(rule, Storey | StoreyAlpha):
            argument = "block" if cost is None else "cost"
            raise InputError(f"{argument}= works with 'storey_alpha' and 'storey' only, not with {method!r}.")
        return GeneralStorey(rule, cost is not None, block is not None)


def _adjusting(method: object, weights: object, n_tests: object) -> Method:
    rule = resolve(method, Ungrouped, "method")
    if n_tests is not None and weights is not None:
        raise InputError(
            "n_tests= cannot go with weights=: the weights of the missing tests are unknown, and guessing them "
            "can double the FDR. Give the whole list, or drop the weights."
        )
    if n_tests is not None and not isinstance(rule, Fixed):
        raise InputError("n_tests= cannot go with an adaptive method, which needs every p-value. Use bh(n_tests=).")
    if weights is None:
        return rule
    if not isinstance(rule, BH | BY | Shape):
        raise InputError(f"weights= works with 'bh', 'by' and methods.Shape only, not with {method!r}.")
    return Weighted(rule)
