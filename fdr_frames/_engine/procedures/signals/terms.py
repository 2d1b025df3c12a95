"""One term of the additive model, and its Newton step.

A priori a term either does not matter, or has normal coefficients, with a variance for each family and contrast that
is learned. Its fit is scaled by the chance that it matters, so a useless covariate costs next to nothing.
"""

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels.arrays import Floats, Ints
from fdr_frames._engine.procedures.signals.cells import Cells
from fdr_frames._engine.procedures.signals.forms import Form

CONTRASTS = 3
LONGEST_STEP = 1.5  # on the scale of log weights
_MOST_VARIANCE = np.array([30, 4, 4])
_CONSTANT_PRECISION = np.array([[0.1], [0.5], [1]])


class NewtonStep(NamedTuple):
    """A change to a term's coefficients, and what the fit needs in order to choose its length."""

    coefficients: Floats  # series x contrasts x coefficients
    values: Floats  # contrasts x the cells of the sample
    slope: Floats  # of the penalised likelihood along the step, in each family
    curvature: Floats  # of the penalty, likewise
    variance: Floats  # families x contrasts: a better guess


class Term:
    """The coefficients of each series, which is a family or a level of a label."""

    def __init__(self, form: Form, cells: Cells, sample: Ints | slice) -> None:
        from scipy.sparse import csc_array

        self.form = form
        basis = form.basis
        key = form.key(cells)
        families = cells.family[-1] + 1
        family_of_key = np.full(key.max() + 2, -1)
        family_of_key[key[form.wanted]] = cells.family[form.wanted]
        self.family = family_of_key[family_of_key >= 0]
        self.present = np.bincount(self.family, minlength=families) > 0
        # Any other key, seen or not, goes to one series more, whose values are 0.
        self.series = np.where(family_of_key >= 0, np.cumsum(family_of_key >= 0) - 1, len(self.family))
        self.place = self._places(cells)
        self.sampled = self.place[sample]
        shape = (len(self.family) + 1) * len(basis), len(self.sampled)
        self.adder = csc_array((np.ones(shape[1]), self.sampled, np.arange(shape[1] + 1)), shape)
        self.products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        # A curve's constant belongs to the intercepts. It is here only so that a step allows for their moving too.
        self.penalised = np.arange(basis.shape[-1]) >= bool(form.covariates)
        self.coefficients = np.zeros((len(self.family), CONTRASTS, basis.shape[-1]))
        self.table = self._tabulate(self.coefficients)
        self.guess = form.scale * np.array(form.variance)
        self.variance = np.tile(self.guess, (families, 1))
        self.evidence: Floats = np.zeros(families)  # the log Bayes factor that the term matters

    def _places(self, cells: Cells) -> Ints:
        series = self.series.take(self.form.key(cells), mode="clip")
        return np.asarray(series * len(self.form.basis) + self.form.bins(cells))

    def _tabulate(self, coefficients: Floats) -> Floats:
        """Return contrasts x series x bins."""
        table = np.zeros((CONTRASTS, len(coefficients) + 1, len(self.form.basis)))
        table[:, :-1] = coefficients.swapaxes(0, 1) @ self.form.basis.T
        return table

    def _by_family(self, values: Floats) -> Floats:
        return np.bincount(self.family, values, len(self.variance)).astype(np.float64)

    def values(self, cells: Cells | slice) -> Floats:
        """Return contrasts x cells, for any cells or for a slice of those that are fitted."""
        places = self.place[cells] if isinstance(cells, slice) else self._places(cells)
        return self.table.reshape(CONTRASTS, -1).take(places, axis=1)

    def newton_step(self, gradient: Floats, information: Floats, log_odds: Floats) -> NewtonStep:
        """Return the step that is best if no other term moves, given the gradients and the sample's information."""
        shape = self.coefficients.shape
        now = self.coefficients.reshape(len(self.family), -1)
        gradient, information = self._projected(gradient, information)
        precision = np.where(self.penalised, 1 / self.variance[self.family, :, None], _CONSTANT_PRECISION)
        score = gradient + _times(information, now)  # the gradient at 0
        diagonal(information)[:] += precision.reshape(now.shape)
        covariance, log_determinant = _inverted(information)
        if self.form.covariates:
            constants = slice(None, None, shape[-1])
            their_covariance, their_log_determinant = _inverted(information[:, constants, constants])
            score -= _times(information[..., constants], _times(their_covariance, score[:, constants]))
            log_determinant -= their_log_determinant
        best = _times(covariance, score)  # the coefficients, if the term matters

        # Laplace's approximation: what the best coefficients gain, less the room that they had to choose from.
        room = log_determinant - np.log(precision[..., self.penalised]).sum(axis=(1, 2))
        self.evidence = self._by_family(_dot(best, score) - room) / 2
        matters = (1 + np.tanh((self.evidence + log_odds) / 2)) / 2
        pull = precision.reshape(now.shape) * now + (1 - matters[self.family, None]) * score
        step = _times(covariance, gradient - pull).reshape(shape) * self.penalised
        table = self._tabulate(step)
        shortened = LONGEST_STEP / np.maximum(np.abs(table).max(axis=0).max(axis=-1, keepdims=True), LONGEST_STEP)
        step *= shortened[:-1, None]
        return NewtonStep(
            step,
            (table * shortened).reshape(CONTRASTS, -1).take(self.sampled, axis=1),
            self._by_family(_dot(step, gradient - pull)),
            self._by_family(_dot(step, precision * step)),
            self._variance(best.reshape(shape) ** 2, 1 - precision * diagonal(covariance).reshape(shape)),
        )

    def _projected(self, gradient: Floats, information: Floats) -> tuple[Floats, Floats]:
        """Return each series' gradient and information with respect to its coefficients."""
        series, (bins, width) = len(self.family), self.form.basis.shape
        gradient = np.array([np.bincount(self.place, each, self.table[0].size)[:-bins] for each in gradient])
        gradient = (gradient.reshape(-1, bins) @ self.form.basis).reshape(CONTRASTS, series, -1).swapaxes(0, 1)
        information = (self.adder @ information)[:-bins].reshape(series, bins, -1).swapaxes(1, 2)
        information = information.reshape(-1, bins) @ self.products
        information = information.reshape(series, CONTRASTS, CONTRASTS, width, width).swapaxes(2, 3)
        return gradient.reshape(series, -1), information.reshape(series, CONTRASTS * width, -1)

    def _variance(self, squares: Floats, freedom: Floats) -> Floats:
        """Return the sum of squares over the degrees of freedom (MacKay 1992), with the first guess as one more."""
        squares, freedom = (
            np.transpose([self._by_family(each) for each in np.einsum("scb,b->cs", values, self.penalised * 1.0)])
            for values in (squares, freedom)
        )
        return np.asarray(np.minimum((squares + self.guess) / (freedom + 1), self.form.scale * _MOST_VARIANCE))

    def move(self, step: NewtonStep, length: Floats) -> None:
        """Take the step, by each family's length."""
        self.coefficients += length[self.family, None, None] * step.coefficients
        self.table = self._tabulate(self.coefficients)


def diagonal(matrices: Floats) -> Floats:
    """Return a view of each matrix's diagonal."""
    return np.asarray(np.einsum("...ii->...i", matrices))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("si,si->s", first.reshape(len(first), -1), second.reshape(len(first), -1)))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("sij,sj->si", matrices, vectors))


def _inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the inverses of positive definite matrices, and the logarithms of their determinants."""
    if matrices.shape[-1] > 3:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
    # Labels have one of 3 x 3 for each level, and for those LAPACK is several times slower.
    (a, b, c), (_, d, e), (_, _, f) = np.ascontiguousarray(matrices.T)
    first = [d * f - e * e, c * e - b * f, b * e - c * d]
    across = b * c - a * e
    determinant = a * first[0] + b * first[1] + c * first[2]
    cofactors = np.array([first, [first[1], a * f - c * c, across], [first[2], across, a * d - b * b]])
    return (cofactors / determinant).T, np.log(determinant)
