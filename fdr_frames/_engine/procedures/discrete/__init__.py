"""Exact tests on counts, and the rules that use which p-values each of them can give."""
