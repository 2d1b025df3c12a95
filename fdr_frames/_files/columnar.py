"""Formats that store their columns' types: parquet, Arrow IPC and Stata."""

import shutil
from itertools import islice

import pandas as pd
import pyarrow as pa

from fdr_frames._errors import warn
from fdr_frames._files.loaded import Loaded
from fdr_frames._files.unpacking import Content
from fdr_frames._parquet_folders.dataset import Dataset, read_parquet


def read_columnar(content: Content) -> Loaded:
    # Arrow's threads may let go of their input late, and can't free Python's memory while it exits.
    copy = pa.BufferOutputStream()
    with content.opened() as stream:
        shutil.copyfileobj(stream, copy)
        table = _READERS[content.format](pa.BufferReader(copy.getvalue()))
        table.validate(full=True)
    return Loaded(table, table.column_names, [content.format])


def read_folder(path: str) -> Loaded:
    """Read a folder of parquet files as `scan` sees it."""
    dataset = Dataset(path, None)
    lacking = ((file, name) for file in dataset.files for name in dataset.names if file.rows and not file.field(name))
    for file, name in islice(lacking, 1):
        warn(f"{file.path} has no column {name!r}, which other files have. Its rows were read as missing there.")
    table = pa.concat_tables(dataset.pieces(dataset.schema(dataset.names), max(dataset.rows, 1)))
    return Loaded(table, table.column_names, ["parquet"])


def _read_stata(file: pa.NativeFile) -> pa.Table:
    frame = pd.read_stata(file, order_categoricals=False)
    for name in frame.select_dtypes("category"):  # a code that has no label stays a number among the labels
        frame[name] = frame[name].cat.rename_categories(str)
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


_READERS = {
    "parquet": read_parquet,
    "arrow": lambda file: pa.ipc.open_file(file).read_all(),
    "arrow stream": lambda file: pa.ipc.open_stream(file).read_all(),
    "Stata": _read_stata,
}
