"""One call as a frozen value that can be pickled: add columns, or tabulate."""
