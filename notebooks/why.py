"""Draw docs/images/why.png: power and FDR in the example study, with and without its groups."""

from pathlib import Path

import common
import matplotlib.pyplot as plt
import pandas as pd

from fdr_frames import simulate

REPLICATES = 100
PROCEDURES = {
    'df.fdr.bh("pval")': simulate.verb("bh", p="pval"),
    'df.fdr.gmk("pval", group="cohort")': simulate.verb("gmk", p="pval", group="cohort"),
}


def main():
    common.setup()
    studies = [simulate.example_study(rng=seed).assign(replicate=seed) for seed in range(REPLICATES)]
    table = simulate.evaluate(pd.concat(studies, ignore_index=True), PROCEDURES, alpha=[0.01, 0.025, 0.05, 0.075, 0.1])
    print(table.round(4).to_string(index=False))

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
    target = "target false discovery rate"
    common.curves(left, table, "alpha", "power", xlabel=target, ylabel="signals found", ylim=(0, 0.75))
    common.curves(right, table, "alpha", "fdr", xlabel=target, ylabel="discoveries that are false", ylim=(0, 0.11))
    right.plot([0, 0.105], [0, 0.105], color="0.8", linewidth=5, zorder=0)
    right.text(0.06, 0.064, "grey: the target", color="0.35", ha="right")
    left.set_title("More of the real signals")
    right.set_title("within the same error rate")
    for row in table[table["alpha"] == 0.05].itertuples():
        left.annotate(f"{row.power:.0%}", (0.05, row.power), (0, 8), textcoords="offset points", ha="center")
    for ax in (left, right):
        ax.set_xlim(0, 0.105)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:.0%}")
    left.legend(loc="lower right", frameon=False, reverse=True, prop={"family": "monospace", "size": 9})
    path = Path(__file__).resolve().parents[1] / "docs" / "images" / "why.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
