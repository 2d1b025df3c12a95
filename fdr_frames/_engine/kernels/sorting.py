"""A stable argsort that is several times faster than numpy's.

`np.sort` beats `np.argsort` by far. So the leading bits of each value and its position are packed into one
integer, those are sorted, and the few runs whose leading bits tie are repaired afterwards.
"""

from typing import NamedTuple

import numpy as np

from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Ints, run_starts
from fdr_frames._engine.kernels.fastest_sort import sort_in_place

_WORTH_PACKING = 1024


class Sorted(NamedTuple):
    """Rows in rising order. `origin` is the place of each value in the flattened input."""

    values: Array
    origin: Ints

    def arrange(self, other: Array) -> Array:
        """Put another array of the input's shape in the sorted order."""
        return parallel.gather(other, self.origin)

    def restore(self, ordered: Array) -> Array:
        """Put an array that is in the sorted order back in the input's."""
        out = np.empty(ordered.size, ordered.dtype)

        def scatter(part: slice) -> None:
            out[self.origin[:, part]] = ordered[:, part]

        parallel.each_slice(scatter, ordered.shape[-1])
        return out.reshape(ordered.shape)

    def mid_ranks(self) -> Array:
        tied, run = runs_of(self.values[:, 1:] == self.values[:, :-1])
        ranks = np.arange(float(self.values.size)).reshape(self.values.shape)
        if len(ranks) > 1:
            ranks -= ranks[:, :1]
        flat = ranks.reshape(-1)
        flat[tied] = (np.bincount(run, flat[tied]) / np.maximum(np.bincount(run), 1))[run]
        return self.restore(ranks)


def sort(values: Array, stable: bool = True) -> Sorted:
    """Sort each row of floats (no NaN) or integers. If `stable`, equal values keep their order."""
    families, m = values.shape
    flat = np.ascontiguousarray(values).reshape(-1)
    if values.size < _WORTH_PACKING:
        origin = values.argsort(axis=-1, kind="stable") + m * np.arange(families)[:, None]
        return Sorted(flat[origin], origin)
    for step in (1,) if stable else (1, -1):
        if _is_sorted(values[:, ::step]):
            origin = np.arange(flat.size).reshape(families, m)[:, ::step]
            return Sorted(parallel.elementwise(np.copy, values[:, ::step]), origin)

    bounds = parallel.extremes(values)
    signed = bool(bounds[0] < 0)
    low, high = _as_integers(bounds, signed)
    place_bits = (flat.size - 1).bit_length()
    dropped = max(0, (int(high) - int(low)).bit_length() + place_bits - 64)
    keys = np.empty(flat.size, np.uint64)

    def pack(part: slice) -> None:
        key = keys[part]
        np.subtract(_as_integers(flat[part], signed), low, out=key.view(np.int64))
        key >>= dropped
        key <<= place_bits
        key |= np.arange(part.start, part.stop, dtype=np.uint64)

    parallel.each_slice(pack, flat.size)
    rows = keys.reshape(families, m)
    sort_in_place(rows)
    origin = keys.view(np.int64)
    ordered = np.empty_like(flat)
    whole_in_key = not dropped and not signed and flat.itemsize == 8
    same_lead = np.zeros(flat.size if dropped else 0, bool)  # as the next key
    next_keys = np.append(keys[parallel.SLICE :: parallel.SLICE], ~keys[-1])  # before other threads unpack them

    def unpack(part: slice) -> None:
        key = keys[part]
        if dropped:
            np.less(key[1:] ^ key[:-1], 1 << place_bits, out=same_lead[part][:-1])
            same_lead[part.stop - 1] = key[-1] ^ next_keys[part.start // parallel.SLICE] < 1 << place_bits
        if whole_in_key:  # which spares a gather from all over memory
            np.add((key >> place_bits).view(np.int64), low, out=ordered[part].view(np.int64))
        origin[part] &= (1 << place_bits) - 1
        if not whole_in_key:
            flat.take(origin[part], out=ordered[part], mode="wrap")

    parallel.each_slice(unpack, flat.size)
    result = Sorted(ordered.reshape(families, m), origin.reshape(families, m))
    if dropped and same_lead.any() and not _is_sorted(result.values):
        members, run = runs_of(same_lead.reshape(families, m)[:, :-1])
        rest = (_as_integers(ordered[members], signed) - low) & ((1 << dropped) - 1)
        moved = members[sort((run << dropped | rest)[None]).origin[0]]
        ordered[members] = ordered[moved]
        origin[members] = origin[moved]
    return result


def sort_codes(codes: Ints) -> Sorted:
    """Sort one row of codes, stably. numpy does that by radix for those of one or two bytes."""
    if codes.itemsize > 2:
        return sort(codes[None])
    origin = codes.argsort(kind="stable")[None]
    return Sorted(parallel.gather(codes, origin), origin)


def runs_of(linked: Bools) -> tuple[Ints, Ints]:
    """Return the flat places of the values that are linked to a neighbour, and the run that each is in.

    `linked[:, j]` says that columns j and j + 1 belong together.
    """
    links = np.flatnonzero(linked)
    if len(linked) > 1:
        links += links // linked.shape[-1]
    starts_run = np.diff(links, prepend=-2) > 1
    run = np.cumsum(starts_run)
    starts = np.flatnonzero(starts_run)
    return np.insert(links + 1, starts, links[starts]), np.insert(run, starts, run[starts])


def dense_ranks(values: Array) -> Ints:
    """Number the distinct values of each row 0, 1, ... in rising order."""
    ordered = sort(values)
    return ordered.restore(np.cumsum(run_starts(ordered.values), axis=-1) - 1)


def mid_ranks(values: Array) -> Array:
    """Return each value's rank in its row, from 0; equal values share the mean of their ranks."""
    return sort(values, stable=False).mid_ranks()


def _as_integers(values: Array, signed: bool) -> Ints:
    """Return int64 in the same order as `values`. Floats from 0 up order as their bits do."""
    if values.dtype.kind != "f":
        return values.astype(np.int64, copy=False)
    bits: Ints = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # -0.0 + 0.0 is 0.0
    return bits ^ ((bits >> 63) & np.iinfo(np.int64).max) if signed else bits


def _is_sorted(values: Array) -> bool:
    later = values[:, 1:]
    earlier = values[:, :-1]
    if any((later[:1, end] < earlier[:1, end]).any() for end in (slice(64), slice(-parallel.SLICE, None))):
        return False
    return not any(parallel.each_slice(lambda part: (later[:, part] < earlier[:, part]).any(), later.shape[-1]))
