"""pandas frames, series and group-by objects."""
