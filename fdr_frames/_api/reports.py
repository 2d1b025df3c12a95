"""The verbs that report. Each returns a small table, with a family's `over=` keys before its own columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, cast

import numpy as np

from fdr_frames._api.declaring import Purpose, Verb
from fdr_frames._api.entrants import entrants
from fdr_frames._api.recalling import Recalled, usual_prefix
from fdr_frames._api.record import Record, stored
from fdr_frames._api.source import BackEnd, ColumnLike, ColumnsLike, Scale
from fdr_frames._api.tasks import reports as tables
from fdr_frames._api.tasks.bound import BoundReport
from fdr_frames._api.tasks.request import Request
from fdr_frames._arguments import check_number, checked_shares, spelling
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.roles import (
    ANY_ORDER,
    BLOCK,
    COVARIATE,
    GROUP,
    LEVEL,
    N_TESTS,
    OVER,
    P_COLUMNS,
    REJECTED,
    SELECTED,
    WEIGHTS,
    WHERE,
    P,
    Q,
    Z,
)
from fdr_frames._engine.procedures.bound import Bound
from fdr_frames._engine.procedures.combining import AcrossColumns, Combination
from fdr_frames._engine.procedures.pi0.asymptotic import check_z_is_used
from fdr_frames._engine.procedures.pi0.estimator import as_estimator
from fdr_frames._errors import InputError

if TYPE_CHECKING:
    from fdr_frames._api.plots import Plots

Table = TypeVar("Table")
Combining: TypeAlias = Literal["simes", "fisher", "stouffer", "cauchy", "harmonic", "tippett", "bonferroni"]


def _combination(given: Mapping[str, Any]) -> Combination:
    return Combination(given["method"], given["at_least"], given["weights"] is not None, given["n_tests"] is not None)


def _tests_behind(recalled: Recalled, over: object, check: bool) -> object:
    """Return the `n_tests=` for a bound on a result that has lost rows, or that never had all its tests."""
    if recalled.has_families(over) and recalled.knows_sizes:
        return recalled.n_tests()
    if recalled.has_whole_families or not check:
        return None
    raise InputError(
        "Rows have been taken out of this result, so the bound would be too high. Keep every row, and mark the list "
        "with selected=; or pass n_tests=."
    )


def _weights_of_columns(weights: object, count: int) -> tuple[float, ...] | None:
    if weights is None:
        return None
    if not isinstance(weights, list | tuple | np.ndarray) or len(weights) != count:
        raise InputError(f"Across columns, weights= is a list with a number for each of the {count}; got {weights!r}.")
    for weight in weights:
        check_number("each weight", weight, 0, ends="[)")
    return tuple(map(float, weights))


class Reports(BackEnd, Generic[Table]):
    """The reports, for a back end that fills in `_report`, `_names` and `_load`."""

    def _report(self, report: tables.Report) -> Table:
        raise NotImplementedError

    @property
    def plot(self) -> Plots:
        """`histogram`, `histograms`, `qq`, `discoveries`, `thresholds` and `path`. They need the extra `plot`."""
        from fdr_frames._api.plots import Plots

        return Plots(self, self._load)

    @Verb(Purpose.REPORT).report
    def pi0(
        self,
        p: ColumnLike = None,
        method: str | Method | float = "right_boundary",
        z: ColumnLike = None,
        *,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
    ) -> Table:
        """Report `n_tests`, the estimated share of true nulls `pi0` (capped at 1), and the `lam` behind it.

        `over=` gives a row for each family; there is no `group=`, since nothing is shared. `z` is for "jin".

        Args:
            method: an estimator, by name or as a value from `methods`.

        Returns:
            A table with `n_tests`, `pi0` and `lam`.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> genes.fdr.pi0("pval", over="cohort").round(2)
               cohort  n_tests   pi0   lam
            0   blood     1500  0.67  0.25
            1   liver     2000  0.90  0.15
            2  muscle     3000  1.00  0.10
            3    skin     3500  1.00  0.10

        References:
            The default is from Liang and Nettleton (2012) and MacDonald (2018), chapter 2.
        """
        estimator = as_estimator(method, "method")
        check_z_is_used(z, estimator)
        reading = self._reading({P: p, WHERE: where, Z: z, OVER: over}, scale)
        return self._report(tables.Pi0(reading, estimator, scrutiny=Scrutiny(check, assume_complete)))

    @Verb(Purpose.REPORT, needs=["threshold"]).report
    def estimate(
        self,
        p: ColumnLike = None,
        threshold: float | Sequence[float] | None = None,
        pi0: str | Method | float = "storey",
        *,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
    ) -> Table:
        """Report the estimated FDR and positive FDR of rejecting every p up to `threshold`, or each of several.

        `over=` gives each family its own rows; there is no `group=`.

        Args:
            threshold: one or more p-values, whatever the `scale`.
            pi0: an estimator of the share of true nulls, or a number.

        Returns:
            A table with `threshold`, `n_rejected`, `fdr_estimate` and `pfdr_estimate`.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> genes.fdr.estimate("pval", threshold=[0.001, 0.01]).round(3)
               threshold  n_rejected  fdr_estimate  pfdr_estimate
            0      0.001         344         0.027          0.027
            1      0.010         602         0.153          0.153

        References:
            Storey (2002); Storey, Taylor and Siegmund (2004).
        """
        cutoffs = checked_shares(
            "threshold", self._required(threshold, "threshold", "the p at or below which to reject"), "[]"
        )
        reading = self._reading({P: p, WHERE: where, OVER: over}, scale)
        scrutiny = Scrutiny(check, assume_complete)
        return self._report(tables.FdrEstimate(reading, as_estimator(pi0), cutoffs, scrutiny=scrutiny))

    @Verb(Purpose.REPORT, method_of=_combination, lists_first=True).report
    def combine(
        self,
        p: ColumnLike = None,
        group: ColumnsLike = None,
        n_tests: int | ColumnLike = None,
        *,
        method: Combining = "simes",
        weights: ColumnLike = None,
        at_least: int = 1,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        prefix: str = "",
        assume_complete: bool = False,
        check: bool = True,
    ) -> Table:
        """Report one `p` for each group, which tests whether it holds any signal; run `bh` on the result.

        `group=` names the units to combine, such as genes, and `over=` the families that they are in. `n_tests` is
        a group's full size, if its rows are only its smallest p-values. Logarithms in also give `neg_log10_p`.

        Given several columns of p-values and no `group`, it combines each row's, and adds `p` to the table.

        Args:
            group: column(s) whose groups each get one p-value.
            method: "simes" allows positive dependence, and "bonferroni" any. "cauchy" and "harmonic" are close under
                correlation. "fisher", "stouffer" and "tippett" need independent tests.
            weights: each test's weight in its group, for "simes", "stouffer", "cauchy" and "harmonic". For
                several columns, a list with a number for each.
            prefix: text before the name of the new column, if several columns are combined.
            at_least: test whether the group holds at least this many signals. A smaller group gets no p.

        Returns:
            A table with each group's keys, `n_tests` and `p`. Across columns, your table with the new column `p`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"gene": ["a", "a", "b"], "p": [0.01, 0.3, 0.4]})
            >>> df.fdr.combine("p", group="gene")
              gene  n_tests     p
            0    a        2  0.02
            1    b        1  0.40

        References:
            Simes (1986); Fisher (1932); Stouffer et al. (1949); Tippett (1931); Liu and Xie (2020); Wilson (2019).
            `at_least`: Benjamini and Heller (2008).
        """
        combination = _combination({"method": method, "at_least": at_least, "weights": weights, "n_tests": n_tests})
        if group is None and not self._alone and (several := self._several("p", p)):
            if over is not None or n_tests is not None:
                raise InputError("Across columns each row is combined alone, so leave over= and n_tests= out.")
            across = AcrossColumns(combination, _weights_of_columns(weights, len(several)), spelling(scale) != "p")
            reading = self._reading({P_COLUMNS: list(several.values()), WHERE: where}, scale)
            settings = {"p": list(several), "method": method, "weights": stored(weights), "at_least": stored(at_least)}
            request = Request(
                across, reading, "p", prefix, False, scrutiny=Scrutiny(check=False), record=Record("combine", settings)
            )
            return cast(Table, cast(Any, self)._run(request))
        keys = self._split(
            self._required(group, "group", "the column whose groups each get one p-value, unless p= is several columns")
        )
        if prefix:
            raise InputError("prefix= is for combining several columns. Rename the report's columns afterwards.")
        reading = self._reading({P: p, WHERE: where, N_TESTS: n_tests, WEIGHTS: weights, OVER: over}, scale)
        return self._report(
            tables.Combine(reading.also_over(keys), combination, scrutiny=Scrutiny(check, assume_complete))
        )

    @Verb(Purpose.REPORT).report
    def summary(
        self,
        p: ColumnLike = None,
        alpha: float | None = None,
        prefix: str | None = None,
        *,
        n_tests: int | ColumnLike = None,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        check: bool = True,
    ) -> Table:
        """Sum up a verb's result.

        A pandas, Arrow or parquet result remembers its `p`, `alpha`, `prefix`, `over` and number of tests. On polars
        and Dask, pass those that the verb was given.

        `n_missing` counts the rows that were not tested. `expected_false` is alpha R for R rejected rows: a bound that
        follows from the FDR, and a loose one after Holm's rule. `ci_level` is the confidence level that `intervals`
        gives those rows. Both are missing if the result shows that it was made at another alpha, or in more
        families. Use `over=`, not `group=`, for a row a family. For a part of a family, `expected_false` is missing.

        Args:
            alpha: the level at which the verb ran. It is that of the result, or else 0.05.
            prefix: the one that the verb was given.

        Returns:
            A table with `n_tests`, `n_missing`, `n_rejected`, `max_rejected_p`, `expected_false` and `ci_level`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"p": [0.01, 0.02, 0.9]})
            >>> df.fdr.bh("p").fdr.summary()[["n_tests", "n_rejected", "expected_false"]]
               n_tests  n_rejected  expected_false
            0        3           2             0.1

        References:
            `ci_level` is from Benjamini and Yekutieli (2005).
        """
        names = self._names()
        prefix = usual_prefix(self) if prefix is None else prefix
        if f"{prefix}rejected" not in names:
            found = [name for name in names if isinstance(name, str) and name.endswith("rejected")]
            remedy = f"Pass prefix={found[0].removesuffix('rejected')!r}." if found else "Run a verb on a table first."
            raise InputError(f"summary() reads a result's column {prefix + 'rejected'!r}, and there is none. {remedy}")
        q = next((prefix + name for name in ("q_value", "p_adjusted") if prefix + name in names), None)
        level = f"{prefix}level" if (f"{prefix}level", f"{prefix}rejected") in pairwise(names) else None  # of `online`
        fit: dict[str, Any] = {}
        if recalled := Recalled.of(self, f"{prefix}rejected"):
            alpha = recalled.settings.get("alpha") if alpha is None else alpha
            over = recalled.column("over") if over is None and not self._families(None) else over
            where = recalled.column("where") if where is None else where
            q = q or (None if level else recalled.main)
            p, scale = recalled.p_and_scale(p, scale)
            if recalled.has_families(over):
                fit = {"knows_sizes": n_tests is not None or recalled.knows_sizes}
                fit["has_every_discovery"] = recalled.has_every_discovery
                n_tests = recalled.n_tests() if n_tests is None else n_tests
            elif check and recalled.is_split_by(over):
                fit = {"whole_sizes": tuple(recalled.record.family_sizes)}
        given = {P: p, WHERE: where, REJECTED: f"{prefix}rejected", Q: q, LEVEL: level, N_TESTS: n_tests, OVER: over}
        scrutiny = Scrutiny(check and f"{prefix}group_q_value" not in names)  # two_level's groups look like families
        alpha = tables.REPORT_ALPHA if alpha is None else alpha
        return self._report(tables.Summary(self._reading(given, scale), alpha, scrutiny=scrutiny, **fit))

    @Verb(Purpose.REPORT, method_of=lambda given: Bound(given["confidence"])).report
    def bound(
        self,
        p: ColumnLike = None,
        *,
        selected: ColumnLike = "rejected",
        confidence: float = 0.95,
        group: ColumnsLike = None,
        n_tests: int | ColumnLike = None,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
    ) -> Table:
        """Report how many of the selected rows are signals, at the least, however they were picked.

        The FDR holds for a whole list alone. This bound survives a filter by fold change, or the choice of a pathway.
        Give it all the tests, and mark the list with `selected`. It needs independence or positive dependence, as
        `bh` does, and it is cautious. `over=` gives each family a bound of its own.

        Args:
            selected: a boolean column that is true for the rows of the list; None for all.
            confidence: the chance that every bound of a family is true.
            group: column(s) whose groups each get a row, such as pathways or regions. All hold together.

        Returns:
            A table with `n_selected`; `min_true`, the least number of them that are signals; and `max_fdp`, the
            greatest share that are false.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> genes.fdr.bound("pval", selected=genes["pval"] < 0.0001).round(2)
               n_selected  min_true  max_fdp
            0         192       174     0.09

        References:
            Goeman and Solari (2011); Goeman, Meijer, Krebs and Solari (2019).
        """
        bound = Bound(confidence)
        if isinstance(selected, str) and selected == "rejected" and selected not in self._names():
            selected = f"{usual_prefix(self)}rejected"
            if selected not in self._names():
                raise InputError(
                    "There is no column 'rejected'. Pass selected= a boolean column, or None for all rows."
                )
        if recalled := Recalled.of(self, f"{usual_prefix(self)}rejected"):
            n_tests = _tests_behind(recalled, over, check) if n_tests is None else n_tests
            p, scale = recalled.p_and_scale(p, scale)
        given = {P: p, WHERE: where, SELECTED: selected, N_TESTS: n_tests, OVER: over, GROUP: group}
        return self._report(BoundReport(self._reading(given, scale), bound, scrutiny=Scrutiny(check, assume_complete)))

    @Verb(Purpose.REPORT).report
    def compare(
        self,
        p: ColumnLike = None,
        group: ColumnsLike = None,
        covariate: ColumnsLike = None,
        order: ColumnLike = None,
        alpha: float | Sequence[float] = (0.05, 0.1),
        *,
        block: ColumnsLike = None,
        descending: bool = False,
        denominator: int | None = None,
        independent: bool = False,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
    ) -> Table:
        """Report how many rows each procedure that applies would reject, beside its guarantee. BH comes first.

        Picking the winner afterwards voids its guarantee: choose by what you know of the tests, before you look.
        `group=` adds the procedures that share one error rate among groups; `over=` compares in each family.

        Args:
            alpha: one level or several.

        Returns:
            A table with `method`, `alpha`, `n_rejected` and `guarantee`.

        Examples:
            >>> import pandas as pd
            >>> import fdr_frames
            >>> df = pd.DataFrame({"p": [0.01, 0.02, 0.9]})
            >>> df.fdr.compare("p", alpha=0.05)[["method", "n_rejected"]].head(3)
                   method  n_rejected
            0          bh           2
            1          by           0
            2  bonferroni           1

        References:
            Each method's source is in `methods.catalogue()`.
        """
        given = {P: p, WHERE: where, COVARIATE: covariate, ANY_ORDER: order, OVER: over, GROUP: group, BLOCK: block}
        reading = self._reading(given, scale, descending)
        levels = checked_shares("alpha", alpha, "()")
        methods = entrants(reading.roles, denominator, independent)
        return self._report(tables.Compare(reading, methods, levels, scrutiny=Scrutiny(check, assume_complete)))

    @Verb(Purpose.REPORT).report
    def diagnose(
        self,
        p: ColumnLike = None,
        group: ColumnsLike = None,
        order: ColumnLike = None,
        *,
        covariate: ColumnsLike = None,
        over: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        weights: ColumnLike = None,
    ) -> Table:
        """Report what makes the p-values unfit for these procedures: `finding`, `detail` and `advice`.

        There are no rows when all is well. It cannot see dependence between tests. `group=` also checks the
        groups that would share an error rate; `over=` diagnoses each family apart.

        Returns:
            A table with `finding`, `detail` and `advice`.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> genes[genes["pval"] < 0.01].fdr.diagnose("pval")["finding"].tolist()
            ['cut list']

        References:
            The checks are ours.
        """
        given = {P: p, WHERE: where, ANY_ORDER: order, COVARIATE: covariate, WEIGHTS: weights, OVER: over, GROUP: group}
        return self._report(tables.Diagnose(self._reading(given, scale)))
