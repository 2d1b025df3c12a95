"""The verb for tests that arrive over time."""

from __future__ import annotations

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._engine.core.method import Method, Procedure, resolve
from fdr_frames._engine.procedures.online.rules import Online


class OverTimeVerbs(Adding[Out]):
    @Verb(Purpose.TEST, needs=["order"], choice="method", q_name="level")
    def online(
        self,
        p: ColumnLike = None,
        *,
        order: ColumnLike = None,
        method: str | Method = "lond",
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
        """Test results as they arrive, so that later rows never change an earlier decision.

        It adds each test's `level`, which follows from the tests before it, and `rejected`, which is p <= level.
        There is no q-value. The FDR of all the tests so far is at most alpha at any fixed time, if the order does
        not depend on the p-values, and the nulls are independent or, for the default, positively dependent.

        Args:
            order: when each result came, as a time or a number. Rows that tie are a batch: none sees another's
                outcome, and they get one level, so add a batch whole. A row without one is not tested. A Series,
                expression or array may omit it, to go by position.
            method: "lond"; or, to find more among independent tests, "saffron", "lord" (LORD++), or "addis" if many
                nulls have p near 1.
            details: adds nothing here, since `level` is all that is worked out.

        Returns:
            The table, with the new columns `level` and `rejected`, which is p <= `level`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"week": [1, 2, 3], "p": [0.001, 0.4, 0.0002]})
            >>> df.fdr.online("p", order="week")["rejected"].tolist()
            [True, False, True]

        References:
            LOND: Javanmard and Montanari (2015). LORD: Ramdas et al. (2017). SAFFRON: Ramdas et al. (2018). ADDIS: Tian
            and Ramdas (2019).
        """
        return resolve(method, Online, "method")
