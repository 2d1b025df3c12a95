"""Reading and writing the files that people have: text tables, workbooks, parquet and Arrow."""

from fdr_frames._files.reading import read

__all__ = ["read"]
