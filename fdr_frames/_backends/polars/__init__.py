"""polars frames, lazy frames, series, group-by objects and expressions."""
