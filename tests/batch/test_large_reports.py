"""A report on very many families does not hold a copy of its texts for each."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fdr_frames import fdr

FAMILIES, CUT = 1500, 700


@pytest.fixture(scope="module")
def study():
    """Many small families, and among them one of tied p-values, which has no line for Jin's estimator."""
    rng = np.random.default_rng(0)
    p = np.r_[rng.random(3 * FAMILIES), np.arange(1, 11).repeat(20) / 10]
    return pa.table({"p": p, "family": np.r_[np.arange(3 * FAMILIES) % FAMILIES * 2, [2 * CUT + 1] * 200]})


@pytest.mark.parametrize("kind", [pa.table, pl.DataFrame, pa.Table.to_pandas])
def test_each_family_s_lines_are_those_of_the_family_alone(study, kind):
    found = pa.table(fdr(kind(study)).compare("p", alpha=0.05, over="family")).to_pandas()
    frame = study.to_pandas()
    for family in (2 * CUT + 2, 2 * FAMILIES - 2):
        alone = fdr(frame[frame.family == family]).compare("p", alpha=0.05, over="family")
        pd.testing.assert_frame_equal(found[found.family == family].reset_index(drop=True), alone)
    assert 0 < sum(found.family == 2 * CUT + 1) < len(alone)


def test_the_texts_of_many_families_share_their_memory(study):
    texts = fdr(study[: 3 * FAMILIES]).compare("p", over="family")["guarantee"]
    assert texts.type == pa.string()
    assert texts.get_total_buffer_size() < texts.nbytes / 2
