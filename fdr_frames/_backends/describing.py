"""`methods.describe`, which takes a result on any back end, or a verb or method with its settings."""

from typing import Any

import pandas as pd
import polars as pl
import pyarrow as pa

from fdr_frames._api.describe.paragraph import paragraph, with_references
from fdr_frames._api.describe.results import describe_result
from fdr_frames._api.source import BackEnd
from fdr_frames._backends.entry import fdr


def describe(
    subject: Any = None,
    /,
    alpha: float | None = None,
    *,
    n_tests: int | str | None = None,
    n_total: int | None = None,
    n_rejected: int | None = None,
    **settings: Any,
) -> str:
    """Write a paragraph for a paper's methods section.

    It gives the procedure, its settings, its guarantee with the conditions, and our version.

    Args:
        subject: a pandas, Arrow or parquet result, which remembers how it was made. Or a verb's name, a method's name
            or a value from `methods`, with the verb's arguments as keywords.
        alpha: the level. It is that of the result, or else 0.05.
        n_tests: how many tests the family has, for any procedure. As in `bh`, with `over=` it is the number in each
            family, and it may name a column.
        n_total: how many tests all the families have together.
        n_rejected: how many were rejected, in all the families together.

    Returns:
        The paragraph, and below it the full references.

    Examples:
        >>> import pandas as pd
        >>> from fdr_frames import methods
        >>> result = pd.DataFrame({"p": [0.01, 0.02, 0.9]}).fdr.bh("p")
        >>> print(methods.describe(result).split(" The procedure")[0])
        We applied the Benjamini-Hochberg step-up procedure at level 0.05. We tested 3 null hypotheses and rejected 2.
        >>> "cohort" in methods.describe("gmk", alpha=0.1, group="cohort")
        True
    """
    counts = {"alpha": alpha, "n_tests": n_tests, "n_total": n_total, "n_rejected": n_rejected}
    given: dict[str, Any] = {name: value for name, value in counts.items() if value is not None} | settings
    if isinstance(subject, pd.DataFrame | pd.Series | pa.Table | pl.DataFrame | pl.LazyFrame | pl.Series):
        subject = fdr(subject)
    elif hasattr(subject, "__dask_graph__"):
        subject = BackEnd()
    if isinstance(subject, BackEnd):
        return describe_result(subject, given)
    return with_references(paragraph(subject, **given))
