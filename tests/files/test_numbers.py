"""The text-to-number parser."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdr_frames._columns.text import parse_numbers
from tests.files.fuzzing import seeded

RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
DECIMALS = st.from_regex(r"[+-]?([0-9]{1,22}\.?[0-9]{0,22}|\.[0-9]{1,22})", fullmatch=True)


def parse(*cells):
    return parse_numbers(pa.array(cells, pa.string()))


def test_every_spelling_of_a_number_is_read():
    spellings = {
        ".03": 0.03,
        "1E-5": 1e-5,
        "1D-5": 1e-5,
        "1e-400": 0,
        "5 %": 0.05,
        "-.5%": -0.005,
        "1e-3%": 1e-5,
        "2\xd710⁻³": 0.002,
        "2 x 10-3": 0.002,
        "1·5\xd710^(-3)": 0.0015,
        "2·10⁻³": 0.002,
        "10⁻³": 0.001,
        "0·03": 0.03,
        "\u22120.5": -0.5,
        "\xa00.5\u200b ": 0.5,
        "p = .2": 0.2,
        "0.004 **": 0.004,
        "2e-16***": 2e-16,
        "2\xd710⁻³*": 0.002,
        "0.01\u204e\u204e": 0.01,
        "0.083 .": 0.083,
        "0.4 (ns)": 0.4,
        "10**-3": 0.001,
        "-Inf": -math.inf,
    }
    parsed = parse(*spellings)
    assert dict(zip(spellings, parsed.values, strict=True)) == spellings
    assert not np.any(parsed[1:])


def test_bounds_keep_their_number_and_are_flagged():
    parsed = parse("<0.001", "p < .01", "≤ 2.2e-16", "<=1%", ">0.05", "N.S.", "0.5")
    np.testing.assert_array_equal(parsed.values, [0.001, 0.01, 2.2e-16, 0.01, 0.05, np.nan, 0.5])
    assert parsed.below.nonzero()[0].tolist() == [0, 1, 2, 3]
    assert parsed.above.nonzero()[0].tolist() == [4]
    assert parsed.not_significant.nonzero()[0].tolist() == [5]
    assert not parsed.unknown.any()


def test_missing_markers_are_missing_and_nothing_else():
    parsed = parse("NA", "#NA", "#N/A", "n/a", ".", "", " ", "NaN", "NULL", "---", "\u2013", None)
    assert np.isnan(parsed.values).all()
    assert not np.any(parsed[1:])


@pytest.mark.parametrize(
    "cell",
    [
        "P",
        "1,5",
        "1 000",
        "10-3",
        "2x103",
        "2³",
        "nan(1)",
        "<",
        "<NA",
        "0.1-0.2",
        "#DIV/0!",
        "0x10",
        "***",
        "0.1.",
        "2*3",
        "1_0",
    ],
)
def test_other_text_is_unknown_and_never_missing(cell):
    parsed = parse("0.5", cell)
    assert parsed.unknown.tolist() == [False, True]
    assert np.isnan(parsed.values[1])


def test_any_arrow_layout_of_text_is_accepted():
    cells = pa.array(["0.5", None, "x"])
    for layout in (
        pa.chunked_array([cells[:1], cells[1:]]),
        cells.dictionary_encode(),
        cells.cast("large_string"),
    ):
        assert parse_numbers(layout).unknown.tolist() == [False, False, True]
    assert parse_numbers(pa.chunked_array([], pa.string())).values.shape == (0,)


@pytest.mark.slow
@seeded(40)
@given(st.lists(st.tuples(DECIMALS, st.integers(-400, 400)), min_size=1))
def test_values_are_correctly_rounded_in_every_notation(numbers):
    expected = [float(f"{digits}e{power}") for digits, power in numbers]
    assert parse(*(f"{digits}e{power}" for digits, power in numbers)).values.tolist() == expected
    typeset = (f"{digits} \xd7 10{str(power).translate(RAISED)}" for digits, power in numbers)
    assert parse(*typeset).values.tolist() == expected
    percent = (f"{digits}E{power + 2} %" for digits, power in numbers)
    assert parse(*percent).values.tolist() == expected
    assert parse(*(f"{digits}%" for digits, _ in numbers)).values.tolist() == [
        float(Decimal(f"{digits}e-2")) for digits, _ in numbers
    ]


@seeded(40)
@given(st.lists(st.text("0123456789.eEdx+-%<>=^*·⁻³ pnsaif(),\n") | st.text(max_size=4), max_size=4))
def test_a_cell_is_read_the_same_whatever_its_neighbours(cells):
    together = parse(*cells, "?")
    for position, cell in enumerate(cells):
        for alone, among in zip(parse(cell), together, strict=True):
            np.testing.assert_array_equal(alone[0], among[position])
    assert (np.sum(together[1:], axis=0) <= 1).all()


def test_a_slice_of_text_is_read_from_its_own_start():
    cells = pa.array(["0.999", "0.25", "<0.5", "0.125"])[1:]
    assert parse_numbers(cells).values.tolist() == [0.25, 0.5, 0.125]
