"""Reading workbooks, parquet and Arrow."""

import datetime
import io
import sys
import zipfile

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from fdr_frames import FdrWarning, InputError
from fdr_frames._files import limits, read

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


def test_an_uncalculated_formula_or_an_error_does_not_pass_for_missing():
    book = workbook(data=[*ROWS, ["d", "=B2/2"], ["e", "#DIV/0!"]])
    assert read(saved(book))["p"].to_pylist()[-2:] == ["=B2/2", "#DIV/0!"]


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
