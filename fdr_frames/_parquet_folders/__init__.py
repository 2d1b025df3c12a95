"""Folders of parquet on any store: which files count, their hive keys, and their one schema."""
