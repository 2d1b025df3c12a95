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

        Returns:
            The table, with the new columns `q_value`, `rejected` and `p`. `details=True` adds `threshold`, and `p_min`,
            the least p that the row could give.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"a": [9, 3], "b": [1, 7], "c": [1, 2], "d": [9, 8]})
            >>> df.fdr.fisher("a", "b", "c", "d").round(4)
               a  b  c  d  q_value  rejected       p
            0  9  1  1  9   0.0011      True  0.0011
            1  3  7  2  8   1.0000     False  1.0000

        References:
            Döhler, Durand and Roquain (2018); Döhler (2018).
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

        Returns:
            The table, with the new columns `q_value`, `rejected` and `p`. `details=True` adds `threshold`, and `p_min`,
            the least p that the row could give.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"heads": [19, 11], "tosses": [20, 20]})
            >>> df.fdr.binomial("heads", "tosses").round(4)
               heads  tosses  q_value  rejected       p
            0     19      20   0.0001      True  0.0000
            1     11      20   1.0000     False  0.8238

        References:
            Döhler, Durand and Roquain (2018); Döhler (2018).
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

        Returns:
            The table, with the new columns `q_value`, `rejected` and `p`. `details=True` adds `threshold`, and `p_min`,
            the least p that the row could give.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"hits": [8, 1, 0], "size": [20, 30, 10]})
            >>> df.fdr.enrichment("hits", set_size="size", n_drawn=50, universe=1000).round(4)
               hits  size  q_value  rejected       p
            0     8    20      0.0      True  0.0000
            1     1    30      1.0     False  0.7903
            2     0    10      1.0     False  1.0000

        References:
            Döhler, Durand and Roquain (2018); Döhler (2018).
        """
        test = Enrichment(method, "greater")
        if n_tests is not None and test.method not in ("ahsd", "bh"):
            raise InputError(f"method={method!r} needs every set, so it cannot go with n_tests=, which runs BH.")
        return test if n_tests is None else Enrichment("bh", "greater")
