"""What the simulation notebooks share: their size, a sweep over one setting, and the look of their figures."""

import os
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from fdr_frames import FdrWarning, simulate

REDUCED = bool(os.environ.get("FDR_FRAMES_REDUCED"))
# Okabe and Ito's colours. Markers and dashes tell the lines apart without them.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#882255"]
MARKERS = "os^vDP*Xh"
DASHES = ["-", "--", "-.", ":"]
TITLES = {"fdr": "FDR", "power": "power", "relative_power": "relative power"}


def setup():
    """Set the style, and silence the advice that a few replicates in thousands would set off."""
    warnings.simplefilter("ignore", FdrWarning)
    plt.rcParams.update({"figure.dpi": 72, "axes.spines.top": False, "axes.spines.right": False})
    pd.set_option("display.max_rows", 100, "display.max_columns", 30, "display.width", 160)


def replicates(full):
    return max(2, full // 50) if REDUCED else full


def plain(name, **arguments):
    """Return a verb as its paper defines it: nothing is repaired or refused, and `gmk` has no guard."""
    return simulate.verb(name, check=False, **({"independent": True} if name == "gmk" else {}), **arguments)


def sweep(values, design, procedures, **options):
    """Evaluate the procedures on `design(x)` for each x. They may be a function of x too."""
    values = list(values)
    tables = [
        simulate.evaluate(design(x), procedures(x) if callable(procedures) else procedures, **options).assign(x=x)
        for x in ([values[0], values[-1]] if REDUCED else values)
    ]
    return pd.concat(tables, ignore_index=True)


def style(index):
    return {"color": COLOURS[index], "marker": MARKERS[index], "linestyle": DASHES[index % 4], "markersize": 5}


def curves(ax, table, x, y, **labels):
    """Draw a line for each procedure, with bars of two Monte Carlo standard errors."""
    for index, (name, rows) in enumerate(table.groupby("procedure", sort=False)):
        errors = 2 * rows[f"{y}_se"] if f"{y}_se" in rows else None
        ax.errorbar(rows[x], rows[y], errors, label=name, linewidth=1.2, elinewidth=0.7, **style(index))
    ax.set(**{"ylabel": TITLES.get(y, y), **labels})


def legend(figure):
    handles, names = figure.axes[0].get_legend_handles_labels()
    ncols = min(len(names), 5 if figure.get_figwidth() > 8 else 3)
    figure.legend(handles, names, loc="outside lower center", ncols=ncols, frameon=False, handlelength=3)


def panels(tables, xlabel, measures=("fdr", "relative_power"), x="x", level=None):
    """Draw a column for each titled table and a row for each measure. A grey line marks the target FDR."""
    size = (max(7, 3.4 * len(tables)), 2.8 * len(measures) + 0.6)
    figure, axes = plt.subplots(len(measures), len(tables), figsize=size, layout="constrained", squeeze=False)
    for column, (title, table) in zip(axes.T, tables.items(), strict=True):
        for ax, measure in zip(column, measures, strict=True):
            curves(ax, table, x, measure, xlabel=xlabel if isinstance(xlabel, str) else xlabel[title])
            if measure == "fdr":
                ends = [table[x].min(), table[x].max()]
                ax.plot(
                    ends,
                    ends if level is None else [level, level],
                    color="0.75",
                    linewidth=3,
                    zorder=0,
                    label="target FDR",
                )
        column[0].set_title(title, fontsize=11)
    legend(figure)
    plt.show()


def with_errors(table, measure, rows, columns="procedure", digits=3):
    """Lay one measure out as "value (standard error)"."""
    pairs = zip(table[measure], table[f"{measure}_se"], strict=True)
    text = table.assign(text=[f"{value:.{digits}f} ({error:.{digits}f})" for value, error in pairs])
    return text.pivot_table("text", rows, columns, aggfunc="first", sort=False)
