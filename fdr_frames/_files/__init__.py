"""Reading and writing the files that people have: text tables, workbooks, parquet, Arrow and Stata.

A file passes through `unpacking`, which tells its format, then `text/`, `excel/` or `columnar`, and
comes out as a `loaded.Loaded`. Text and sheets share `header`, `doubts` and `column_types`.
"""

from fdr_frames._files.reading import read

__all__ = ["read"]
