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
        """
        return TargetDecoy(descending, spectrum is not None)
