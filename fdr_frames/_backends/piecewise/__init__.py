"""The steps that parquet and Dask both run on a table in pieces. They hold no statistics and do no I/O."""
