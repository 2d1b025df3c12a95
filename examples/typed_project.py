"""`fdr(x)` in a project that runs `mypy --strict`: each verb returns the caller's own type."""

from typing import assert_type

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from fdr_frames import fdr, methods, simulate

study = simulate.example_study()
table = pl.from_pandas(study)

assert_type(fdr(study).gmk(p="pval", group="cohort"), pd.DataFrame)
assert_type(fdr(study).pi0("pval", over="cohort"), pd.DataFrame)
assert_type(fdr(study["pval"].astype(float)).bh(), "pd.Series[float]")
assert_type(fdr(table).gmk(p="pval", covariate="mean_expression"), pl.DataFrame)
assert_type(fdr(table.lazy()).adaptive("pval", method=methods.Storey(lam=0.3)), pl.LazyFrame)
assert_type(fdr(table["pval"]).qvalue(), pl.Series)
assert_type(fdr(pl.col("pval")).bh(over="cohort"), pl.Expr)
assert_type(fdr(np.full((2, 3), 0.5), axis=0).bh(), NDArray[np.float64])
assert_type(fdr([0.01, 0.5]).adjust(method="holm"), list[float])
