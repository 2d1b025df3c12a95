"""The verbs that test p-values with groups, a covariate or an order."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Literal

from fdr_frames._api.declaring import Adding, Out, Purpose, Verb
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._engine.core.method import Method, Procedure, resolve
from fdr_frames._engine.procedures.accumulation import Accumulate, Accumulation, AccumulationFunction
from fdr_frames._engine.procedures.gmk.method import GMK
from fdr_frames._engine.procedures.gmk.models import Mixture, Ranking
from fdr_frames._engine.procedures.grouped.gbh import GBH, SGBH
from fdr_frames._engine.procedures.grouped.local import CLfdr, KnownCLfdr
from fdr_frames._engine.procedures.grouped.nulls import as_group_nulls
from fdr_frames._engine.procedures.grouped.selection import TwoLevel
from fdr_frames._engine.procedures.grouped.wo import WO
from fdr_frames._engine.procedures.ihw.method import IHW
from fdr_frames._engine.procedures.pi0.asymptotic import check_z_is_used
from fdr_frames._errors import InputError

GroupPi0 = str | Method | float | Mapping[Any, float]


class SideInformationVerbs(Adding[Out]):
    @Verb(Purpose.TEST, needs=["group"])
    def gbh(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        pi0: GroupPi0 | None = None,
        lam: float = 0.5,
        z: ColumnLike = None,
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
        """Add the q-values of grouped BH, which favours the groups that hold more signals.

        With the default, generic weights the FDR is at most alpha for independent tests whose nulls are uniform.
        Where a group's tests share samples or a control it can be many times alpha: use `gmk` or `ihw` there.

        Args:
            group: required. It must be independent of p under the null.
            pi0: use plug-in weights instead: an estimator (asymptotic), or a number or a mapping from label
                to number (the oracle).
            lam: the generic weights count the p-values up to this.
            z: z-scores, for `pi0="jin"`.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `pi0`, `threshold`, and
            `weight`, the w of BH on p / w.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.gbh("pval", group="cohort")["rejected"].sum())
            458

        References:
            Hu, Zhao and Zhou (2010); Nandi and Sarkar (2018).
        """
        method = GBH(None if pi0 is None else as_group_nulls(pi0), lam)
        check_z_is_used(z, method.pi0)
        return method

    @Verb(Purpose.TEST, needs=["group"])
    def sgbh(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        pi0: GroupPi0 | None = None,
        lam: float = 0.5,
        z: ColumnLike = None,
        select: str | Iterable[Hashable] = "ks",
        select_alpha: float = 0.025,
        unselected: Literal["drop", "keep"] = "drop",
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
        """Select the groups that seem to hold signals, and add the q-values of `gbh` on those alone.

        Labels fixed in advance keep `gbh`'s guarantee; selection by "ks" is asymptotic at best. Selection by
        "simes" is not proved, and with many null groups its FDR is many times alpha.

        Args:
            pi0, lam, z: the weights of the selected groups, as in `gbh`.
            select: "ks" or "simes", a test of each group at `select_alpha`; or a list of labels.
            select_alpha: the level at which groups are selected.
            unselected: "drop" gives the other groups q = 1; "keep" leaves them in, unweighted.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `pi0`, `weight`, `threshold`,
            and `selected`, which marks the groups that were kept.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.grouped_study([1000, 100], pi0=[0.8, 1], rng=2)
            >>> print(genes.fdr.sgbh("p", group="group")["rejected"].sum())
            164

        References:
            Chen and Sarkar (2019).
        """
        method = SGBH(None if pi0 is None else as_group_nulls(pi0), lam, select, select_alpha, unselected)
        check_z_is_used(z, method.pi0)
        return method

    @Verb(Purpose.TEST, needs=["group"])
    def wo(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        pi0: GroupPi0 = "lowest_slope_2000",
        z: ColumnLike = None,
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
        """Add the q-values of BH with the group weights that reject the most (Zhao and Zhang 2014).

        The guarantee is asymptotic, and it overshoots with many groups: prefer `gmk`. The weights follow
        `alpha`, so the q-values hold at that alpha alone.

        Args:
            z: z-scores, for `pi0="jin"`.
            pi0: an estimator, a number, or a mapping from label to number. The weights are fitted either way.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `pi0`, `weight` and
            `threshold`.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.wo("pval", group="cohort")["rejected"].sum())
            540

        References:
            Zhao and Zhang (2014).
        """
        method = WO(as_group_nulls(pi0))
        check_z_is_used(z, method.pi0)
        return method

    @Verb(Purpose.TEST)
    def clfdr(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        z: ColumnLike = None,
        null: Literal["theoretical", "empirical"] = "theoretical",
        lfdr: ColumnLike = None,
        gamma: float = 0.1,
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
        """Rank by each group's local FDR, and add its running mean as the q-value (Cai and Sun 2009).

        It controls the marginal FDR asymptotically, and overshoots if groups are small or signals few.

        Args:
            z: signed z-scores. Without them z comes from p, and only small p is evidence.
            null: "empirical" estimates each group's null mean and spread from `z`.
            lfdr: a column of known local FDRs, in place of any fit.
            gamma: the empirical null is read where the characteristic function falls to n^-gamma.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `pi0` and the local FDR
            `lfdr`.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.clfdr("pval", group="cohort")["rejected"].sum())
            510

        References:
            Cai and Sun (2009).
        """
        method = CLfdr(null, gamma)
        if lfdr is not None and (z is not None or method != CLfdr()):
            raise InputError("lfdr= gives the local FDRs, so nothing is fitted: leave out z=, null= and gamma=.")
        if method.null == "empirical" and z is None:
            raise InputError(
                "null='empirical' estimates the null's mean and spread, so it needs signed z-scores: pass z=."
            )
        return method if lfdr is None else KnownCLfdr()

    @Verb(Purpose.TEST, choice="model")
    def gmk(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        covariate: ColumnsLike = None,
        model: str | Method = "mixture",
        stretch: float | Literal["auto"] = "auto",
        denominator: int | None = None,
        digits: int | None = None,
        independent: bool = False,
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
        """Add the q-values of the grouped mirrored knockoff procedure, which learns where the signals are.

        The FDR is at most alpha at any size and whatever the model, if the null p-values are independent
        and uniform, or have a density that never falls. It counts on those near 1, so p must not be capped or filtered.
        With the default `model` and `stretch`, a guard also keeps it near alpha where tests share samples: that is
        measured, not proved. The q-values hold at every alpha. Those of the defaults may improve between releases.

        Args:
            group: labels, which must be independent of p under the null.
            covariate: a column of which only the ranks matter, or a list of columns, in which text and unordered
                categories count as labels. Together they too must be independent of p under the null.
            model: "mixture", the thesis's "normal" or "beta", or `methods.KnownLfdr(f)` with a smooth f.
            stretch: knockoffs for each null candidate; it takes 1 / (stretch alpha) discoveries to make any.
            denominator: N, if every p is k/N. For permutation p-values (b + 1)/(B + 1), it is B + 1.
            digits: the significant digits that p was rounded to. The guarantee is then approximate.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds the local FDR `lfdr`,
            `threshold`, `fdp_estimate` and `stretch`; and `held_back`, which marks the rows that only the guard kept
            from being rejected.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.gmk("pval", group="cohort")["rejected"].sum())
            582

        References:
            MacDonald (2018), chapter 3; Lei and Fithian (2018). The default model, the stretch and the guard are ours.
        """
        method = GMK(resolve(model, Ranking, "model"), stretch, denominator, digits, independent)
        if covariate is not None and not isinstance(method.model, Mixture):
            raise InputError(
                "covariate= needs model='mixture'. For another model, cut the covariate into bins for group=."
            )
        return method

    @Verb(Purpose.TEST, needs_any=["covariate", "group"], choice="method")
    def ihw(
        self,
        p: ColumnLike = None,
        *,
        covariate: ColumnsLike = None,
        group: ColumnsLike = None,
        block: ColumnsLike = None,
        method: str | Method = "storey_alpha",
        folds: int = 5,
        independent: bool = False,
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
        """Add the q-values of weighted BH, with weights learned from a covariate or groups.

        The rows are dealt into folds, and the weights of each are fitted on the others (Ignatiadis and Huber 2021).
        "storey_alpha" and "bh" are measured to stay near alpha on correlated genes, and have a guard against groups
        that share samples. "by" and "bonferroni" hold at any size if the blocks are independent, whatever happens
        inside them. The weights follow `alpha`, so the q-values hold at that alpha alone. They may improve between
        releases.

        Args:
            covariate: a column of which only the ranks matter, or a list of columns, in which text and unordered
                categories count as labels. Together they must be independent of p under the null.
            group: labels, which must also be independent of p under the null. Give a covariate, groups or both.
            method: "storey_alpha", which also estimates the share of nulls; "bh"; "by"; or "bonferroni" (FWER).
            folds: how many folds to deal the rows into.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `weight`, `fold` (from 0),
            `pi0` and `threshold`; and `held_back`, which marks the rows of the groups that the guard doubts.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.ihw("pval", covariate="mean_expression", group="cohort")["rejected"].sum())
            552

        References:
            Ignatiadis, Klaus, Zaugg and Huber (2016); Ignatiadis and Huber (2021). The model of the weights and the
            guard are ours.
        """
        return IHW.of(method, folds, independent)

    @Verb(Purpose.TEST, needs=["group"])
    def two_level(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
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
        """Select groups, then rows inside them; also add `group_q_value` and `group_rejected`.

        For independent groups it controls the FDR of groups, and the mean FDR over the selected groups, but
        not the FDR over rows. The selection follows `alpha`, so the rows' q-values hold at that alpha alone.

        Returns:
            The table, with the new columns `q_value`, `rejected`, `group_q_value` and `group_rejected`. `details=True`
            adds `selected` and `threshold`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"gene": ["a", "a", "b", "b"], "p": [0.001, 0.3, 0.4, 0.9]})
            >>> df.fdr.two_level("p", group="gene")
              gene      p  q_value  rejected  group_q_value  group_rejected
            0    a  0.001    0.004      True          0.004            True
            1    a  0.300    0.600     False          0.004            True
            2    b  0.400    1.000     False          0.800           False
            3    b  0.900    1.000     False          0.800           False

        References:
            Benjamini and Bogomolov (2014).
        """
        return TwoLevel()

    @Verb(Purpose.TEST, needs=["order"], choice="h")
    def accumulate(
        self,
        p: ColumnLike = None,
        *,
        order: ColumnLike = None,
        h: str | Method | Callable[..., Any] = "forwardstop",
        descending: bool = False,
        denominator: int | None = None,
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
        """Reject the start of an ordered list, as far as its estimated FDP stays within alpha (Li and Barber 2017).

        A row is rejected for its place, whatever its own p. The nulls must be independent and uniform, and
        the order chosen without these p-values.

        Args:
            order: smallest first, or largest if `descending`. Equal values enter together, and a row without
                one is not tested. A Series, expression or array may omit it, to go by position.
            h: "forwardstop" or "seqstep+" (FDR), "seqstep" or "hingeexp" (modified FDR), or a function. The
                modified FDR is weak: those two reject something in half of all studies with no signal.

        Returns:
            The table, with the new columns `q_value` and `rejected`. `details=True` adds `fdp_estimate`, the estimated
            share of false discoveries in the list up to each row.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> print(genes.fdr.accumulate("pval", order="rank")["rejected"].sum())
            232

        References:
            Li and Barber (2017). ForwardStop: G'Sell et al. (2016). SeqStep: Barber and Candès (2015).
        """
        if callable(h) and not isinstance(h, type):
            h = Accumulation(h)
        return Accumulate(resolve(h, AccumulationFunction, "h"), denominator)
