"""Reading workbooks, parquet and Arrow."""

import datetime
import io
import sys
import zipfile

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from fdr_frames import FdrWarning, InputError, fdr
from fdr_frames._files import limits, read
from tests.files.support import run

openpyxl = pytest.importorskip("openpyxl")

ROWS = [["id", "p"], ["a", 0.01], ["b", None], ["c", 1e-5]]
TABLE = {"id": ["a", "b", "c"], "p": [0.01, None, 1e-5]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_a_table_is_found_under_a_title_and_away_from_the_corner():
    rows = [
        ["Screen"],
        [],
        *([None, None, *row] for row in ROWS[:2]),
        [],
        *([None, None, *row] for row in ROWS[2:]),
    ]
    book = workbook(notes=[["Read me"], ["Two-sided"]], empty=[], data=rows)
    book["data"].merge_cells("A1:D1")
    book["data"]["D7"].number_format = "0.000"
    assert read(saved(book)).to_pydict() == TABLE


def test_two_sheets_of_data_need_a_choice():
    book = workbook(first=ROWS, second=ROWS[:3])
    with pytest.raises(InputError, match=r"'first', 'second'.*sheet="):
        read(saved(book))
    assert read(saved(book), sheet="second").num_rows == read(saved(book), sheet=2).num_rows == 2
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read(saved(book), sheet="secnd")


def test_cells_keep_their_types():
    day = datetime.date(2024, 3, 1)
    book = workbook(data=[["id", "code", "day", "ok", "p"], ["12", 7, day, True, 0.5], ["13", 8, day, False, "NA"]])
    for cell in book["data"]["B"]:
        cell.number_format = "000"
    assert read(saved(book)).to_pylist()[0] == {"id": "12", "code": "007", "day": day, "ok": True, "p": 0.5}


def test_decimals_stored_as_text_are_numbers():
    book = workbook(data=[["id", "p"], ["a", "0,01"], ["b", "NA"], ["c", "1e-5"]])
    assert read(saved(book)).to_pydict() == TABLE


def test_a_label_merged_down_a_column_applies_to_each_row():
    book = workbook(data=[["tissue", "p"], ["liver", 0.1], [None, 0.2], ["lung", 0.3], [None, 0.4]])
    book["data"].merge_cells("A2:A3")
    assert read(saved(book))["tissue"].to_pylist() == ["liver", "liver", "lung", None]


def test_an_uncalculated_formula_does_not_pass_for_missing():
    assert read(saved(workbook(data=[*ROWS, ["d", "=B2/2"]])))["p"].to_pylist()[-1] == "=B2/2"


def test_a_wrong_stored_size_does_not_cut_the_table():
    resized = io.BytesIO()
    with zipfile.ZipFile(saved(workbook(data=ROWS))) as old, zipfile.ZipFile(resized, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:B4"', b'ref="A1:A2"'))
    assert read(io.BytesIO(resized.getvalue())).to_pydict() == TABLE


def test_lines_and_markers_can_be_stated():
    book = workbook(data=[["x", "y"], *ROWS[:2], ["b", -9], ROWS[3], ["Total", 1]])
    assert read(saved(book), header_line=2, last_line=5, missing=["-9"]).to_pydict() == TABLE


@pytest.mark.parametrize("limit", ["WORKBOOK_BYTES", "WORKBOOK_CELLS"])
def test_a_workbook_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match=r"limit of 5.*CSV"):
        read(saved(workbook(data=ROWS)))


def test_a_damaged_or_empty_workbook_is_refused():
    with pytest.raises(InputError, match="damaged"):
        read(io.BytesIO(saved(workbook(data=ROWS)).read(900)))
    with pytest.raises(InputError, match="no table"):
        read(saved(workbook(data=[])))


def test_without_openpyxl_the_message_names_the_extra(monkeypatch):
    file = saved(workbook(data=ROWS))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="extra `excel`"):
        read(file)


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.feather.write_feather, write_stream])
def test_typed_formats_are_known_by_content_and_never_retyped(tmp_path, write):
    table = pa.table({"id": ["1", "2"], "p": pa.array([0.5, None], pa.float32())})
    write(table, str(tmp_path / "misnamed.csv"))
    assert read(tmp_path / "misnamed.csv").equals(table)


def test_a_folder_is_read_as_partitioned_parquet(tmp_path):
    with pytest.raises(InputError, match="no parquet file"):
        read(tmp_path)
    pq.write_to_dataset(pa.table(TABLE), tmp_path, partition_cols=["id"])
    assert read(tmp_path).to_pydict() == TABLE


def test_a_folder_loses_no_key_column_or_digit(tmp_path):
    pieces = {"01": {"p": pa.array([0.5], pa.float32())}, "1": {"p": [1e-60], "note": ["n"]}}
    for key, piece in pieces.items():
        (tmp_path / f"lab={key}").mkdir()
        pq.write_table(pa.table(piece), tmp_path / f"lab={key}" / "a.parquet")
    with pytest.warns(FdrWarning, match="lab=01/a.parquet has no column 'note'"):
        assert read(tmp_path).to_pydict() == {"p": [0.5, 1e-60], "note": [None, "n"], "lab": ["01", "1"]}


@pytest.mark.parametrize("p", [1, 0.5, "<0.001"])
def test_a_merged_p_value_is_one_test(p):
    book = workbook(data=[["id", "p"], ["a", p], ["b", None], ["c", 0.2]])
    book["data"].merge_cells("B2:B3")
    with pytest.warns(FdrWarning, match="B2:B3 are merged"):
        assert read(saved(book))["p"].to_pylist()[:2] == [p, None]


def test_a_merged_date_is_a_label():
    day = datetime.date(2020, 3, 1)
    book = workbook(data=[["day", "p"], [day, 0.1], [None, 0.2]])
    book["data"].merge_cells("A2:A3")
    assert read(saved(book))["day"].to_pylist() == [day, day]


def written_by_xlsxwriter(rows, **results):
    file = io.BytesIO()
    with pytest.importorskip("xlsxwriter").Workbook(file) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate(rows):
            sheet.write_row(line, 0, row)
        for cell, result in results.items():
            sheet.write_formula(cell, "=1/4", None, result)
    return io.BytesIO(file.getvalue())


def test_the_zero_that_xlsxwriter_stores_for_a_formula_is_no_p_value():
    table = read(written_by_xlsxwriter([["id", "p"], ["a", 0], ["b", "=B2/2"], ["c"]], B4=0.25))
    assert table["p"].to_pylist() == ["0", "=B2/2", "0.25"]
    with pytest.raises(InputError, match="'=B2/2'"):
        fdr(table).bh("p")


def test_a_calculated_zero_is_a_p_value():
    calculated = io.BytesIO()
    stale = written_by_xlsxwriter([["id", "p"], ["a", "=0*1"], ["b", 0.5]])
    with zipfile.ZipFile(stale) as old, zipfile.ZipFile(calculated, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'fullCalcOnLoad="1"', b""))
    assert read(io.BytesIO(calculated.getvalue()))["p"].to_pylist() == [0, 0.5]


@pytest.mark.parametrize(
    "cells",
    [["1.10", "1.2"], ["0.5", "0.25"], ["7157", "3105,3106"], ["a\rb", "_x000D_", "x005F_", " c "], ["TRUE", "FALSE"]],
    ids=repr,
)
def test_text_cells_stay_as_they_are(cells):
    assert read(written_by_xlsxwriter([["x", "p"], *([cell, 0.5] for cell in cells)]))["x"].to_pylist() == cells


def test_a_text_code_among_numbers_keeps_its_zero():
    book = workbook(data=[["x", "p"], ["1.10", 0.5], [2.5, "0.25"]])
    assert read(saved(book)).to_pydict() == {"x": ["1.10", "2.5"], "p": [0.5, 0.25]}


def test_an_error_cell_is_missing_with_a_warning():
    with pytest.warns(FdrWarning, match="1 spreadsheet error"):
        assert read(saved(workbook(data=[*ROWS, ["d", "#DIV/0!"]])))["p"].to_pylist() == [*TABLE["p"], None]


def test_a_duration_keeps_its_hours():
    took = datetime.timedelta(hours=26, minutes=30)
    book = workbook(data=[["took", "or", "p"], [took, took, 0.5], [took, "never", 0.5]])
    assert read(saved(book)).to_pylist()[0] == {"took": took, "or": "26:30:00", "p": 0.5}


def test_a_sheet_is_found_despite_spaces_and_case_unless_two_match():
    book = workbook(**{"one": ROWS[:2], " Table  2 ": ROWS})
    assert read(saved(book), sheet="table 2").to_pydict() == TABLE
    book.create_sheet("Table 2 ")
    with pytest.raises(InputError, match="Did you mean"):
        read(saved(book), sheet="Table 2")


def test_merged_labels_join_the_headings_that_they_cover():
    rows = [
        ["Trait", "N", "Men", None, "Women"],
        [None, None, "beta", "P", "P", "se", "Note"],
        ["a", 1, 2, 3, 4, 5, "x"],
    ]
    book = workbook(other=ROWS, data=rows)
    for cells in ("A1:A2", "C1:D1", "E1:F1"):
        book["data"].merge_cells(cells)
    header = run("bh - --p 'women p' --scale -log10", stdin=saved(book).read()).stdout.splitlines()[0]
    assert header.startswith("Trait,N,Men beta,Men P,Women P,Women se,Note,")


def old_workbook(rows, formats=()):
    pytest.importorskip("xlrd")
    xlwt = pytest.importorskip("xlwt")
    book, file = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("empty")
    sheet = book.add_sheet("data ")
    sheet.write_merge(0, 0, 0, 2, "A title")
    for line, row in enumerate(rows, 1):
        for position, value in enumerate(row):
            style = xlwt.easyxf(num_format_str=dict(formats).get(position, "General"))
            sheet.write(line, position, xlwt.Formula("1/4") if value == "=" else value, style)
    book.save(file)
    return file.getvalue()


def test_an_old_workbook_is_read_like_a_new_one():
    day = datetime.date(2024, 3, 1)
    rows = [["id", "code", "day", "took", "ok", "n", "p"], ["1.10", 7, day, 1.25, True, 3, 0.5]]
    content = old_workbook(rows, {1: "000", 2: "yyyy-mm-dd", 3: "[h]:mm"})
    (row,) = read(io.BytesIO(content), sheet="data").to_pylist()
    assert list(row.values()) == ["1.10", "007", day, datetime.timedelta(hours=30), True, 3, 0.5]
    with pytest.raises(InputError, match="damaged"):
        read(io.BytesIO(content[:2000]))


def shown_as(number, number_format):
    """Return what is read of a number in this format, from .xlsx and from .xls."""
    rows = [["x", "p"], [number, 0.5]]
    book = workbook(data=rows)
    book["data"]["A2"].number_format = number_format
    return [read(file)["x"][0].as_py() for file in (saved(book), io.BytesIO(old_workbook(rows, {0: number_format})))]


@pytest.mark.parametrize(
    "unit", ["0.00 m", "0.000 s", "0 mm", "0.0mg", "#,##0.00 DM", "US$ 0.00", "[Red]0.0 h", "0.0E+00 M", "General d"]
)
def test_a_unit_in_a_format_makes_no_time_of_a_number(unit):
    assert shown_as(0.25, unit) == [0.25, 0.25]


@pytest.mark.parametrize(
    "clock", ["h:mm:ss.000", "hh:mm:00", "00:mm:ss", r"00\:mm\:ss", 'h:mm "#1"', "[$-409]h:mm AM/PM"]
)
def test_zeros_in_a_format_make_no_number_of_a_time(clock):
    assert shown_as(0.25, clock) == [datetime.time(6)] * 2


def test_an_old_workbook_with_a_formula_that_has_no_result_gets_a_warning():
    with pytest.warns(FdrWarning, match="Row 6 .* never calculated"):
        read(io.BytesIO(old_workbook([*ROWS, ["d", "="]])))


@pytest.mark.parametrize("number", [12345678, -3, 1e300])
def test_a_number_that_is_no_date_survives_the_format_of_one(number):
    book = workbook(data=[["id", "p"], [number, 0.5]])
    book["data"]["A2"].number_format = "yyyy-mm-dd"
    assert read(saved(book))["id"].to_pylist() == [number]
    assert read(io.BytesIO(old_workbook([["id", "p"], [number, 0.5]], {0: "yyyy-mm-dd"})))["id"].to_pylist() == [number]


@pytest.mark.parametrize("names", [["a", "b", "c"], [1, 2, 3]])
def test_merged_counts_are_one_test(names):
    book = workbook(data=[["id", "k", "n"], [names[0], 9, 10], [names[1]], [names[2], 5, 10]])
    book["data"].merge_cells("B2:B3")
    book["data"].merge_cells("C2:C3")
    with pytest.warns(FdrWarning, match="B2:B3 are merged"):
        assert read(saved(book)).to_pydict() == {"id": names, "k": [9, None, 5], "n": [10, None, 10]}


def test_a_merged_count_that_is_tested_counts_once():
    book = workbook(data=[["dose", "k"], [1, 9], [2], [3, 5]])
    book["data"].merge_cells("B2:B3")
    result = run("binomial - --successes k --trials 10 --rate 0.5", stdin=saved(book).read())
    assert "of 2 tests" in result.stderr


def test_merged_whole_numbers_over_tests_of_their_own_are_labels():
    book = workbook(data=[["year", "site", "k", "n"], [2020, 1, 9, 10], [None, None, 5, 10]])
    book["data"].merge_cells("A2:A3")
    book["data"].merge_cells("B2:B3")
    assert read(saved(book)).to_pydict() == {"year": [2020, 2020], "site": [1, 1], "k": [9, 5], "n": [10, 10]}


def test_a_workbook_in_strict_open_xml_is_read():
    day = datetime.date(2024, 3, 1)
    book = workbook(data=[["id", "day", "p"], ["a", day, 0.01]])
    book.iso_dates = True
    strict = io.BytesIO()
    with zipfile.ZipFile(saved(book)) as old, zipfile.ZipFile(strict, "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for part in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                xml = xml.replace(b"schemas.openxmlformats.org/%s/2006" % part, b"purl.oclc.org/ooxml/%s" % part)
            new.writestr(name, xml)
    assert read(io.BytesIO(strict.getvalue())).to_pylist() == [{"id": "a", "day": day, "p": 0.01}]
