"""GWAS-VCF (Lyon and others, 2021): a table with tabs, whose last columns each pack one study's statistics."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import InputError
from fdr_frames._files.text.splitting import Records

_FORMAT = 8  # the position of the column that lists each row's keys, such as ES:SE:LP
_P_KEY = "LP"


class Packed(NamedTuple):
    """One key's values in a study's column."""

    position: int
    key: str

    def column(self, records: Records) -> pa.Array:
        """Return the values; a row may order its keys in its own way, lack some, and leave out its last values."""
        formats = records.column(_FORMAT).dictionary_encode()
        keys = [each.split(":") for each in formats.dictionary.to_pylist()]
        rows = np.asarray(formats.indices)
        place = np.array([each.index(self.key) if self.key in each else len(each) for each in keys], np.int64)[rows]
        values = pc.split_pattern(records.column(self.position), ":")
        offsets = np.asarray(values.offsets)
        return values.values.take(pa.array(offsets[:-1] + place, mask=place >= np.diff(offsets))).fill_null("")


def holds_studies(headings: Sequence[str]) -> bool:
    return len(headings) > _FORMAT + 1 and (headings[0].lstrip("#"), headings[_FORMAT]) == ("CHROM", "FORMAT")


def formats_in(records: Records, fields: int) -> list[str]:
    """Return the distinct lists of keys, and refuse a row whose values can't be matched to its own."""
    formats = records.column(_FORMAT)
    distinct: list[str] = pc.unique(formats).to_pylist()
    if any(_P_KEY in each.split(":") for each in distinct):
        keys = np.asarray(pc.count_substring(formats, ":"))
        for position in range(_FORMAT + 1, fields):
            if (is_long := np.asarray(pc.count_substring(records.column(position), ":")) > keys).any():
                raise InputError(
                    f"Line {records.lines[is_long][0]} has more values for a study than its FORMAT has keys, "
                    "so they may be shifted. Correct the line."
                )
    return distinct


def formats_among(rows: Iterable[Sequence[str]]) -> list[str]:
    return [cells[_FORMAT] for cells in rows if len(cells) > _FORMAT]


def unpacked(headings: Sequence[str], formats: Iterable[str]) -> dict[Packed, str]:
    """Return the columns to add, and their headings. Genotypes, which have no p-value, stay packed."""
    keys = dict.fromkeys(key for each in formats for key in each.split(":") if key not in ("", "."))
    studies = range(_FORMAT + 1, len(headings)) if _P_KEY in keys else range(0)
    return {
        Packed(at, key): key if len(studies) == 1 and key not in headings else f"{headings[at]} {key}"
        for at in studies
        for key in keys
    }
