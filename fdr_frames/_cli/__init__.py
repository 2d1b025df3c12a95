"""The `fdr-frames` command."""

from fdr_frames._cli.commands import main

__all__ = ["main"]
