"""Small inputs that break other tools, with the right answers, on every back end that can hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fdr_frames import FdrWarning, InputError, fdr
from tests.conformance.harness import Case, every_backend, every_table, q_values, result
from tests.support import quiet

BH = Case("bh", "bh", {})
NAN = np.nan
FOUR = [0.01, 0.02, 0.3, 0.9]


@pytest.mark.slow
@every_backend
@pytest.mark.parametrize(
    ("columns", "options", "q"),
    [
        ({"p": FOUR, "g": list("aabb")}, {}, [0.04, 0.04, 0.4, 0.9]),
        ({"p": FOUR, "g": list("aabb")}, {"over": "g"}, [0.02, 0.02, 0.6, 0.9]),
        ({"p": [0.01, 0.3, 0.02, 0.9], "g": list("abab")}, {"over": "g"}, [0.02, 0.6, 0.02, 0.9]),
        ({"p": FOUR, "g": ["a", "a", None, None]}, {"over": "g"}, [0.02, 0.02, 0.6, 0.9]),
        ({"p": [0.01, NAN, 0.04, 0.03]}, {}, [0.03, NAN, 0.04, 0.04]),
        ({"p": [0.01, 1.0000000000000002, -1e-12]}, {}, [0.015, 1, 0]),
        ({"p": [0.04, 0.02, 0.03]}, {}, [0.04, 0.04, 0.04]),
        ({"p": [1e-6, 4e-5, 3e-4]}, {"n_tests": 1000}, [0.001, 0.02, 0.1]),
        ({"p": [0.01, 0.02, 0.03, 0.9], "w": [True, False, True, True]}, {"where": "w"}, [0.03, NAN, 0.045, 0.9]),
        ({"p": [".03", "1E-5", "1e-400", "5 %"]}, {}, [0.04, 2e-5, 0, 0.05]),
        ({"p": ["0.01", "NA", "#NA", ".", ""]}, {}, [0.01, NAN, NAN, NAN, NAN]),
        ({"p": ["2\u00d710\u207b\u00b3", "3e-4", "0.5"]}, {}, [0.003, 0.0009, 0.5]),
    ],
)
def test_q_values(backend, columns, options, q):
    np.testing.assert_allclose(q_values(BH, pd.DataFrame(columns), backend, **options), q, rtol=1e-9)


@every_backend
def test_a_bound_is_read_as_the_largest_p_that_it_allows(backend):
    with pytest.warns(FdrWarning, match="3 values given as a bound; the first is '<0.001', in row 1\\b"):
        q = q_values(BH, pd.DataFrame({"p": ["<0.001", "0.03", ">0.05", "ns"]}), backend)
    np.testing.assert_allclose(q, [0.004, 0.06, 1, 1])


def test_a_bound_on_a_logarithm_points_the_other_way():
    with quiet():
        assert fdr([">300", "<2", "ns"]).adjust(method="none", scale="-log10") == [300, 0, 0]
        assert fdr(["<-10", ">-2"]).adjust(method="none", scale="ln") == [pytest.approx(10 / np.log(10)), 0]


@every_table
@pytest.mark.parametrize(
    ("p", "alpha", "count"), [([0.0125, 0.5, 0.6, 0.7], 0.05, 1), ([0.007] * 7 + [0.9] * 3, 0.01, 7)]
)
def test_a_q_value_on_alpha_is_rejected(backend, p, alpha, count):
    assert result(BH, pd.DataFrame({"p": p}), backend, alpha=alpha).rejected.sum() == count


@every_table
def test_tiny_p_values_stay_exact_in_logarithms(backend):
    out = result(BH, pd.DataFrame({"p": [500, 499.9, 2, 0]}), backend, scale="-log10")
    np.testing.assert_allclose(out.neg_log10_q_value, [499.598970004, 499.598970004, 1.875061263, 0], rtol=1e-9)
    assert out.rejected.tolist() == [True, True, True, False]


@pytest.mark.parametrize(("method", "factor"), [("bonferroni", 3), ("holm", 3), ("by", 5.5)])
def test_other_linear_rules_stay_exact_in_logarithms(method, factor):
    out = pd.DataFrame({"p": [-5000.0, -2, 0]}).fdr.adjust("p", method=method, scale="ln")
    assert out.neg_log10_p_adjusted[0] == pytest.approx(5000 / np.log(10) - np.log10(factor), rel=1e-14)


@pytest.mark.parametrize(
    ("p", "options", "message"),
    [
        ([0.04, -9, 0.5, -9], {}, r"'p' has 2 values outside \[0, 1\]; the first is -9.0, in row 2. If -9 marks"),
        ([0.2, np.inf], {}, "1 value outside.*row 2"),
        ([0.2, -3e-7], {}, "1 value outside.*row 2"),
        ([0.3, 7.2, 12.5], {}, "2 values outside.*row 2.*look like logarithms.*'-log10'"),
        ([-0.3, -7.2, -12.5], {}, "3 values outside.*row 1.*look like logarithms.*'ln'"),
        ([0.3, -1.2, 2.5], {}, "2 values outside.*look like z-scores"),
        ([2, -3], {"scale": "-log10"}, "1 value outside.*row 2"),
        (["0.01", "P", "0.2"], {}, "1 value that cannot be read.*'P', in row 2"),
        ([True, False], {}, "holds bool"),
        ([1e-6, 4e-5, 3e-4], {"n_tests": 2}, "n_tests is 2, but there are 3"),
        ([0.1], {"scale": "log10"}, "Did you mean '-log10'"),
        ([0.1, 0.2], {"where": "p"}, "other than true and false"),
    ],
)
@pytest.mark.parametrize("backend", ["pandas", "polars", "lazy", "arrow"])
def test_refusals_name_the_column_the_count_and_the_first_row(backend, p, options, message):
    with pytest.raises(InputError, match=message):
        result(BH, pd.DataFrame({"p": p}), backend, **options)


@pytest.mark.parametrize(
    "p",
    [
        pd.Series([0.01, None, 0.04, 0.03], dtype=object),
        pd.Series([0.01, pd.NA, 0.04, 0.03], dtype="Float64"),
        pd.Series([0.01, pd.NA, "0.04", 0.03], dtype=object),
        pl.Series([0.01, None, 0.04, 0.03]),
        pl.Series([0.01, NAN, 0.04, 0.03]),
        np.ma.masked_equal([0.01, 9, 0.04, 0.03], 9),
    ],
    ids=["None", "NA", "mixed", "null", "polars NaN", "masked"],
)
def test_every_kind_of_missing_is_not_a_test(p):
    q = fdr(p).bh()
    np.testing.assert_allclose(np.asarray(q), [0.03, NAN, 0.04, 0.04])
    assert not isinstance(q, pl.Series) or q.null_count() == 1
