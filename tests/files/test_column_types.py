"""Which columns of text become numbers, and that the others are left alone."""

import io
import warnings
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdr_frames import FdrWarning, InputError, read
from fdr_frames._files.text import decoding, delimited
from tests.files.fuzzing import seeded
from tests.files.support import parsed, run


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
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 2000)
    assert column(cells) == {"1.5": [*range(1200), 1.5], "NA": [*range(1200), None]}.get(last, cells)


@pytest.mark.parametrize(("other", "value"), [("0.5", 0.5), ("<0.5", "<0.5")])
def test_a_spreadsheet_error_among_numbers_is_missing_with_a_warning(other, value):
    with pytest.warns(FdrWarning, match=r"2 spreadsheet errors.*'#DIV/0!', in row 2") as caught:
        assert column([other, "#DIV/0!", "#WERT!"]) == [value, None, None]
    assert len(caught) == 1


def test_labels_that_differ_only_in_padding_get_a_warning():
    with pytest.warns(FdrWarning, match="both 'a' and 'a '"):
        assert column(["a", "a "]) == ["a", "a "]


PLAIN = [["1", "22", "-3", "0"], ["0.125", "-2.50001", "1.5e-08", "0.0"], ["250.1", "1.234", "2024.10"], ["1E5", "7"]]
ODD = ["", "NA", "nan", "-0", "007", "+1", "0x1F", "1e-400", "1" * 17, "1" * 19, "X", "0,5", "250.10", " 1", "#NUM!"]


def outcome(text):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = read(io.BytesIO(text.encode()), header_line=1)
        except InputError as error:
            return str(error)
    return table.schema.types, repr(table.to_pydict()), [str(each.message) for each in caught]


@seeded(150)
@given(data=st.data(), other=st.sampled_from(["0.25", "0,25"]), size=st.sampled_from([12, 40, 1000]))
def test_typing_block_by_block_gives_what_typing_the_whole_column_does(data, other, size):
    kinds = data.draw(st.lists(st.sampled_from(PLAIN), min_size=1, max_size=2))
    cells = [cell for kind in kinds for cell in data.draw(st.lists(st.sampled_from(kind), min_size=1, max_size=6))]
    for cell in data.draw(st.lists(st.sampled_from(ODD), max_size=2)):
        cells.insert(data.draw(st.integers(0, len(cells))), cell)
    text = "x\tp\n" + "".join(f"{cell}\t{other}\n" for cell in cells)
    with mock.patch.object(delimited, "typed_early", lambda cells, kind: cells):
        expected = outcome(text)
    with mock.patch.object(decoding, "BLOCK_CHARACTERS", size):
        assert outcome(text) == expected


def test_numbers_that_are_labels_keep_their_spelling():
    text = "dose,p\n" + "0.1250,0.01\n0.500,0.5\n" * 2
    report = run("pi0 - --p p --over dose --method storey", stdin=text).stdout
    assert [line.split(",")[0] for line in report.splitlines()] == ["dose", "0.1250", "0.500"]
