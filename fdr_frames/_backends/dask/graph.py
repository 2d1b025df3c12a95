"""A task graph on the partitions of a frame.

It is a plain dictionary: `dask.delayed` copies its graph at each call, which takes minutes for 200 partitions.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import getitem
from typing import Any

Key = tuple[str, int]
# Inputs of jobs or replies, by their partition and job. Each comes with the stamp of the partition that it stems from.
Mail = dict[tuple[int, int], tuple[int, Any]]

_AT_A_TIME = 4


class Graph:
    """The tasks of the frame called `name`, which read the partitions `sources`."""

    def __init__(self, name: str, sources: list[Key]) -> None:
        self._name = name
        self.sources = sources
        self._tasks: dict[Key, object] = {}

    def add(self, name: str, function: Callable[..., Any], *arguments: Key | Sequence[Key] | int) -> Key:
        key = self._name.replace("-", f"-{name}-", 1), len(self._tasks)
        self._tasks[key] = function, *arguments
        return key

    def pick(self, name: str, keys: Sequence[Key], index: int) -> list[Key]:
        """Take one item of each result, so that only that item travels between workers."""
        return [self.add(name, getitem, key, index) for key in keys]

    def reduced(self, name: str, function: Callable[..., Any], keys: list[Key]) -> list[Key]:
        """Combine results a few at a time, until few are left, so that no task holds them all."""
        while len(keys) > _AT_A_TIME:
            keys = [self.add(name, function, keys[at : at + _AT_A_TIME]) for at in range(0, len(keys), _AT_A_TIME)]
        return keys

    def exchange(self, sent: Sequence[Key], by: int) -> list[Key]:
        """Deliver mail to the slot of its partition (`by=0`) or its job (1).

        It goes through a grid of hubs, so that n slots take about n^1.5 tasks, not n^2.
        """
        slots = len(sent)
        side = math.isqrt(slots - 1) + 1
        starts = range(0, slots, side)
        sort_out = partial(_sort_out, by, slots, side)
        outgoing = [self.add("send", sort_out, [bag], 0, side) for bag in sent]
        received = []
        for column, first in enumerate(starts):
            bags = self.pick("outbound", outgoing, column)
            hubs = [self.add("hub", sort_out, bags[row : row + side], first, 1) for row in starts]
            for slot in range(min(side, slots - first)):
                received.append(self.add("receive", united, self.pick("inbound", hubs, slot)))
        return received

    def ending_in(self, partitions: Sequence[Key]) -> dict[Key, object]:
        """Return all the tasks, with these as the frame's partitions."""
        return self._tasks | {(self._name, number): key for number, key in enumerate(partitions)}


def _sort_out(by: int, slots: int, side: int, bags: Sequence[Mail], first: int, width: int) -> list[Mail]:
    """Share mail among `side` bags, each for `width` slots from `first` on."""
    shared: list[Mail] = [{} for _ in range(side)]
    for address, letter in united(bags).items():
        shared[(address[by] % slots - first) // width][address] = letter
    return shared


def united(parts: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    return {key: value for part in parts for key, value in part.items()}
