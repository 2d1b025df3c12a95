"""What GMK warns of."""

import numpy as np

from fdr_frames._engine.checks.ties import has_spike, is_discrete
from fdr_frames._engine.core.stepping import bh_rejections
from fdr_frames._engine.core.tests import Context
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints, count_true

_MUCH, _LEAST_ROWS = 0.25, 10  # the guard is mentioned if it removes this share of the discoveries, and so many


def review_guard(by_mirror: Ints, found: Ints, context: Context) -> None:
    """Say where the guard against correlation has removed much."""
    removed = by_mirror - found
    if (much := (removed >= _MUCH * by_mirror) & (removed >= _LEAST_ROWS)).any():
        context.notes.add(
            "guard against correlation",
            much,
            f"gmk's guard against correlation kept {found[much][0]:,} of {by_mirror[much][0]:,} discoveries. Tests "
            "that share samples, a control or a batch can make the others by chance. Pass independent=True only if "
            "you know from the design, and not from these counts, that every test has data of its own.",
        )


def review_gmk(
    p: Floats, found: Ints, stretch: Floats, context: Context, by_bh: Array | None, *, on_lattice: bool, spread: bool
) -> None:
    """Warn of finding under half of what BH finds, with the likely cause. If that is given, `p` may be a sample."""
    alpha = context.alpha
    notes = context.notes
    if by_bh is None:
        most_by_bh = count_true(p <= alpha * (1 + count_true(p <= alpha)) / p.shape[-1])[:, 0]
        if (2 * found >= most_by_bh).all():
            return
        by_bh = bh_rejections(p, alpha, context.family_size)[0][:, 0]
    if not (poor := 2 * found < by_bh).any():
        return
    p = p[poor]
    floor = np.ceil(1 / (stretch[poor] * alpha) - 1e-9)
    ordered = np.sort(p, axis=-1)
    ones = (p == 1).sum(axis=-1)
    discrete = is_discrete(ordered)[:, 0] & (not on_lattice)
    tied = (np.diff(np.where(ordered > 0.9, ordered, np.nan), axis=-1) == 0).any(axis=-1)
    spike = discrete | has_spike(ordered)[:, 0]
    rounded = ~spike & tied & (not on_lattice and not spread)
    at_floor = ~spike & ~(rounded & (ones > 0)) & (floor > 1) & (by_bh[poor] < 3 * floor)
    causes = {
        "a spike of p-values at exactly 1, or many ties near it, as discrete tests give, counts as false discoveries. "
        "For counts use fisher(), binomial() or enrichment(), and else bh(); dropping those rows would void the "
        "guarantee": spike,
        "the p-values look rounded, which piles nulls up at 1. Pass digits= (PLINK prints 4), or denominator= "
        "for permutation p-values": rounded & ~at_floor,
        f"it cannot make fewer than 1/(stretch alpha) = {floor.max():.0f} discoveries, its floor. With so few "
        "signals use bh(), or a larger stretch with model='mixture'": at_floor,
        "a few p-values very near 1, by chance or because nulls lean that way, outweigh the smallest ones. "
        "Look at diagnose(), or use bh()": ~(spike | rounded | at_floor),
    }
    for index, (cause, families) in enumerate(causes.items()):
        notes.add(f"gmk below bh {index}", families, f"gmk found under half of what BH finds: {cause}.")
