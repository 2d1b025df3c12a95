"""False-discovery-rate procedures as `.fdr` accessors on pandas and polars."""

from fdr_frames._errors import FdrWarning, InputError
from fdr_frames._version import __version__

__all__ = ["FdrWarning", "InputError", "__version__"]
