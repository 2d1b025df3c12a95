"""The p-values against those that nulls would give."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fdr_frames._api.plots.drawing import MOST_SERIES, axes, finish, spread_ranks, styles
from fdr_frames._api.plots.groups import label_text, largest_groups, left_out
from fdr_frames._api.plots.reading import Plotting, documented
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._engine.core.roles import GROUP, LOG10, WHERE, P
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._engine.procedures.uniformity import inflation_factor, null_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class QQPlot(Plotting):
    @documented
    def qq(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the sorted -log10 p against those that nulls would give, with the genomic inflation factor.

        The band holds each point with a chance of 95%, if all the tests are null and independent. The factor is the
        median chi-squared statistic over its null value: above 1, the bulk of the p-values are too small for nulls.
        With `group`, the twelve largest groups each get a curve. A p of 0 is marked on the top edge.

        Returns:
            The matplotlib axes.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> ax = genes.fdr.plot.qq("pval")

        References:
            The inflation factor is from Devlin and Roeder (1999).
        """
        tests = self._read({P: p, WHERE: where, GROUP: group}, scale)[0].tests
        ax = axes(ax)
        values = tests.columns.get(LOG10, tests.p)
        codes = largest_groups(tests, MOST_SERIES)
        sizes = set()
        zeros = []
        for code, style in zip(codes, styles(), strict=False):
            ordered = np.sort(values if GROUP not in tests else values[tests[GROUP] == code])
            m = len(ordered)
            ranks = spread_ranks(len(ordered))
            with np.errstate(divide="ignore"):
                log10_p, middle = (
                    ordered[places] if LOG10 in tests else np.log10(ordered[places])
                    for places in (ranks - 1, np.array([(m - 1) // 2, m // 2]))
                )
            label = rf"$\lambda_{{GC}}$ = {inflation_factor(middle):.3f}"
            label = f"{label_text(tests.labels()[code])} ({label})" if GROUP in tests else label
            expected = np.log10((m + 1) / ranks)
            is_zero = np.isinf(log10_p)
            style |= {"linestyle": "none", "markersize": 3}
            ax.plot(expected[~is_zero], -log10_p[~is_zero], label=label, **style)
            sizes.add(m)
            zeros += [(expected[is_zero], style["color"])] if is_zero.any() else []
        _draw_nulls(ax, sorted(sizes))
        _draw_zeros(ax, zeros)
        return finish(
            ax,
            xlabel=r"expected $-\log_{10} p$",
            ylabel=r"observed $-\log_{10} p$",
            title=f"{len(values):,} p-values" + left_out(tests, codes),
            xlim=(0, None),
            ylim=(0, None),
            corner="upper left",
        )


def _draw_nulls(ax: Axes, sizes: list[int]) -> None:
    """Draw the diagonal, and the band of each size of group in one shade."""
    for m in sizes:
        ranks = spread_ranks(m, 200)
        low, high = -np.log10(null_band(ranks, m))
        label = "95% band of nulls" if m == sizes[0] else None
        ax.fill_between(np.log10((m + 1) / ranks), low, high, color="#DDDDDD", linewidth=0, label=label)
    end = np.log10(max(sizes, default=1) + 1)
    ax.plot([0, end], [0, end], color="#777777", linewidth=1, zorder=1.5)


def _draw_zeros(ax: Axes, zeros: list[tuple[Floats, str]]) -> None:
    on_edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "markerfacecolor": "white"}
    for index, (expected, colour) in enumerate(zeros):
        ax.plot(expected, np.ones(len(expected)), "^", color=colour, label=None if index else "p = 0", **on_edge)
