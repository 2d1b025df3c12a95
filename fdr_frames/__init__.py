"""False-discovery-rate procedures as `.fdr` accessors on pandas and polars.

import fdr_frames  # noqa: F401

df.fdr.gmk(p="pval", group="cohort")  # one error rate, shared out among the cohorts
df.fdr.bh(p="pval", over="cohort")  # a separate error rate in each cohort
"""

import importlib as _importlib
import typing as _typing

from fdr_frames import methods
from fdr_frames._backends import entry as _entry
from fdr_frames._backends.entry import fdr
from fdr_frames._engine.kernels.parallel import set_threads
from fdr_frames._errors import FdrWarning, InputError
from fdr_frames._version import __version__

__all__ = ["FdrWarning", "InputError", "__version__", "fdr", "methods", "read", "scan", "set_threads", "simulate"]

if _typing.TYPE_CHECKING:
    from fdr_frames import simulate
    from fdr_frames._backends.parquet import scan
    from fdr_frames._files import read
else:

    def __getattr__(name: str) -> object:
        """Import the file readers and the simulator on first use, to keep `import fdr_frames` quick."""
        if name == "simulate":
            return _importlib.import_module("fdr_frames.simulate")
        if home := {"read": "_files", "scan": "_backends.parquet"}.get(name):
            return getattr(_importlib.import_module(f"fdr_frames.{home}"), name)
        raise AttributeError(f"module 'fdr_frames' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


_entry.register()
