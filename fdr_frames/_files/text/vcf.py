"""GWAS-VCF (Lyon and others, 2021): a table with tabs, whose last columns each pack one study's statistics."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._errors import InputError
from fdr_frames._files.text.layout import DataRows

FORMAT = 8  # the position of the column that lists each row's keys, such as ES:SE:LP
_P_KEY = "LP"


class Packed(NamedTuple):
    """One key's values in a study's column."""

    position: int
    key: str

    def column(self, rows: DataRows) -> pa.Array:
        """Return the values; a row may order its keys in its own way, lack some, and leave out its last values."""
        formats = rows.columns[FORMAT].fill_null("").dictionary_encode()
        keys = [each.split(":") for each in formats.dictionary.to_pylist()]
        places = np.array([[*each, self.key].index(self.key) for each in keys], np.int64)[np.asarray(formats.indices)]
        values = pc.split_pattern(rows.columns[self.position].fill_null(""), ":")
        offsets = np.asarray(values.offsets)
        return values.values.take(pa.array(offsets[:-1] + places, mask=places >= np.diff(offsets)))


def holds_studies(headings: Sequence[str]) -> bool:
    """Whether these are a VCF's headings, and not those of a table in which its keys are already unpacked."""
    is_vcf = len(headings) > FORMAT + 1 and (headings[0].lstrip("#"), headings[FORMAT]) == ("CHROM", "FORMAT")
    return is_vcf and {_P_KEY, f"{headings[FORMAT + 1]} {_P_KEY}"}.isdisjoint(headings)


def unpacked(headings: Sequence[str], formats: Iterable[str]) -> dict[Packed, str]:
    """Return the columns to add, and their headings. Genotypes, which have no p-value, stay packed."""
    keys = dict.fromkeys(key for each in formats for key in each.split(":") if key not in ("", "."))
    studies = range(FORMAT + 1, len(headings)) if _P_KEY in keys else range(0)
    return {
        Packed(at, key): key if len(studies) == 1 and key not in headings else f"{headings[at]} {key}"
        for at in studies
        for key in keys
    }


def check(rows: DataRows, packed: Iterable[Packed]) -> None:
    """Refuse a row whose values can't be matched to its keys, or that has a p-value for each of several alleles."""
    for each in (each for each in packed if each.key == _P_KEY):
        is_long = pc.greater(*(pc.count_substring(rows.columns[at], ":") for at in (each.position, FORMAT)))
        if (row := pc.index(is_long, True).as_py()) >= 0:
            raise InputError(f"Line {rows.lines[row]} has more values for a study than FORMAT has keys. Correct it.")
        if (row := pc.index(pc.match_substring(each.column(rows), ","), True).as_py()) >= 0:
            raise InputError(
                f"Line {rows.lines[row]} has several values of {_P_KEY}, one for each allele. A row is one test, so "
                "split such rows first, as `bcftools norm -m-` does."
            )
