"""Axes, legends, and how series are told apart."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fdr_frames._engine.kernels.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, and five more. Each series also has its own dashes and marker, so none relies on colour.
COLOURS = (
    *("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#882255", "#999933", "#6A3DE8", "#888888", "#7A4B14"),
)
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>PX*ph"
MOST_SERIES = len(COLOURS)
MOST_POINTS = 2000
_OURS = "fdr_frames"  # marks the axes of a figure that is ours to resize
_MOST_INSIDE = 5  # entries of a legend that can share the axes with the data


def styles() -> Iterator[dict[str, Any]]:
    for colour, dashes, marker in zip(*map(itertools.cycle, (COLOURS, _DASHES, _MARKERS)), strict=True):
        yield {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4}


def spread_ranks(m: int, most: int = MOST_POINTS) -> Ints:
    """Return the ranks from 1 to m that are worth drawing on a logarithmic axis."""
    return np.arange(1, m + 1) if m <= most else np.unique(np.geomspace(1, m, most).round().astype(np.int64))


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: install fdr_frames with the extra `plot`.") from None
    return matplotlib.pyplot


def axes(ax: Axes | None) -> Axes:
    return ax or pyplot().subplots(layout="constrained", subplot_kw={"label": _OURS})[1]


def finish(ax: Axes, corner: Literal["best", "upper left"] = "best", **properties: Any) -> Axes:
    """Label the axes. A short legend goes in `corner`, and a long one beside them."""
    ax.set(**properties)
    entries = len(ax.get_legend_handles_labels()[0])
    if entries > _MOST_INSIDE:
        _put_legend_beside(ax, 1 + (entries - 1) // 20)
    elif entries:
        ax.legend(fontsize="small", loc=corner)
    return ax


def _put_legend_beside(ax: Axes, columns: int) -> None:
    legend = ax.legend(fontsize="small", ncols=columns, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    width = legend.get_window_extent().width
    figure = ax.figure.figure
    if ax.get_label() == _OURS:
        figure.set_figwidth(figure.get_figwidth() + width / figure.dpi)
    elif figure.get_layout_engine() is None:  # nothing else will make room
        left, bottom, across, up = ax.get_position().bounds
        ax.set_position((left, bottom, across * max(1 - width / ax.bbox.width, 0.5), up))
