"""The verbs that test with something other than p-values."""

from __future__ import annotations

from typing import Literal

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.procedures.competition import Knockoff, TargetDecoy
from fdr_frames._engine.procedures.evalues import EBH


class OtherEvidenceVerbs(Adding[Out]):
    @Verb(Purpose.TEST)
    def ebh(
        self,
        e: ColumnLike = None,
        *,
        scale: Literal["e", "ln", "log10"] = "e",
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        pool: bool = False,
    ) -> Procedure:
        """Add the q-values of e-BH. The FDR is at most alpha under any dependence.

        An e-value, such as a likelihood ratio, has a mean of at most 1 under the null, and is large where the null is
        doubtful. 1/p is not one. Its `threshold` is the least rejected e-value.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `threshold`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> pd.DataFrame({"e": [300, 50, 0.4]}).fdr.ebh("e")
                   e  q_value  rejected
            0  300.0     0.01      True
            1   50.0     0.03      True
            2    0.4     1.00     False

        References:
            Wang and Ramdas (2022).
        """
        return EBH()

    @Verb(Purpose.TEST)
    def knockoff(
        self,
        statistic: ColumnLike = None,
        *,
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        check: bool = True,
        pool: bool = False,
    ) -> Procedure:
        """Add the q-values of the knockoff+ filter, which counts false discoveries by the negative statistics.

        The FDR is at most alpha at any size, if a null's sign is a fair coin, independent of the other signs and of
        every size. It takes 1 / alpha discoveries to make any. Its `threshold` is the least rejected statistic.

        Args:
            statistic: W, which is positive where a variable beat its knockoff, and larger the clearer the win.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `fdp_estimate` and
            `threshold`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"w": [5.1, 4.2, 3.3, 2.5, -0.9, 0.4]})
            >>> df.fdr.knockoff("w", alpha=0.25)["q_value"].tolist()
            [0.25, 0.25, 0.25, 0.25, 1.0, 0.4]

        References:
            Barber and Candès (2015).
        """
        return Knockoff()

    @Verb(Purpose.TEST, needs=["decoy"])
    def decoy(
        self,
        score: ColumnLike = None,
        *,
        decoy: ColumnLike = None,
        spectrum: ColumnsLike = None,
        descending: bool = True,
        alpha: float = 0.05,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        name: str | None = None,
        prefix: str = "",
        details: bool = False,
        check: bool = True,
    ) -> Procedure:
        """Add the q-values of target-decoy competition, which counts false matches by the decoys. A decoy's q is 1.

        Each row must be the winner between a target and its decoy, as after one search of both databases together.
        If a spectrum has several rows, name it in `spectrum`.
        The FDR is then at most alpha at any size, if a false match is as likely a decoy as a target, independently.
        It takes 1 / alpha discoveries to make any. Its `threshold` is the worst rejected score.

        Args:
            descending: a higher score is better. Turn it off for a score such as an expectation value.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `fdp_estimate` and
            `threshold`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"score": [9, 8, 7, 6, 3, 2], "is_decoy": [False] * 4 + [True, False]})
            >>> df.fdr.decoy("score", decoy="is_decoy", alpha=0.25)["q_value"].tolist()
            [0.25, 0.25, 0.25, 0.25, 1.0, 0.4]

        References:
            Elias and Gygi (2007); Barber and Candès (2015).
        """
        return TargetDecoy(descending, spectrum is not None)
