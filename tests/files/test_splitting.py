"""The splitter of text, against Python's `csv`."""

import csv
import io
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdr_frames import InputError
from fdr_frames._files import limits, unpacking
from fdr_frames._files.text import decoding, splitting
from fdr_frames._files.text.decoding import Text
from tests.files.fuzzing import seeded
from tests.files.support import parsed


def split(text, separator, chunk):
    """Return the rows and their lines, having checked that pyarrow agrees on each block that it takes."""
    dialect, found = splitting.Dialect(separator, '"'), []
    content = unpacking.Content(io.BytesIO(text.encode()))
    with mock.patch.object(decoding, "BLOCK_CHARACTERS", chunk):
        for block in map(dialect.tidied, dialect.whole_rows(Text(content, "utf-8").blocks())):
            rows = list(dialect.rows(block))
            if rows and (columns := dialect.columns(block, len(rows[0].cells), range(len(rows[0].cells)))):
                by_arrow = zip(*(cells.to_pylist() for cells in columns.values()), strict=True)
                assert list(enumerate(by_arrow, block.first_line)) == [(row.line, tuple(row.cells)) for row in rows]
            found += [(row.line, row.cells) for row in rows]
    return found


def literally(text, separator):
    reader, line = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True), 1
    for cells in reader:
        if cells:
            yield line, cells
        line = reader.line_num + 1


@seeded(300)
@given(
    pieces=st.lists(st.sampled_from([*',,,"""\n\r', "\r\n", '""', '","', '"\n', "a", "é", "ç"]), max_size=16),
    separator=st.sampled_from(",§"),
    chunk=st.sampled_from([1, 3, 100]),
)
def test_any_text_is_split_as_csv_splits_it_wherever_the_blocks_are_cut(pieces, separator, chunk):
    text = "".join(pieces).replace(",", separator)
    try:
        expected = list(literally(text, separator))
    except csv.Error:
        with pytest.raises(InputError, match="quote that is not closed"):
            split(text, separator, chunk)
    else:
        assert split(text, separator, chunk) == expected


def test_runs_of_spaces_separate_cells_except_in_quotes():
    assert split(' a \t"b \t c"  ""\r\n\n  \n"d\ne" f', " ", 4) == [(1, ["a", "b \t c", ""]), (4, ["d\ne", "f"])]


def test_a_quote_that_stays_open_is_refused_before_the_file_is_in_memory(monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 50)
    with pytest.raises(InputError, match="Line 2 has a quote"):
        split('a,b\n"c,d\n' + "e,f\n" * 30 + '",g\n', ",", 10)
    with pytest.raises(InputError, match="Line 1 has a quote"):
        parsed('"id,p\na,0.1\n')


@pytest.mark.parametrize("threads", ["1", "4"])
def test_the_first_fault_is_named_whatever_the_threads(monkeypatch, threads):
    monkeypatch.setenv("FDR_FRAMES_THREADS", threads)
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 120)
    with pytest.raises(InputError, match="Line 252 has 3 fields"):
        parsed("id,p\n" + "a,0.5\n" * 250 + "b,c,0.5\n" + "a,0.5\n" * 20 + "\0\n")


def test_a_long_cell_is_read():
    genes = "TP53," * 40_000
    assert parsed(f'genes,p\n"{genes}",0.1\n') == {"genes": [genes], "p": [0.1]}
