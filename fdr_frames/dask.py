"""Importing this module puts `.fdr` on Dask DataFrames, whatever was imported before it."""

import fdr_frames._backends.dask  # noqa: F401
