"""Each method's discoveries against alpha."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fdr_frames._api.entrants import entrants
from fdr_frames._api.plots.drawing import axes, finish, styles
from fdr_frames._api.plots.groups import verbatim
from fdr_frames._api.plots.reading import Plotting, documented
from fdr_frames._api.source import ColumnLike, ColumnsLike, Scale
from fdr_frames._arguments import checked_shares
from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.method import Method, resolve
from fdr_frames._engine.core.roles import ANY_ORDER, BLOCK, COVARIATE, GROUP, WHERE, P
from fdr_frames._engine.drivers import comparison, in_memory
from fdr_frames._engine.procedures.stepwise import Ungrouped
from fdr_frames._notes import Notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DiscoveriesPlot(Plotting):
    @documented
    def discoveries(
        self,
        p: ColumnLike = None,
        *,
        group: ColumnsLike = None,
        covariate: ColumnsLike = None,
        order: ColumnLike = None,
        block: ColumnsLike = None,
        methods: Sequence[str | Method] | None = None,
        alpha: Sequence[float] = (0.01, 0.025, 0.05, 0.1, 0.15, 0.2),
        descending: bool = False,
        denominator: int | None = None,
        independent: bool = False,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each method's number of discoveries against alpha. Picking the winner afterwards voids its guarantee.

        `methods` are names from `compare`, or ungrouped values. The default is a few that suit the columns given.

        Returns:
            The matplotlib axes.

        Examples:
            >>> import fdr_frames
            >>> genes = fdr_frames.simulate.example_study()
            >>> ax = genes.fdr.plot.discoveries("pval", group="cohort", methods=["bh", "gmk"])

        References:
            Each method's source is in `methods.catalogue()`.
        """
        levels = sorted(checked_shares("alpha", alpha, "()"))
        scrutiny = Scrutiny(check, assume_complete)
        given = {P: p, WHERE: where, GROUP: group, COVARIATE: covariate, ANY_ORDER: order, BLOCK: block}
        rows, _ = self._read(given, scale, descending, scrutiny)
        usable = entrants(rows.tests.columns, denominator, independent)
        if methods is None:
            usual = ("bh", "by", "storey_alpha", "gbh", "gmk", "ihw", "forwardstop", "seqstep+", "hingeexp")
            methods = [name for name in usual if name in usable]
        chosen: dict[str, Method] = {}
        for method in [methods] if isinstance(methods, str | Method) else methods:
            is_entrant = isinstance(method, str) and method.casefold() in usable
            chosen[str(method)] = usable[str(method).casefold()] if is_entrant else resolve(method, Ungrouped, "method")
        findings: list[Finding] = []
        found = in_memory.each_stack(
            rows, lambda stack: comparison.count_discoveries(chosen, stack.tests, levels, scrutiny, True, findings)
        )
        notes = Notes()
        for finding in findings:
            policy.record(finding, notes, rows.locate(None))
        policy.conclude(notes, comparison.APPROACH)
        notes.announce(False)
        ax = axes(ax)
        for counts in found:
            for name, line, style in zip(chosen, counts[0], styles(), strict=False):
                ax.plot(levels, line, label=verbatim(name), **style)
        title = f"Discoveries among {rows.length:,} tests"
        return finish(ax, xlabel="level alpha", ylabel="discoveries", title=title, xlim=(0, None), ylim=(0, None))
