"""Lists of top hits: tables that were filtered by p before they got here."""

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, run_ends

FEWEST = 20  # this many distinct values in the upper half of a list's range show that it was cut
_SURE = 100  # and this many show it whatever lies below
_HARMLESS = 1e-12  # no study is large enough for a cut below this to change a decision
_ENOUGH = 4 * _SURE + 1  # of a list's largest distinct values, to tell
_USUAL_CUTS = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.005, 0.01, 0.05, 0.1, 0.2])
_FEWEST_BELOW_A_USUAL_CUT = 10


def looks_cut(p: Floats) -> Bools:
    """Flag the families whose largest p is M < 0.5, with 20 distinct values above M/2.

    A whole list of strong signals can have as many by chance, but it thins out towards M: it has several times as
    many again above M/4. A cut list has about half as many again.
    """
    cut = np.zeros(len(p), bool)
    if p.shape[-1] < FEWEST or p[:, :64].max(axis=-1).min() >= 0.5:
        return cut
    largest = p.max(axis=-1)
    suspects = np.flatnonzero((largest > _HARMLESS) & (largest < 0.5))
    p = p[suspects]
    largest = largest[suspects, None]
    ordered = np.sort(p if len(p) != 1 else p[p > largest / 4][None], axis=-1)
    upper, both = ((run_ends(ordered) & (ordered > largest / k)).sum(axis=-1) for k in (2, 4))
    cut[suspects] = (upper >= FEWEST) & ((upper > _SURE) | (both < 3 * upper))
    return cut


def cut_families(p: Floats, fault: faults.Fault = faults.CUT_FAMILY) -> Finding:
    cut = looks_cut(p)
    return Finding(fault, cut, f"{p[cut.argmax()].max():.3g}" if cut.any() else "")


def all_selected_and_small(p: Floats, selected: Ints, tested: Bools) -> Finding:
    """A list of strong hits thins out as a whole list does. But it has no row that was not selected, and no large p."""
    largest = p[selected].max() if len(selected) == np.count_nonzero(tested) >= _FEWEST_BELOW_A_USUAL_CUT else 1
    return Finding(faults.TOP_HITS, np.array([largest <= _USUAL_CUTS[-1]]), f"{largest:.3g}")


def top_of(p: Floats) -> Floats:
    """Return enough of the largest distinct values for these checks. Those of several lists can be pooled."""
    if not p.size or p.flat[:64].max() >= 0.5:
        return np.unique(p.flat[:64])[-1:]
    largest = p.max()
    return np.array([largest]) if largest >= 0.5 else np.unique(p[p >= largest / 4])[-_ENOUGH:].copy()


def is_cut(top: Floats) -> bool:
    """Judge a whole table by `top_of` its p-values."""
    return len(top) >= _FEWEST_BELOW_A_USUAL_CUT and (_ends_at_a_usual_cut(top) or bool(looks_cut(top[None])[0]))


def _ends_at_a_usual_cut(top: Floats) -> bool:
    """A shorter list shows its cut if that is a round number c, which it runs right up to without thinning out."""
    largest = top[-1]
    if largest > _USUAL_CUTS[-1]:
        return False
    c = _USUAL_CUTS[np.searchsorted(_USUAL_CUTS, largest)]
    upper = np.count_nonzero(top > c / 2)
    both = np.count_nonzero(top > c / 4)
    return bool(upper >= _FEWEST_BELOW_A_USUAL_CUT and both < 3 * upper and largest > c * (1 - 2 / upper))
