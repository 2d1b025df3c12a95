"""The density of the p-values: on one pair of axes, or in small multiples."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fdr_frames._api.plots.drawing import MOST_SERIES, axes, finish, pyplot, styles
from fdr_frames._api.plots.groups import label_text, largest_groups, left_out
from fdr_frames._api.plots.reading import Plotting, documented
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._arguments import check_whole
from fdr_frames._columns.reading import slots_of
from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.roles import COVARIATE, GROUP, OVER, WHERE, P, Ranks
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Floats, Ints
from fdr_frames._engine.procedures.pi0.estimator import Estimator, as_estimator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ONE_COVARIATE = replace(COVARIATE, kind=Ranks("kept"))
_MOST_PANELS = 24
_MOST_ROWS = 6


class HistogramPlots(Plotting):
    @documented
    def histogram(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        bins: int = 20,
        pi0: str | Method | float = "right_boundary",
        where: ColumnLike = None,
        scale: Scale = "p",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the density of p, and the level pi0 at which it should flatten. With `group`, draw each group's.

        Of many groups, the twelve largest are drawn. `histograms` gives each a panel of its own.

        Returns:
            The matplotlib axes.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> ax = genes.fdr.plot.histogram("pval")

        References:
            Storey and Tibshirani (2003) read pi0 from this plot.
        """
        check_whole("bins", bins, 2, 1000)
        estimator = as_estimator(pi0)
        tests = self._read({P: p, WHERE: where, GROUP: group}, scale)[0].tests
        ax = axes(ax)
        codes = largest_groups(tests, MOST_SERIES)
        for code, style in zip(codes, styles(), strict=False):
            if GROUP not in tests:
                _Density.of(tests.p, int(bins), estimator).draw(ax)
                continue
            edges, heights, level = _Density.of(tests.p[tests[GROUP] == code], int(bins), estimator)
            label = rf"{label_text(tests.labels()[code])} ($\pi_0$ = {level:.2f})"
            ax.plot((edges[1:] + edges[:-1]) / 2, heights, label=label, **style)
        title = f"{len(tests.p):,} p-values" + left_out(tests, codes)
        return finish(ax, xlabel="p-value", ylabel="density", title=title, xlim=(0, 1), ylim=(0, None))

    @documented
    def histograms(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        covariate: ColumnLike = None,
        over: ColumnsLike = None,
        strata: int = 4,
        bins: int = 20,
        pi0: str | Method | float = "right_boundary",
        where: ColumnLike = None,
        scale: Scale = "p",
    ) -> Figure:
        """Draw a histogram for each family, group and stretch of a covariate, all on one scale.

        A useful covariate changes the peak near 0 from panel to panel, and leaves the rest flat. It is cut into
        `strata` stretches with equal numbers of rows, as far as ties allow. Of many families and groups, the 24
        largest are drawn, or 6 with a covariate. In Python it returns the figure.

        Returns:
            The matplotlib figure.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> figure = genes.fdr.plot.histograms("pval", covariate="mean_expression")

        References:
            Ignatiadis, Klaus, Zaugg and Huber (2016) check a covariate with this plot.
        """
        check_whole("bins", bins, 2, 1000)
        check_whole("strata", strata, 2, 12)
        estimator = as_estimator(pi0)
        rows, columns = self._read({P: p, WHERE: where, OVER: over, GROUP: group, _ONE_COVARIATE: covariate}, scale)
        tests = rows.tests
        codes = largest_groups(tests, _MOST_PANELS if covariate is None else _MOST_ROWS)
        panel = tests.get(GROUP)
        stretches = [""]
        if covariate is not None:
            stratum, stretches = _strata(tests[COVARIATE], int(strata), label_text(columns["covariate"].name))
            panel = stratum if panel is None else panel * len(stretches) + stratum
        is_grid = GROUP in tests and covariate is not None
        count = max(len(codes) * len(stretches), 1)
        figure, panels = _panels(count, len(stretches) if is_grid else min(count, max(4, int(np.ceil(count**0.5)))))
        for ax, (code, (index, stretch)) in zip(panels, itertools.product(codes, enumerate(stretches)), strict=False):
            values = tests.p if panel is None else tests.p[panel == code * len(stretches) + index]
            name = label_text(tests.labels()[code]) if GROUP in tests else ""
            _draw_panel(ax, values, int(bins), estimator, "\n".join(filter(None, [name, stretch])))
        keys = [label_text(columns[slot].name) for role in ("over", "group") for slot in slots_of(columns, role)]
        keys += [] if covariate is None else [f"percentile of {label_text(columns['covariate'].name)}"]
        figure.suptitle(f"{len(tests.p):,} p-values{' by ' * bool(keys)}{', '.join(keys)}{left_out(tests, codes)}")
        return figure


class _Density(NamedTuple):
    edges: Floats
    heights: Floats
    pi0: float

    @classmethod
    def of(cls, p: Floats, bins: int, estimator: Estimator) -> _Density:
        edges = np.linspace(0, 1, bins + 1)
        ordered = np.sort(p)
        at_most = np.searchsorted(ordered, edges[1:], side="right")
        family = Tests({P: ordered[None]})
        with np.errstate(all="ignore"):
            pi0 = min(float(estimator._estimate(family, Context.of(family)).pi0[0, 0]), 1)
        return cls(edges, np.diff(at_most, prepend=0) * bins / len(p), pi0)

    def draw(self, ax: Axes) -> None:
        bins = len(self.heights)
        gap = 1 if bins <= 25 else 0  # between thinner bars, gaps would hide them
        ax.bar(self.edges[:-1], self.heights, 1 / bins, align="edge", color="#BBBBBB", edgecolor="white", linewidth=gap)
        ax.axhline(self.pi0, color="black", linestyle="--", label=rf"estimated nulls, $\pi_0$ = {self.pi0:.2f}")


def _strata(covariate: Floats, count: int, name: str) -> tuple[Ints, list[str]]:
    """Return each row's stratum, and their titles. Ties go where their middle is, and missing values come last."""
    is_missing = np.isnan(covariate)
    ordered = np.sort(covariate)[: len(covariate) - np.count_nonzero(is_missing)]
    m = len(ordered)
    starts = np.empty(0, np.int64)
    titles = []
    if m:
        wanted = np.arange(1, count) * m // count
        low = np.searchsorted(ordered, ordered[wanted])
        high = np.searchsorted(ordered, ordered[wanted], "right")
        starts = np.setdiff1d(np.where(low + high >= 2 * wanted, low, high), [0, m])
        titles = [f"{name}, {100 * a / m:.0f} to {b / m:.0%}" for a, b in itertools.pairwise([0, *starts, m])]
    stratum = np.where(is_missing, len(titles), np.searchsorted(ordered[starts], covariate, "right"))
    return stratum, titles + [f"{name} missing"] * bool(is_missing.any() or not m)


def _panels(count: int, across: int) -> tuple[Figure, Sequence[Axes]]:
    """Return a figure, and its axes row by row. They share both scales, which are shown on the outside."""
    down = -(-count // across)
    size = (max(2.4 * across + 0.5, 5), max(1.9 * down + 0.8, 3.2))
    figure, grid = pyplot().subplots(
        down, across, figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    panels = list(grid.flat)
    for spare in range(count, len(panels)):
        panels[spare].remove()
        panels[spare - across].tick_params(labelbottom=True)
    panels[0].set(xlim=(0, 1), xticks=[0, 0.5, 1], xticklabels=["0", "0.5", "1"])
    figure.supxlabel("p-value", fontsize="medium")
    figure.supylabel("density", fontsize="medium")
    return figure, panels[:count]


def _draw_panel(ax: Axes, p: Floats, bins: int, estimator: Estimator, title: str) -> None:
    note = f"{len(p):,} test{'s' * (len(p) != 1)}"
    if len(p):
        density = _Density.of(p, bins, estimator)
        density.draw(ax)
        note += f"\n$\\pi_0$ = {density.pi0:.2f}"
    ax.set_title(title, fontsize="medium")
    ax.text(0.55, 0.95, note, transform=ax.transAxes, ha="center", va="top", fontsize="small")
