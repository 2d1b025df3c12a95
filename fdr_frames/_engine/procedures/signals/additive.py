"""z is a mixture of unit normals, and the log weights of its components add up over covariates and labels.

    log weight of component k in a cell = a_k + sum over terms and contrasts of (term's value) (contrast's entry k)

The weights are then scaled to sum to 1. The model sees only counts of tests in categories of p, and each component's
chance of each category, so it serves masked p-values and whole ones alike. Each family has a fit of its own.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.signals.cells import Cells, Counts
from fdr_frames._engine.procedures.signals.forms import Prior, contrasts, main_forms, pair_forms
from fdr_frames._engine.procedures.signals.terms import CONTRASTS, LONGEST_STEP, NewtonStep, Term, diagonal

SHIFTS = (-1, 0, 1, 2, 3, 4.5, 7)
CELLS_AT_ONCE = 2048  # a few numbers for each of them and each category stay in the cache
_START_TESTS = 2.0
_POOLED_ROUNDS = 10
_ROUNDS_WITHOUT_PAIRS = 4
_PULL_TO_ONE = 0.5  # on the length of a term's step, lest one that is next to nothing be blown up
_DAMPING = 0.3  # of the intercepts' steps, along which neighbouring components are hard to tell apart


def starting_weights(shift: Floats) -> Floats:
    """Return the weights before any data. Few nulls lean: while masked, a shift of -1 looks just like one of 1."""
    weights = np.select([shift == 0, shift < 0], [14, 0.15], 1)
    return np.asarray(weights / weights.sum())


def pooled_weights(cells: Cells, counts: Counts, chance: Floats, shift: Floats) -> Floats:
    """Return families x components: rough weights by EM, with no regard to covariates or labels."""
    families = cells.family[-1] + 1
    start = starting_weights(shift)
    kind = cells.family[counts.cell] * len(chance) + counts.category
    table = np.bincount(kind, counts.number, families * len(chance)).reshape(families, -1)
    return by_em(np.tile(start, (families, 1)), table, chance, _START_TESTS * start, _POOLED_ROUNDS)


def by_em(weights: Floats, table: Array, chance: Floats, pseudo_tests: Floats, rounds: int) -> Floats:
    """Improve sets x components weights, given sets x categories counts and each component's pseudo-tests."""
    for _ in range(rounds):
        weights = weights * ((table / (weights @ chance.T)) @ chance) + pseudo_tests
        weights /= weights.sum(axis=-1, keepdims=True)
    return weights


class AdditiveModel:
    """Penalised maximum likelihood by Fisher scoring.

    In a round every term proposes its own Newton step, and one small system then gives the lengths of all the steps
    and the change of the intercepts. So correlated covariates share their work, and their order plays no part.
    The gradient is exact. The information, which costs far more, comes from a sample where the cells are many.

    Args:
        chance: categories x components.
        outcomes: the same for a few coarse categories, from which the expected information is worked out.
    """

    def __init__(
        self,
        cells: Cells,
        counts: Counts,
        shifts: Sequence[float],
        chance: Floats,
        outcomes: Floats,
        prior: Prior,
    ) -> None:
        shift = np.array(shifts, np.float64)
        self.cells = cells
        self.chance = chance
        self.outcomes = outcomes
        self.contrasts = contrasts(shift)
        self.prior = prior
        self.size = np.bincount(counts.cell, counts.number, len(cells.family)).astype(np.float64)
        self.sample, self.stands_for = cells.sample(counts, self.size)
        self.first_sampled = np.flatnonzero(np.diff(cells.family[self.sample], prepend=-1))
        self.terms = [Term(form, cells, self.sample) for form in main_forms(cells, self.size, prior)]
        # A priori the signals' intercepts move both singly and together, and the null's stays put.
        self.mean = np.log(starting_weights(shift))
        spread = np.select([shift == 0, shift < 0], [0.1, 1], 3)
        self.precision = np.linalg.inv(np.diag(spread**2) + 3**2 * np.outer(shift > 0, shift > 0))
        self.intercepts = np.log(pooled_weights(cells, counts, chance, shift))
        self.intercepts += (self.mean - self.intercepts)[:, [np.argmax(shift == 0)]]
        self.rounds = 0

    def weights(self, cells: Cells | slice) -> Floats:
        """Return components x cells, for any cells of these families, or for a slice of those that are fitted."""
        weights = self.intercepts.T.take(self.cells.family[cells] if isinstance(cells, slice) else cells.family, axis=1)
        if self.terms:
            weights += self.contrasts @ sum(term.values(cells) for term in self.terms)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=0)
        return weights

    def fit(self, counts: Counts, rounds: int | Ints, exposure: Callable[[Ints], Floats] | None = None) -> None:
        """Improve the fit, given counts in the order of their cells.

        `rounds` may differ between the families, once all have had the first five. `exposure` gives, for some cells,
        the share of their tests that can show each outcome.
        """
        for turn in range(np.max(rounds)):
            if self.rounds == _ROUNDS_WITHOUT_PAIRS:
                curves = {term.form.covariates[0]: term.evidence for term in self.terms if term.form.label is None}
                pairs = pair_forms(self.cells, self.size, self.prior, curves)
                self.terms += [Term(form, self.cells, self.sample) for form in pairs]
            self._step(*self._gradient(counts), self._information(exposure), np.reshape(turn < rounds, (-1, 1)))
            self.rounds += 1

    def _gradient(self, counts: Counts) -> tuple[Floats, Floats]:
        """Return the log likelihood's gradient: families x components, and contrasts x cells."""
        from scipy.sparse import coo_array

        by_contrast = np.empty((CONTRASTS, len(self.size)))

        def fill(part: slice) -> tuple[slice, Floats]:
            own = slice(*np.searchsorted(counts.cell, [part.start, part.stop]))
            weights = self.weights(part)
            cell = counts.cell[own] - part.start
            category = counts.category[own]
            mixture = np.einsum("ek,ek->e", weights.T.copy().take(cell, axis=0), self.chance.take(category, axis=0))
            ratio = coo_array((counts.number[own] / mixture, (cell, category)), (weights.shape[1], len(self.chance)))
            weights *= (ratio @ self.chance).T - self.size[part]
            by_contrast[:, part] = self.contrasts.T @ weights
            family = self.cells.family[part]
            return slice(family[0], family[-1] + 1), _sums(weights, np.flatnonzero(np.diff(family, prepend=-1)))

        by_family = np.zeros_like(self.intercepts)
        for families, sums in parallel.each_slice(fill, len(self.size), 8 * CELLS_AT_ONCE):
            by_family[families] += sums
        return by_family, by_contrast

    def _information(self, exposure: Callable[[Ints], Floats] | None) -> Floats:
        """Return components x components x the cells of the sample: Fisher's information on the log weights."""
        k = self.chance.shape[-1]
        sample = np.arange(len(self.size))[self.sample]
        weights = self.weights(self.sample if isinstance(self.sample, slice) else self.cells.take(sample))
        pairs = (self.outcomes[:, :, None] * self.outcomes[:, None, :]).reshape(-1, k * k)
        information = np.empty((k, k, len(sample)))

        def fill(part: slice) -> None:
            own = weights[:, part]
            second = (pairs.T @ ((exposure(sample[part]) if exposure else 1) / (self.outcomes @ own))).reshape(k, k, -1)
            second -= 1
            second *= own * self.stands_for[part]
            np.multiply(second, own[:, None], out=information[..., part])

        parallel.each_slice(fill, len(sample), CELLS_AT_ONCE, k)
        return information

    def _step(self, gradient: Floats, by_contrast: Floats, information: Floats, moves: Bools) -> None:
        k = len(information)
        first = self.first_sampled
        mixed = self.contrasts.T @ information
        within = (self.contrasts.T @ mixed.reshape(k, -1)).reshape(CONTRASTS, CONTRASTS, -1)
        by_cell = within.reshape(CONTRASTS**2, -1).T.copy()
        log_odds = self.prior.log_odds - np.log(np.maximum(sum(term.present for term in self.terms), 1))

        def propose(term: Term) -> NewtonStep:
            doubt = self.prior.doubt_of_curves if term.form.covariates else 0
            return term.newton_step(by_contrast, by_cell, log_odds - doubt)

        steps = parallel.each(propose, self.terms, len(self.size))

        # The unknowns of each family: a change for each intercept, then a length for each step.
        slope = np.empty((len(gradient), k + len(steps)))
        curvature = np.empty((*slope.shape, slope.shape[-1]))
        slope[:, :k] = gradient - (self.intercepts - self.mean) @ self.precision
        curvature[:, :k, :k] = _sums(information, first) + self.precision
        diagonal(curvature)[:, :k] += _DAMPING * (1 + np.abs(slope[:, :k]))
        if steps:
            values = np.array([step.values for step in steps])
            slope[:, k:] = np.transpose([step.slope for step in steps]) + _PULL_TO_ONE
            curvature[:, k:, :k] = _sums(np.einsum("jcn,kcn->jkn", values, mixed), first)
            curvature[:, :k, k:] = curvature[:, k:, :k].swapaxes(1, 2)
            pushed = np.einsum("cdn,jdn->jcn", within, values)
            curvature[:, k:, k:] = _sums(np.einsum("jcn,lcn->jln", values, pushed), first)
            diagonal(curvature)[:, k:] += np.transpose([step.curvature for step in steps]) + _PULL_TO_ONE
        change = np.linalg.solve(curvature, slope[..., None])[..., 0]
        change *= moves * LONGEST_STEP / np.maximum(np.abs(change).max(axis=-1, keepdims=True), LONGEST_STEP)

        self.intercepts += change[:, :k]
        for term, step, length in zip(self.terms, steps, change[:, k:].T, strict=True):
            term.move(step, length)
            if self.rounds:  # one step from 0 says little of a variance
                term.variance = np.where(moves, step.variance, term.variance)


def _sums(values: Floats, first: Ints) -> Floats:
    """Sum each family's cells, which are along the last axis, and put the families along the first."""
    return np.add.reduceat(values, first, axis=-1).transpose(-1, *range(values.ndim - 1))
