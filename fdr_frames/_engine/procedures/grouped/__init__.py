"""Procedures that share one error rate among groups."""
