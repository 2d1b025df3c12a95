"""Correlated noise. Every test's noise is standard normal, so the null p-values stay uniform."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdr_frames._arguments import check_number, check_whole, settle
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._errors import InputError


@dataclass(frozen=True)
class Equicorrelated:
    """Correlation `rho` between every two tests, or only inside each run of `block` tests."""

    rho: float
    block: int | None = None

    def __post_init__(self) -> None:
        check_number("rho", self.rho, 0, 1, "[]")
        if self.block is not None:
            check_whole("block", self.block, 1)

    def _correlate(self, white: Floats, random: np.random.Generator) -> Floats:
        shared = random.standard_normal((*white.shape[:-1], 1))
        return np.asarray(np.sqrt(self.rho) * shared + np.sqrt(1 - self.rho) * white)


@dataclass(frozen=True)
class AR1:
    """Correlation `rho ** abs(i - j)` between tests i and j, or only inside each run of `block` tests."""

    rho: float
    block: int | None = None

    def __post_init__(self) -> None:
        check_number("rho", self.rho, -1, 1, "[]")
        if self.block is not None:
            check_whole("block", self.block, 1)

    def _correlate(self, white: Floats, random: np.random.Generator) -> Floats:
        from scipy.signal import lfilter

        white[..., 1:] *= np.sqrt(1 - self.rho**2)
        return np.asarray(lfilter([1.0], [1.0, -self.rho], white))


@dataclass(frozen=True)
class Blocks:
    """Independent runs of tests, each with this `correlation` matrix, such as `np.corrcoef` of real genes."""

    correlation: Sequence[Sequence[float]] | Floats

    def __post_init__(self) -> None:
        try:
            matrix = np.asarray(self.correlation, float)
        except (TypeError, ValueError):
            raise InputError("correlation must be a square matrix of numbers.") from None
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"correlation must be a square matrix; got the shape {matrix.shape}.")
        if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1) and np.isfinite(matrix).all()):
            raise InputError("correlation must be symmetric, with 1 on its diagonal and no missing value.")
        if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-6 * len(matrix):
            raise InputError(
                f"No variables have this correlation matrix: it has the eigenvalue {least:.3g}. Weaken its entries."
            )
        settle(self, correlation=tuple(map(tuple, matrix.tolist())))

    @property
    def block(self) -> int:
        """The number of tests in a run."""
        return len(self.correlation)

    def _correlate(self, white: Floats, random: np.random.Generator) -> Floats:
        # The symmetric root is unique, so a seed gives the same study on every platform, and it allows singularity.
        values, vectors = np.linalg.eigh(np.asarray(self.correlation))
        return np.asarray(white @ ((vectors * np.sqrt(values.clip(0))) @ vectors.T))


Noise = Equicorrelated | AR1 | Blocks


def draw_noise(noise: object, replicates: int, n: int, random: np.random.Generator) -> Floats:
    """Return a row of `n` values for each replicate. The last block may be short."""
    if noise is None:
        return random.standard_normal((replicates, n))
    if not isinstance(noise, Noise):
        raise InputError(
            f"noise must be None, simulate.Equicorrelated(rho), simulate.AR1(rho) or simulate.Blocks(matrix); "
            f"got {noise!r}."
        )
    block = noise.block if isinstance(noise, Blocks) else min(int(noise.block or n), n)
    white = random.standard_normal((replicates * -(-n // block), block))
    return noise._correlate(white, random).reshape(replicates, -1)[:, :n]
