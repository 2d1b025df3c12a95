"""Published simulation results, within Monte Carlo error."""

from itertools import pairwise

import numpy as np
import pytest

from fdr_frames import methods, simulate

pytestmark = pytest.mark.slow

# Storey, Taylor and Siegmund (2004), Table 2: FDR, its standard error, power, its standard error.
TABLE_2 = {
    ("BH", 0.005): (0.00343, 5e-4, 0.0172, 4e-4),
    ("BH", 0.01): (0.00828, 7e-4, 0.0376, 6e-4),
    ("BH", 0.05): (0.0403, 6e-4, 0.188, 9e-4),
    ("BH", 0.1): (0.0804, 7e-4, 0.326, 9e-4),
    ("BH", 0.2): (0.161, 8e-4, 0.512, 8e-4),
    ("PP", 0.005): (0.00492, 6e-4, 0.0218, 4e-4),
    ("PP", 0.01): (0.00934, 6e-4, 0.0477, 6e-4),
    ("PP", 0.05): (0.0497, 6e-4, 0.225, 9e-4),
    ("PP", 0.1): (0.0994, 7e-4, 0.377, 9e-4),
    ("PP", 0.2): (0.199, 8e-4, 0.578, 9e-4),
    ("Optimal", 0.005): (0.00516, 7e-4, 0.0221, 4e-4),
    ("Optimal", 0.01): (0.00952, 6e-4, 0.0483, 6e-4),
    ("Optimal", 0.05): (0.0503, 6e-4, 0.227, 9e-4),
    ("Optimal", 0.1): (0.101, 7e-4, 0.380, 9e-4),
    ("Optimal", 0.2): (0.201, 8e-4, 0.582, 8e-4),
}
# Blanchard and Roquain (2009), section 3.4, from the most powerful under independence.
BY_POWER = {
    "Storey-1/2": simulate.verb("adaptive", method=methods.Storey(0.5, truncate=False)),
    "Storey-alpha": simulate.verb("adaptive", method="storey_alpha"),
    "BR-2S": simulate.verb("adaptive", method="br2s"),
    "BKY": simulate.verb("adaptive", method="bky_br"),
    "BH": "bh",
}


@pytest.fixture(scope="module")
def table_2():
    half = np.repeat([1, -1], 5)
    noise = simulate.Blocks(0.4 * np.outer(half, half) + 0.6 * np.eye(10))
    data = simulate.study(3000, pi0=0.8, shift=2, noise=noise, replicates=1000)
    procedures = {"BH": "bh", "PP": simulate.verb("qvalue", lam=0.5), "Optimal": simulate.verb("qvalue", pi0=0.8)}
    return simulate.evaluate(data, procedures, alpha=[0.005, 0.01, 0.05, 0.1, 0.2]).set_index(["procedure", "alpha"])


@pytest.mark.parametrize("cell", TABLE_2, ids=str)
def test_storey_taylor_siegmund_table_2(table_2, cell):
    ours = table_2.loc[cell]
    fdr, fdr_se, power, power_se = TABLE_2[cell]
    assert ours["fdr"] == pytest.approx(fdr, abs=3 * np.hypot(fdr_se, ours["fdr_se"]))
    assert ours["power"] == pytest.approx(power, abs=3 * np.hypot(power_se, ours["power_se"]))


@pytest.mark.parametrize(("pi0", "shift"), [(0.2, 2), (0.5, 2), (0.5, 3), (0.8, 3)])
def test_blanchard_roquain_order_of_power_under_independence(pi0, shift):
    data = simulate.study(100, pi0=pi0, shift=shift, replicates=4000)
    for stronger, weaker in pairwise(BY_POWER):
        pair = {label: BY_POWER[label] for label in (stronger, weaker)}
        row = simulate.evaluate(data, pair, baseline=weaker).iloc[0]
        assert row["relative_power"] > 1 + 2 * row["relative_power_se"], (stronger, weaker)
        assert row["fdr"] < 0.05 + 3 * row["fdr_se"]


def test_blanchard_roquain_two_stage_rule_ties_with_storey_alpha_when_most_tests_are_rejected():
    # Its first stage then reaches its cap and counts the p-values up to alpha, as Storey-alpha does.
    data = simulate.study(100, pi0=0.2, shift=3, replicates=500)
    power = simulate.evaluate(data, BY_POWER).set_index("procedure")["power"]
    assert power["Storey-1/2"] > power["Storey-alpha"] == power["BR-2S"] > power["BKY"]


def test_blanchard_roquain_storey_half_alone_loses_control_under_correlation():
    data = simulate.study(100, pi0=0.8, shift=3, noise=simulate.Equicorrelated(0.5), replicates=10_000)
    fdr = simulate.evaluate(data, BY_POWER).set_index("procedure")["fdr"]
    assert fdr["Storey-1/2"] > 0.09
    assert fdr["Storey-alpha"] < 0.06
    assert fdr[["BR-2S", "BKY", "BH"]].max() < 0.053
