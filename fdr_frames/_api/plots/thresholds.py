"""How far each group, or each stretch of a covariate, rejects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fdr_frames._api.declaring import VERBS
from fdr_frames._api.plots.drawing import COLOURS, MOST_POINTS, MOST_SERIES, axes, finish, styles
from fdr_frames._api.plots.groups import label_text, largest_groups, left_out, verbatim
from fdr_frames._api.plots.reading import Plotting, details, documented
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._arguments import check_choice, check_number
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.core.method import REGISTER
from fdr_frames._engine.core.roles import BLOCK, COVARIATE, GROUP, WHERE, P
from fdr_frames._engine.core.tests import Covariate, Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.signals.cells import RankedCovariate
from fdr_frames._engine.procedures.stepwise import BH
from fdr_frames._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30
_STRETCHES = 20
_LEAST_NAMED = 4  # percent of the rows


class ThresholdsPlot(Plotting):
    @documented
    def thresholds(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        covariate: ColumnsLike = None,
        block: ColumnsLike = None,
        method: str = "gmk",
        alpha: float = 0.05,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
        ax: Axes | None = None,
        **settings: Any,
    ) -> Axes:
        """Draw the p up to which each group, or each stretch of a covariate, rejects, beside BH's one threshold.

        `method` is "gmk", "ihw", "gbh", "sgbh", "wo" or "two_level", and `settings` are that verb's own. The other
        methods of `ihw` are "ihw_bh", "ihw_by" and "ihw_bonferroni". Its thresholds are averaged over the folds.

        Several covariates get a line each, over twentieths of their ranks or over their 20 commonest labels, and so
        does `group`. A flat line says that the column tells little. For `gmk`, whose rows then each have their own
        threshold, the line is the one threshold that would reject as many of those rows.

        Returns:
            The matplotlib axes.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> ax = genes.fdr.plot.thresholds("pval", group="cohort")

        References:
            Those of the verb: for `gmk`, MacDonald (2018), chapter 3.
        """
        check_number("alpha", alpha, 0, 1)
        weightings = [entry.name for entry in REGISTER if entry.verb == "ihw"]
        by_group = ["gbh", "sgbh", "wo", "two_level"] if covariate is None else []
        verb = check_choice("method", method, ["gmk", *weightings, *by_group])
        if block is not None and verb not in weightings:
            raise InputError(f"block= is for method='ihw'; {verb} has no blocks.")
        if group is None and covariate is None:
            raise InputError("Thresholds vary by group or along a covariate: pass group=, covariate= or both.")
        settings |= {} if covariate is None else {"covariate": covariate}
        settings |= {"method": verb} if verb in weightings else {}
        rule = VERBS["ihw" if verb in weightings else verb].procedure(**settings)
        scrutiny = Scrutiny(check, assume_complete)
        given = {P: p, WHERE: where, GROUP: group, COVARIATE: covariate, BLOCK: block}
        rows, columns = self._read(given, scale, scrutiny=scrutiny)
        tests = rows.tests
        ax = axes(ax)
        found = details(rule, rows, alpha, scrutiny, "threshold")
        threshold = found["threshold"]
        ylabel = "largest p rejected"
        note = ""
        group_name = ", ".join(str(column.name) for role, column in columns.items() if role.startswith("group:"))
        if tests.covariates[1:] or any(each.labels for each in tests.covariates):
            as_many = partial(_as_many, tests.p, found["rejected"])
            _draw_each_column(ax, tests, group_name, partial(_means, threshold) if verb in weightings else as_many)
            xlabel = "percentile of each column"
            ylabel = "threshold on p"
        else:
            threshold = _mean_over_folds(tests, threshold) if verb in weightings else threshold
            codes = largest_groups(tests, _MOST_LABELS if covariate is None else MOST_SERIES)
            xlabel = f"percentile of {tests.covariates[0].name}" if tests.covariates else group_name
            (_draw_along_covariate if tests.covariates else _draw_by_group)(ax, tests, codes, threshold, verb)
            note = left_out(tests, codes)
        bh = details(BH(), replace(rows, tests=Tests({P: tests.p})), alpha, Scrutiny(check=False), "threshold")[
            "threshold"
        ]
        if len(bh) and bh[0] > 0:
            ax.axhline(bh[0], color="#777777", linestyle=":", label="bh")
        if (threshold > 0).any():
            ax.set_yscale("log")
        title = f"Rejection thresholds at alpha = {alpha:g}{note}"
        return finish(ax, xlabel=verbatim(xlabel), ylabel=ylabel, title=title)


def _mean_over_folds(tests: Tests, threshold: Floats) -> Floats:
    """Average over the rows of a group in each hundredth of the covariate's ranks."""
    cell = tests[GROUP] if GROUP in tests else np.zeros(len(threshold), np.int64)
    if COVARIATE in tests and len(threshold):
        cell = 101 * cell + _stretches(tests[COVARIATE][:, 0], 100)
    return _means(threshold, cell)[cell]


def _stretches(covariate: Floats, count: int) -> Ints:
    """Cut the ranks into equal stretches. Ties stay together, and missing values get the number `count`."""
    ranks = RankedCovariate.of(covariate[None])
    stretch = count * ranks.rank[0] // max(np.count_nonzero(~np.isnan(covariate)), 1)
    return np.where(np.isnan(covariate), count, stretch).astype(np.int64)


def _largest_labels(codes: Floats, labels: Sequence[object]) -> tuple[Ints, list[object]]:
    """Pool all but the commonest labels. Sorted by threshold, many small ones would draw their noise as a trend."""
    size = np.bincount(codes.astype(np.int64))
    kept = np.argsort(-size, kind="stable")[:_STRETCHES]
    part = np.full(len(size), len(kept))
    part[kept] = np.arange(len(kept))
    return part[codes.astype(np.int64)], [*(labels[code] for code in kept), "others"]


def _means(threshold: Floats, part: Ints) -> Floats:
    return np.bincount(part, threshold) / np.maximum(np.bincount(part), 1)


def _as_many(p: Floats, rejected: Bools, part: Ints) -> Floats:
    """Return each part's R-th smallest p, where R of its rows are rejected; 0 if none is."""
    size = np.bincount(part)
    count = np.bincount(part, rejected).astype(np.int64)
    return np.where(count > 0, p[np.lexsort((p, part))[np.cumsum(size) - size + count - 1]], 0)


def _draw_each_column(ax: Axes, tests: Tests, group_name: str, summary: Callable[[Ints], Floats]) -> None:
    """Draw a line of steps for each column. Labels go from the lowest threshold up, each as wide as its share."""
    columns: list[tuple[Covariate, Array]] = [*tests.each_covariate()]
    columns += [(Covariate(group_name, tests.labels), tests[GROUP])] if GROUP in tests else []
    for (column, values), style in zip(columns if len(tests.p) else [], styles(), strict=False):
        if column.labels:
            part, labels = _largest_labels(values, column.labels())
        else:
            part = _stretches(values, _STRETCHES)
            labels = []
        heights = summary(part)
        size = np.bincount(part)
        shown = np.flatnonzero(size if labels else size[:_STRETCHES])
        shown = shown[np.argsort(heights[shown], kind="stable")] if labels else shown
        ends = 100 * np.cumsum(size[shown]) / max(size[shown].sum(), 1)
        starts = np.append(0, ends)[:-1]
        heights = np.where(heights[shown] > 0, heights[shown], np.nan)
        x = np.column_stack([starts, ends]).ravel()
        y = np.repeat(heights, 2)
        ax.plot(x, y, label=label_text(column.name), markevery=4, **style)
        for step in np.flatnonzero((ends - starts >= _LEAST_NAMED) & (heights > 0) & bool(labels)):
            name = label_text(labels[shown[step]])
            middle = (starts[step] + ends[step]) / 2
            ax.text(middle, heights[step], name, color=style["color"], fontsize="small", ha="center", va="bottom")
    ax.set_xlim(0, 100)


def _draw_by_group(ax: Axes, tests: Tests, codes: Sequence[int], threshold: Floats, name: str) -> None:
    by_code = np.full(tests.n_groups, np.nan)
    by_code[tests[GROUP]] = threshold
    values = by_code[list(codes)]
    places = np.arange(len(codes))
    ax.plot(places, np.where(values > 0, values, np.nan), "o", color=COLOURS[1], label=name)
    if (none := ~(values > 0)).any():
        bottom = ax.get_xaxis_transform()
        ax.plot(places[none], [0.02] * none.sum(), "x", color=COLOURS[2], transform=bottom, label="no p > 0 rejected")
    labels = [label_text(tests.labels()[code]) for code in codes]
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right"} if sum(map(len, labels)) > 50 else {}
    ax.set_xticks(places, labels, **slanted)
    ax.set_xlim(-0.5, max(len(codes), 1) - 0.5)


def _draw_along_covariate(ax: Axes, tests: Tests, codes: Sequence[int], threshold: Floats, name: str) -> None:
    rows = np.flatnonzero(~np.isnan(tests[COVARIATE][:, 0]))
    rows = rows[sort(tests[COVARIATE][None, rows, 0]).origin[0]]
    for code, style in zip(codes, styles(), strict=False):
        ranks = np.arange(len(rows)) if GROUP not in tests else np.flatnonzero(tests[GROUP][rows] == code)
        ranks = ranks[:: max(1, len(ranks) // MOST_POINTS)]
        values = threshold[rows[ranks]]
        label = name if GROUP not in tests else label_text(tests.labels()[code])
        percentile = 100 * (ranks + 0.5) / max(len(rows), 1)
        style["markevery"] = 0.1 if (values > 0).any() else None  # matplotlib cannot space markers along no line
        ax.plot(percentile, np.where(values > 0, values, np.nan), drawstyle="steps-mid", label=label, **style)
    ax.set_xlim(0, 100)
