"""The order in which reports and plots show labels."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.column import Codes, Column, joint_codes
from fdr_frames._columns.encodings import one_array
from fdr_frames._columns.patterns import is_whole
from fdr_frames._columns.text import PLAIN, without
from fdr_frames._engine.kernels.arrays import Floats, Ints, renumber, some_row_of_each


def in_order_of_labels(keys: Sequence[Column], rows: Ints | None = None) -> Ints:
    """Return the order in which these keys put all their rows, or some.

    Categories keep their order. Text that spells a number comes first, by its value, and a missing label comes last.
    """
    return np.lexsort([ranks for key in reversed(keys) for ranks in reversed(_ranks(key, rows))])


def codes_in_order(keys: Sequence[Column]) -> Codes:
    """Number the distinct rows of some keys in that order."""
    joint = joint_codes(keys)
    codes, used = renumber(joint.codes, joint.count)
    rows = some_row_of_each(codes, len(used))
    order = in_order_of_labels(keys, rows)
    labels = joint.labels()
    return Codes(order.argsort()[codes], len(used), [labels[code] for code in used[order].tolist()].copy)


def _ranks(key: Column, rows: Ints | None) -> list[Floats]:
    """Return what to sort by, the most important first. NaN sorts last."""
    categories = key.categories
    if categories is None and key.has_ordered_categories and (array := one_array(key.data)).type.ordered:
        categories = array.dictionary.to_pylist()
    key = key if rows is None else key.take(rows)
    if categories is not None:
        codes, _, labels = key.codes()
        places = {category: place for place, category in enumerate(categories)}
        return [np.array([places.get(label, np.nan) for label in labels()], np.float64)[codes]]
    as_text = key.sortable(as_text=True)
    if (text := key.text()) is None:
        return [as_text]
    is_word = pc.invert(is_whole(text, PLAIN))
    return [Column(key.name, without(text, is_word).cast(pa.float64())).numbers(), as_text]
