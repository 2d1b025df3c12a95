"""The estimated FDP along the list that a method works through."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fdr_frames._api.declaring import VERBS
from fdr_frames._api.plots.drawing import COLOURS, axes, finish, spread_ranks
from fdr_frames._api.plots.reading import Plotting, details, documented
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._arguments import check_number
from fdr_frames._columns.reading import Implied
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.core.roles import COVARIATE, GROUP, ORDER, WHERE, P
from fdr_frames._engine.kernels.arrays import run_ends
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PathPlot(Plotting):
    @documented
    def path(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        covariate: ColumnsLike = None,
        order: ColumnLike = None,
        alpha: float = 0.05,
        descending: bool = False,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
        ax: Axes | None = None,
        **settings: Any,
    ) -> Axes:
        """Draw the estimated FDP against the list's length: `accumulate`'s if `order` or `h` is given, else `gmk`'s.

        `settings` are that verb's own, such as `h`, `model` or `denominator`.

        Returns:
            The matplotlib axes.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> ax = genes.fdr.plot.path("pval", order="rank")

        References:
            Li and Barber (2017), Figure 3; MacDonald (2018), chapter 3.
        """
        check_number("alpha", alpha, 0, 1)
        if order is None and "h" in settings:
            if not self._source._alone:
                raise InputError("h= belongs to an accumulation path, which needs order=.")
            order = Implied.POSITION
        if order is not None and (group is not None or covariate is not None):
            raise InputError("Pass order= for an accumulation path, or group= and covariate= for GMK's, not both.")
        name = "gmk" if order is None else "accumulate"
        rule = VERBS[name].procedure(**settings, **({} if covariate is None else {"covariate": covariate}))
        scrutiny = Scrutiny(check, assume_complete)
        given = {P: p, WHERE: where, GROUP: group, COVARIATE: covariate, ORDER: order}
        rows, _ = self._read(given, scale, descending, scrutiny)
        found = details(rule, rows, alpha, scrutiny, "fdp_estimate", *["candidates"] * (order is None))
        if ORDER not in rows.tests:
            on_path = found["candidates"] >= 1
            fdp = np.full(int(found["candidates"][on_path].max(initial=0)), np.inf)
            np.minimum.at(fdp, found["candidates"][on_path].astype(np.int64) - 1, found["fdp_estimate"][on_path])
        else:
            by_order = sort(rows.tests[ORDER][None])
            fdp = np.where(run_ends(by_order.values), by_order.arrange(found["fdp_estimate"]), np.inf)[0]
        length = np.flatnonzero(np.isfinite(fdp)) + 1
        shown = length[spread_ranks(len(length)) - 1]
        ax = axes(ax)
        count = int(found["rejected"].sum())
        ax.plot(shown, fdp[shown - 1], color=COLOURS[1], label="estimated FDP")
        ax.axhline(alpha, color="black", linestyle="--", label=f"alpha = {alpha:g}")
        if 0 < count <= len(fdp):  # BH, where it stands in, has no path
            ax.plot(
                count, fdp[count - 1], "o", color=COLOURS[2], markeredgecolor="black", label=f"{count:,} discoveries"
            )
        if len(shown) > 1:
            ax.set_xscale("log")
        return finish(
            ax,
            xlabel="rows rejected on stopping here",
            ylabel="estimated FDP",
            title=f"The path of {name}",
            ylim=(0, min(1, 6 * alpha)),
        )
