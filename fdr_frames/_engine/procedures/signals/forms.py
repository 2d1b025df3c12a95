"""Which terms a family gets, and what is assumed of each before any data.

A term moves three contrasts: the share of signals, their strength, and the lean of the nulls towards p = 1.
"""

import itertools
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.procedures.signals.cells import Cells

# The first guess at the variance of each contrast's coefficients.
_CURVE = (5, 0.25, 0.5)
_GROUP_CURVE = (0.9, 0.075, 0.15)
_PAIR = (3, 0.25, 0.5)
_MOST_WAVES = 12
_GROUP_WAVES = 4
_PAIR_WAVES = 3
_GROUP_TESTS, _GROUP_SHARE = 200, 0.01  # a group with this many tests, and this share of them, bends the curves
_PAIR_TESTS = 1000
_MOST_PAIRED = 4
_PAIR_BINS = 12


class Prior(NamedTuple):
    """What the procedures assume differently."""

    decay: float = 1.25  # the k-th wave of a curve has a prior standard deviation in proportion to k^-decay
    log_odds: float = 1.5  # that a family's only term matters; of several, each is less likely to
    doubt_of_curves: float = 0  # taken off those log odds for a term along covariates
    labels: tuple[float, float, float] = (3, 0.25, 0.5)  # the first guess at the variances of their effects
    label_scale: float = 1  # multiplies those


class Form(NamedTuple):
    """A term has coefficients for each family or, given a column of labels, for each of its levels."""

    wanted: Bools  # the cells that have the term
    label: int | None
    covariates: tuple[int, ...]  # along none, one or two of which it varies
    basis: Floats  # bins x coefficients. Along covariates, the first is a constant
    variance: tuple[float, float, float]
    scale: float = 1  # multiplies the variance, and its bounds

    def key(self, cells: Cells) -> Ints:
        return cells.family if self.label is None else cells.labels[self.label]

    def bins(self, cells: Cells) -> Ints | int:
        if len(self.covariates) < 2:
            return cells.bins[self.covariates[0]] if self.covariates else 0
        first, second = (cells.bins[j].astype(np.uint16) * _PAIR_BINS // cells.n_bins for j in self.covariates)
        return first * (_PAIR_BINS + 1) + second


def contrasts(shift: Floats) -> Floats:
    """Return components x contrasts: what a unit of each contrast adds to each component's log weight."""
    return np.stack([shift > 0, (shift > 0) * (np.minimum(shift, 5) - 2.5), shift < 0], axis=-1)


def main_forms(cells: Cells, size: Floats, prior: Prior) -> list[Form]:
    """Return an effect for each column of labels, a curve for each covariate, and each large group's bend of it.

    A column that is constant in a family has no term there.
    """
    varies = cells.varies
    group = cells.labels[0]
    least = np.maximum(_GROUP_TESTS, _GROUP_SHARE * np.bincount(cells.family, size))
    large = varies(group) & (np.bincount(group, size)[group] >= least[cells.family])
    waves = int(np.clip(cells.n_bins**0.6, 2, _MOST_WAVES))
    flat = np.ones((1, 1))
    forms = [Form(varies(each), j, (), flat, prior.labels, prior.label_scale) for j, each in enumerate(cells.labels)]
    for j, bins in enumerate(cells.bins):
        basis = partial(_waves, cells.n_bins, decay=prior.decay, missing=bool((bins == cells.n_bins).any()))
        forms += [
            Form(varies(bins), None, (j,), basis(waves), _CURVE),
            Form(varies(bins) & large, 0, (j,), basis(min(waves, _GROUP_WAVES)), _GROUP_CURVE),
        ]
    return [form for form in forms if form.wanted.any()]


def pair_forms(cells: Cells, size: Floats, prior: Prior, evidence: dict[int, Floats]) -> list[Form]:
    """Return a surface for each pair of the few covariates that matter most, given each one's log Bayes factor."""
    if len(evidence) < 2:
        return []
    ranked = np.sort([*evidence.values()], axis=0)[::-1]
    bar = np.maximum(ranked[_MOST_PAIRED], 0) if len(ranked) > _MOST_PAIRED else 0
    # The margin keeps rounding from choosing between two copies of one covariate.
    chosen = {j: (each > bar + 1e-3) & (np.bincount(cells.family, size) >= _PAIR_TESTS) for j, each in evidence.items()}
    waves = _waves(_PAIR_BINS, _PAIR_WAVES, prior.decay, missing=False)[:, 1:]
    basis = np.pad(np.kron(waves, waves), ((0, 0), (1, 0)), constant_values=1)
    pairs = [(i, j) for i, j in itertools.combinations(chosen, 2) if (chosen[i] & chosen[j]).any()]
    return [Form((chosen[i] & chosen[j])[cells.family], None, (i, j), basis, _PAIR) for i, j in pairs]


@cache
def _waves(n_bins: int, count: int, decay: float, missing: bool) -> Floats:
    """Return bins x coefficients: a constant, cosines of falling height, and perhaps a flag for missing values."""
    k = np.arange(count + 1)
    basis = np.zeros((n_bins + 1, count + 1 + missing))
    basis[:-1, k] = np.cos(np.outer(np.arange(n_bins) + 0.5, k) * (np.pi / n_bins)) / np.maximum(k, 1) ** decay
    basis[-1, 0] = basis[-1, count + 1 :] = 1
    return basis
