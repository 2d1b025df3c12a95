"""The order of ordered categories, of which each file or partition may list only some."""

from collections.abc import Hashable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._errors import InputError


def is_ordered(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) and kind.ordered)


def no_one_order(name: Hashable) -> InputError:
    return InputError(
        f"Column {name!r} holds different ordered categories in different files or parts, so it has no one order. "
        "List all the categories in each, or give the order as numbers."
    )


def one_order(lists: Iterable[Sequence[Hashable]]) -> list[Hashable] | None:
    """Return the only order that agrees with all these lists; None if there is none, or more than one."""
    sorter = TopologicalSorter[Hashable]()
    order = list[Hashable]()
    for each in lists:
        for category in each:
            sorter.add(category)
        for lower, higher in pairwise(each):
            sorter.add(higher, lower)
    try:
        sorter.prepare()
    except CycleError:
        return None
    while len(lowest := sorter.get_ready()) == 1:
        order += lowest
        sorter.done(*lowest)
    return None if lowest else order


def recoded(values: pa.DictionaryArray, categories: pa.Array) -> pa.DictionaryArray:
    """Return the same values as codes into `categories`."""
    codes = pc.index_in(values.dictionary, categories).take(values.indices)
    return pa.DictionaryArray.from_arrays(codes.cast(values.type.index_type), categories, ordered=True)
