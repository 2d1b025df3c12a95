"""Which columns of text become numbers, and that the others are left alone."""

import pytest

from fdr_frames import FdrWarning
from fdr_frames._files.text import decoding
from tests.files.support import parsed


def column(cells, name="x", p="0.25", **options):
    return parsed(f"{name}\tp\n" + "".join(f"{cell}\t{p}\n" for cell in cells), header_line=1, **options)[name]


@pytest.mark.parametrize(
    "cells",
    [
        ["7157", "3105,3106"],
        ["1,2", "3"],
        ["0,12", "10,3"],
        ["250.1", "250.10", "401.01"],
        ["250", "250.0"],
        ["250.10", "401.1"],
        ["0.9", "0.10", "0.1"],
        ["2024.09", "2024.10", "2024.11"],
        ["2024.10"],
        ["1-2", "3"],
        ["1.2.3", "4.5"],
        ["-007", "1"],
        ["1234567890123456", "0.5"],
        [" a", "b  ", " "],
    ],
    ids=str,
)
def test_codes_lists_and_padded_text_are_unchanged(cells):
    assert column(cells) == cells


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.50", "12.25"], [1.5, 12.25]),
        (["1.50", "12.3", "123"], [1.5, 12.3, 123]),
        (["1.50", "0.9", "0.10"], [1.5, 0.9, 0.1]),
        (["1", "1.0", "0.5"], [1, 1, 0.5]),
        (["2024.09", "1999.5"], [2024.09, 1999.5]),
        ([" 1", "2 ", "", "---"], [1, 2, None, None]),
        (["0,03", "1"], [0.03, 1]),
        (["-1,5", "2,25"], [-1.5, 2.25]),
        (["123456789012345678", "-1"], [123456789012345678, -1]),
        (["5.", ".5", "+1.5", "1E-5", "-Inf"], [5, 0.5, 1.5, 1e-5, float("-inf")]),
    ],
    ids=str,
)
def test_measurements_are_numbers(cells, values):
    assert column(cells) == values


def test_a_heading_tells_codes_from_numbers_with_two_decimals():
    assert column(["250.10", "401.01"], "phecode") == ["250.10", "401.01"]
    assert column(["250.10", "401.01"], "width") == [250.1, 401.01]


def test_commas_follow_the_rest_of_the_file_or_what_is_stated():
    assert column(["7", "12,25"], p="0,25") == column(["7", "12,25"], decimal=",") == [7, 12.25]
    assert column(["7157", "3105,3106", "1,2,3"], p="0,25") == ["7157", "3105,3106", "1,2,3"]
    assert parsed("code;z;p\n4.1;2,5;0,01\n") == {"code": [4.1], "z": [2.5], "p": [0.01]}


@pytest.mark.parametrize("last", ["007", "1e-400", "x", "1.5", "NA"])
def test_the_last_of_many_blocks_counts_like_the_first(monkeypatch, last):
    cells = [*map(str, range(1200)), last]
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2000)
    assert column(cells) == {"1.5": [*range(1200), 1.5], "NA": [*range(1200), None]}.get(last, cells)


@pytest.mark.parametrize(("other", "value"), [("0.5", 0.5), ("<0.5", "<0.5")])
def test_a_spreadsheet_error_among_numbers_is_missing_with_a_warning(other, value):
    with pytest.warns(FdrWarning, match=r"2 spreadsheet errors.*'#DIV/0!', in row 2") as caught:
        assert column([other, "#DIV/0!", "#WERT!"]) == [value, None, None]
    assert len(caught) == 1


def test_labels_that_differ_only_in_padding_get_a_warning():
    with pytest.warns(FdrWarning, match="both 'a' and 'a '"):
        assert column(["a", "a "]) == ["a", "a "]
