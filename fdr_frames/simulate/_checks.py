"""Checks of the simulator's arguments."""

import numpy as np

from fdr_frames._errors import InputError

Seed = int | np.random.Generator


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that `rng` is, or seeds."""
    if isinstance(rng, np.random.Generator):
        return rng
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return np.random.default_rng(rng)
    raise InputError(f"rng must be a seed (a whole number, 0 or more) or a numpy Generator; got {rng!r}.")
