"""Every procedure on a family that is larger than the memory limit: the in-memory answer, or the stated refusal."""

import numpy as np
import pandas as pd
import pytest

from fdr_frames import InputError
from fdr_frames._engine.core import passes
from tests.conformance.harness import clean_study, every_case, every_p_case, result
from tests.support import quiet

pytestmark = pytest.mark.slow

STUDY = clean_study()
# What docs/large-data.md says must fit in memory, by verb or by case. Anything else must work in parts.
NEEDS_WHOLE_FAMILY = {
    *("normal", "beta", "sgbh", "wo", "clfdr", "two_level", "gbh-pi0", "hommel"),
    *("fisher", "binomial", "enrichment", "maxt"),
    "online",
    *("bky", "sharpened", "bky_br", "br2s", "br_dependent", "br_holm", "tsbh", "jin"),
    *("lowest_slope", "lowest_slope_2000", "quantile", "quantile_boundary", "quantile_bounded"),
}


@pytest.fixture(autouse=True)
def every_family_is_long(monkeypatch):
    monkeypatch.setattr(passes, "LONG", 100)


@every_case
@pytest.mark.parametrize("options", [{}, {"over": "family", "details": True}], ids=["plain", "details"])
def test_a_split_family_gets_the_in_memory_answer_or_the_stated_refusal(case, options):
    check(case, STUDY, options)


@every_p_case
def test_the_same_in_logarithms(case):
    check(case, STUDY.assign(p=np.log(STUDY.p)), {"scale": "ln"})


def check(case, frame, options):
    if {case.name, case.verb} & NEEDS_WHOLE_FAMILY or (case.verb == "qvalue" and "details" in options):
        with pytest.raises(InputError, match=r"needs a whole family at once.*Pass memory_limit="):
            result(case, frame, "split scan", **options)
        return
    with quiet():
        found, expected = result(case, frame, "split scan", **options), result(case, frame, **options)
    assert expected.rejected.sum() > 20
    new = expected.columns[len(frame.columns) :]
    pd.testing.assert_frame_equal(found[new], expected[new], rtol=1e-12, atol=0)
