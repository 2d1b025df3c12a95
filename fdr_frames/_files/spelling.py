"""Values as text, for the formats that have no type for them."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.column import Column
from fdr_frames._columns.encodings import Arrow, is_interval, storage, without_encoding
from fdr_frames._errors import InputError

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def register_pandas_types() -> None:
    """Hand Arrow a period. Until then, it reads pandas' periods and intervals as the bare numbers that store them."""
    pa.array(pd.PeriodIndex([], freq="D").array)


def as_text(name: str, cells: Arrow) -> Arrow:
    cells = without_encoding(cells)
    stored = storage(cells).type
    is_single = is_interval(stored) or not pa.types.is_nested(stored)
    if isinstance(cells.type, pa.BaseExtensionType) and is_single:  # Arrow would write what stores a period or a UUID
        keys = Column(name, cells).codes()
        spellings = [None if label is None else str(label) for label in keys.labels()]
        return pa.array(spellings, pa.string()).take(keys.codes)
    if pa.types.is_duration(cells.type):  # Arrow would write a count of ticks, without their unit
        ticks = cells.cast(pa.int64())
        distinct = pc.unique(ticks).drop_null()
        spellings = [as_hours(each, _DIGITS[cells.type.unit]) for each in distinct.to_pylist()]
        return pa.array(spellings, pa.string()).take(pc.index_in(ticks, distinct))
    try:
        return cells.cast(pa.large_string())
    except pa.ArrowException:
        raise InputError(f"Column {name!r} holds {cells.type}, which is no text. Write parquet or Arrow.") from None


def as_hours(ticks: int, digits: int) -> str:
    """Spell a duration as a sheet shows it, as in 26:30:00. A second has `10**digits` ticks."""
    seconds, fraction = divmod(abs(ticks), 10**digits)
    text = f"{'-' * (ticks < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:0{digits}}".rstrip("0") if fraction else text
