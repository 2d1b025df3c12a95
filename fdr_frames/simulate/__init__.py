"""Simulated studies whose truth is known."""

from fdr_frames.simulate._example import example_study

__all__ = ["example_study"]
