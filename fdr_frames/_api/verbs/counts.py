"""The verbs that test counts."""

from __future__ import annotations

from typing import Literal

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.procedures.discrete.methods import BinomialTest, Enrichment, Fisher
from fdr_frames._errors import InputError

RuleName = Literal["ahsd", "hsd", "ahsu", "hsu", "by", "bh"]
Alternative = Literal["two-sided", "greater", "less"]


class CountVerbs(Adding[Out]):
    @Verb(Purpose.TEST, needs=["b", "c", "d"], choice="method")
    def fisher(
        self,
        a: ColumnLike = None,
        b: int | ColumnLike = None,
        c: int | ColumnLike = None,
        d: int | ColumnLike = None,
        *,
        alternative: Alternative = "two-sided",
        method: RuleName = "ahsd",
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        check: bool = True,
    ) -> Procedure:
        """Add q-values, and `p`, from Fisher's exact test of each row's 2x2 table (a b / c d).

        The rules of Doehler, Durand and Roquain (2018) use which p-values each table could have given, and usually
        find more than `bh` on `p`. Their FDR is at most alpha at any size, if the tables are independent.

        Args:
            alternative: "greater" asks whether the event is more common in the first group.
            method: the rule. "ahsd" and "hsd" step down. "ahsu" and "hsu" step up, and their q-values hold at this
                alpha alone. "by" holds under any dependence. "bh" ignores that the tests are discrete.
        """
        return Fisher(method, alternative)

    @Verb(Purpose.TEST, needs=["trials"])
    def binomial(
        self,
        successes: ColumnLike = None,
        trials: int | ColumnLike = None,
        *,
        rate: float | ColumnLike = 0.5,
        alternative: Alternative = "two-sided",
        method: RuleName = "ahsd",
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        check: bool = True,
    ) -> Procedure:
        """Add q-values, and `p`, from an exact binomial test of each row.

        The FDR is at most alpha at any size, if the rows are independent and so are the trials inside each. Counts
        that vary more than that, as sequencing reads often do, make the p-values too small.

        Args:
            alternative: "greater" asks whether the chance of success is above `rate`.
            method: the rule, as for `fisher`.
        """
        if rate is None:
            raise InputError("rate= is required: the chance of a success under the null.")
        return BinomialTest(method, alternative)

    @Verb(Purpose.TEST, needs=["set_size", "n_drawn", "universe"])
    def enrichment(
        self,
        overlap: ColumnLike = None,
        *,
        set_size: int | ColumnLike = None,
        n_drawn: int | ColumnLike = None,
        universe: int | ColumnLike = None,
        n_tests: int | ColumnLike = None,
        method: RuleName = "ahsd",
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        check: bool = True,
    ) -> Procedure:
        """Add q-values, and `p`, from a hypergeometric test of whether each set holds too many of a list's items.

        The FDR is at most alpha at any size for independent tests. Sets that overlap are not independent, and only
        "by" is proved for them.

        Args:
            n_tests: how many sets were tested, if the rows are only some of them, such as those with a hit. The rule
                is then BH, since the others need every set.
            method: the rule, as for `fisher`.
        """
        test = Enrichment(method, "greater")
        if n_tests is not None and test.method not in ("ahsd", "bh"):
            raise InputError(f"method={method!r} needs every set, so it cannot go with n_tests=, which runs BH.")
        return test if n_tests is None else Enrichment("bh", "greater")
