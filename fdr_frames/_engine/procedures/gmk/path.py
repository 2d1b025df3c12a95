"""Unmask the tests, least promising first, and follow the estimated FDP.

The FDR is controlled whatever the model, as long as the order never sees the side of a masked test. So a model
is built from `Masked`, which holds no sides, and learns a side only through `reveal`, once it is unmasked.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fdr_frames._engine import parallel
from fdr_frames._engine.arrays import Array, Bools, Floats, Ints, at, count_at_most, running_minimum_from_end
from fdr_frames._engine.procedures.gmk.masking import Mask
from fdr_frames._engine.sorting import dense_ranks

_PLACE = np.uint64(2**32 - 1)  # a sort key is a score in the high half and a place in the low half
_UNMASKED = _PLACE << np.uint64(32)


@dataclass(frozen=True)
class Masked:
    """All that a model may know at the start. Each family is sorted by u; a place indexes the flattened arrays."""

    mask: Mask
    u: Floats
    count: Ints  # how many of each family start masked, as a column vector
    cell: Ints  # a cell is the tests of one family, group and covariate bin
    family_of_cell: Ints
    group_of_cell: Ints  # numbered through all the families
    bin_of_cell: Ints
    n_bins: int


class Model(Protocol):
    def reveal(self, places: Ints, knockoff: Bools) -> None:
        """Learn the sides of tests that have just been unmasked."""

    def refit(self, masked: Ints) -> Ints:
        """Fit to what is known. Given how many are masked in each family, return how many to leave for next time."""

    def scores(self, places: Ints) -> Array:
        """Return floats, or whole numbers below 2^32 - 1. The greatest goes first; in a cell they rise with u."""

    def local_fdr(self, knockoff: Bools) -> Floats:
        """Fit once more, when all are unmasked, and return every test's local FDR."""


class Path(NamedTuple):
    """The places in reverse order of unmasking, and for each whether it is the last of a step."""

    places: Ints
    ends: Bools


def order_by_u(masked: Masked) -> Path:
    """With one cell in a family, every model unmasks by u alone."""
    ends = np.ones(masked.u.shape, bool)
    ends[:, :-1] = masked.u[:, 1:] != masked.u[:, :-1]
    return Path(np.arange(masked.u.size).reshape(masked.u.shape), ends)


def unmask(masked: Masked, knockoff: Bools, model: Model) -> Path:
    """Rank the masked tests, unmask the worst, refit and repeat. Equal score and u go together."""
    path = Path(np.arange(masked.u.size).reshape(masked.u.shape), np.ones(masked.u.shape, bool))
    u, sides, left = masked.u.reshape(-1), knockoff.reshape(-1), masked.count
    while left.any():
        keep = model.refit(left)
        keys = _sorted_keys(model, path.places[:, : left.max()], left)
        # Move the cut down to the start of its step: the first key with the same score and u.
        cut = at(keys, np.minimum(keep, keys.shape[-1] - 1))
        below = np.nextafter(u[np.minimum(cut & _PLACE, u.size - 1)], -1)
        same_u = _first_places(masked) + count_at_most(masked.u, below).astype(np.uint64)
        first = (cut & _UNMASKED) | same_u
        keep = np.where((left > 0) & (first > 0), count_at_most(keys, first - np.uint64(1)), 0)

        def record(part: slice, keys: Ints = keys, left: Ints = left) -> None:
            live = True if len(keys) == 1 else np.arange(part.start, part.stop) < left
            np.copyto(path.places[:, part], (keys[:, part] & _PLACE).view(np.int64), where=live)

        parallel.each_slice(record, keys.shape[-1])
        going = slice(int(keep.min()), keys.shape[-1])
        columns = np.arange(going.start, going.stop)
        now = (columns >= keep) & (columns < left)
        places = path.places[:, going]
        same_score = (keys[:, going][:, 1:] ^ keys[:, going][:, :-1]) <= _PLACE
        family, column = np.nonzero(same_score & now[:, :-1] & now[:, 1:])
        path.ends[family, going.start + column] = u[places[family, column]] != u[places[family, column + 1]]
        model.reveal(places[now], sides[places[now]])
        left = keep
    return path


def _first_places(masked: Masked) -> Ints:
    families, m = masked.u.shape
    return (m * np.arange(families, dtype=np.uint64))[:, None]


def _sorted_keys(model: Model, places: Ints, left: Ints) -> Ints:
    """Sort by score and then by place, which is by u. Columns from `left` on are unmasked, and stay last."""
    scores = parallel.elementwise(model.scores, places)
    if scores.dtype.kind == "f":
        scores = dense_ranks(scores)
    keys = scores.view(np.uint64)

    def pack(part: slice) -> None:
        keys[:, part] <<= np.uint64(32)
        keys[:, part] |= places[:, part].view(np.uint64)

    parallel.each_slice(pack, keys.shape[-1])
    if len(keys) > 1:
        keys[np.arange(keys.shape[-1]) >= left] = _UNMASKED
    parallel.sort_in_place(keys)
    return keys


class Trace(NamedTuple):
    """Along a path: each test's q-value, and the estimated FDP and the candidates just before it is unmasked."""

    q: Floats
    fdp: Floats
    candidates: Ints


def trace(path: Path, knockoff: Bools, masked: Masked) -> Trace:
    """FDP = (1 + masked knockoffs) / (s max(masked candidates, 1)). A candidate's q is the least while it is masked."""
    sides = knockoff.reshape(-1)
    knockoff = parallel.elementwise(lambda places: sides[places], path.places)
    candidates = np.cumsum(~knockoff, axis=-1)
    fdp = np.empty(knockoff.shape)

    def estimate(part: slice) -> None:
        total, count = np.arange(part.start + 1, part.stop + 1), candidates[:, part]
        value = (1 + total - count) / (masked.mask.stretch * np.maximum(count, 1))
        fdp[:, part] = np.where(path.ends[:, part] & (total <= masked.count), value, np.inf)

    parallel.each_slice(estimate, knockoff.shape[-1])
    least = running_minimum_from_end(fdp)
    return Trace(
        parallel.elementwise(lambda q, side: np.where(side, 1, np.minimum(q, 1)), least, knockoff), fdp, candidates
    )
