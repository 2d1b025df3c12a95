"""Parquet datasets of any size, in bounded memory."""

from fdr_frames._backends.parquet.plan import Plan, Scan, scan

__all__ = ["Plan", "Scan", "scan"]
