"""Which separator a text table uses: each one is tried, and two good readings are an error."""

import re
from dataclasses import replace
from typing import NamedTuple

from fdr_frames._base.errors import InputError
from fdr_frames._files.header import Row, Sample, is_number
from fdr_frames._files.options import SPACES, Options
from fdr_frames._files.text.decoding import Block, Text
from fdr_frames._files.text.layout import Layout
from fdr_frames._files.text.ragged import widened
from fdr_frames._files.text.splitting import ONE_COLUMN, Dialect, rows, whole_rows

_MARKS = ("\t", ";", ",", "|")
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 2**18
_SEP_LINE = re.compile(rb'\A\s*"?sep=([^\r\n"a-z0-9\x80-\xff])"?[,;\t ]*(?=[\r\n])', re.I)
_PART_OF_A_NUMBER = re.compile(r"[<>=≤≥]|^[-+\u2212]?$|^[-+\u2212]?[\d.,][\d.,eEx\xd7*^]*$")


class Reading(NamedTuple):
    dialect: Dialect
    sample: Sample


def sniff(text: Text, options: Options, wanted: str | None) -> Layout:
    """Return the one way to split the start of `text` that gives a regular table."""
    separator = options.separator
    first_line = options.header_line or 1
    head = _head(text, first_line)
    if declared := _SEP_LINE.match(head if first_line == 1 else _head(text, 1)):
        separator = separator or declared[1].decode()
        head = _SEP_LINE.sub(lambda line: re.sub(rb"[^\r\n]", b" ", line[0]), head)
    if re.match(rb'\s*(\[\s*)?\{\s*"|\s*<(\?xml|!doctype|html|table)', head, re.I) and not separator:
        raise InputError(
            "The file holds XML, HTML, or JSON that does not have one object a line. "
            "Save the table as CSV, JSON lines, parquet or a workbook."
        )

    present = [mark for mark in _MARKS if mark.encode() in head]
    readings, failure = [], InputError("The file holds no table: it is empty, or blank from the header on.")
    for each in [separator] if separator else [*present, SPACES, ONE_COLUMN]:
        dialect = Dialect(each, options.quote)
        sample = Sample(_rows(head, dialect, first_line), options.header_line, wanted)
        if not sample.rows and each in _MARKS:
            raise failure
        if sample.rows and each != SPACES and options.short_rows is not False:
            sample = widened(sample, bool(options.short_rows))
        if sample.rows and (separator or each == ONE_COLUMN or sample.fields > 1):
            if each != SPACES and _is_padded(sample.header):
                dialect = replace(dialect, padded=True)
                sample = replace(sample, rows=_rows(head, dialect, first_line) or sample.rows)
            readings.append(Reading(dialect, sample))
    if not readings:
        raise failure
    for is_beaten in (_splits_numbers, _skips_data, _starts_among_short_rows):
        kept = [one for one in readings if not any(is_beaten(one, other) for other in readings)]
        readings = kept or readings
    best = max(readings, key=_score)
    _refuse_rivals(best, readings)
    header = best.sample.header
    lines = head.splitlines(keepends=True)[header.line - first_line :] if header.line else []
    layout = Layout(best.dialect, best.sample, options, is_header_quoted=bool(lines) and lines[0].startswith(b'"'))
    if lines:  # a quote that stays open would take every row into the header
        list(whole_rows([Block(b"".join(lines[: layout.first_line - header.line]), header.line)], best.dialect))
    return layout


def _head(text: Text, first_line: int) -> bytes:
    """Return the first lines. Comments and blank lines don't count, however many there are."""
    lines, count, size = [], 0, 0
    for line in (line for block in text.blocks(first_line) for line in block.text.splitlines(keepends=True)):
        lines.append(line)
        if line.strip(b" \t\r\n,;") and (count > 0 or not line.startswith((b"##", b"# "))):
            count, size = count + 1, size + len(line)
        if count == _SAMPLE_LINES or (size >= _SAMPLE_BYTES and count >= 5):
            break
    return b"".join(lines)


def _rows(head: bytes, dialect: Dialect, first_line: int) -> list[Row]:
    found = [row for row in rows(Block(head, first_line), dialect) if row.filled] if head else []
    if dialect.separator == SPACES:
        # numpy writes a header as "# a b c", where the mark is not a column.
        marked = (row for row in found if row.cells[0] == "#" and len(row.cells) > 1)
        for row in marked:
            row.cells[:2] = ["# " + row.cells[1]]
    return found


def _is_padded(header: Row) -> bool:
    later = [cell for cell in header.cells[1:] if cell]
    return bool(later) and all(cell.startswith(" ") for cell in later)


def _is_even(sample: Sample) -> bool:
    return all(len(row.cells) == sample.fields for row in sample.data)


def _is_regular(sample: Sample) -> bool:
    return _is_even(sample) and len(sample.header.cells) == sample.fields


def _is_named_vector(sample: Sample) -> bool:
    """Whether one heading stands over distinct names and their numbers, as R writes a vector."""
    if (len(sample.header.cells), sample.fields) != (1, 2) or 1 not in sample.numeric or not _is_even(sample):
        return False
    names = [row.cells[0] for row in sample.data]
    is_counted = names == [str(number) for number in range(1, len(names) + 1)]
    is_counted &= not all(re.fullmatch(r"\d{3}", row.cells[1]) for row in sample.data)  # 1 234 is one number
    are_words = not any(map(_PART_OF_A_NUMBER.search, names))
    return len(set(names)) == len(names) > 1 and (is_counted or are_words)


def _score(reading: Reading) -> tuple[bool, ...]:
    separator, sample = reading.dialect.separator, reading.sample
    width = len(sample.header.cells)
    has_header = (width > 1 and abs(width - sample.fields) <= 1) or _is_named_vector(sample)
    by_mark = separator in _MARKS and has_header
    return (
        bool(sample.numeric) and (has_header or separator == ONE_COLUMN),
        _is_even(sample) and by_mark,
        _is_regular(sample) and has_header,
        by_mark,
        _is_regular(sample),
        not sample.has_numbers(sample.header),
    )


def _splits_numbers(one: Reading, other: Reading) -> bool:
    """Whether the commas at which `one` splits are all decimal marks to `other`."""
    if one.dialect.separator != "," or other is one or not _is_even(other.sample):
        return False
    if other.dialect.separator in (ONE_COLUMN, SPACES) and _is_regular(one.sample):
        return False
    cells = [cell for row in other.sample.data for cell in row.cells if "," in cell]
    return bool(cells) and all(map(is_number, cells))


def _skips_data(one: Reading, other: Reading) -> bool:
    """Whether `one` takes for its header or a title what `other` reads as a row of a regular table."""
    rival = other.sample
    if len(rival.header.cells) < 2 or not _is_regular(rival) or rival.has_numbers(rival.header):
        return False
    return any(row.line <= one.sample.header.line and rival.has_numbers(row) for row in rival.data)


def _starts_among_short_rows(one: Reading, other: Reading) -> bool:
    """Whether `one` finds no header, while `other` has one above rows of which some are short."""
    rival = other.sample
    is_headed = len(rival.header.cells) == rival.fields and bool(rival.numeric) and not rival.has_numbers(rival.header)
    return other.dialect.separator in _MARKS and is_headed and one.sample.has_numbers(one.sample.header)


def _refuse_rivals(best: Reading, readings: list[Reading]) -> None:
    rivals = [
        reading.dialect.separator.replace("\t", "tab")
        for reading in readings
        if reading.dialect.separator in _MARKS and _score(reading) == _score(best) and _is_regular(reading.sample)
    ]
    if len(rivals) > 1 and best.sample.data:
        raise InputError(
            f'The separator is ambiguous: "{rivals[0]}" and "{rivals[1]}" both give a regular table. '
            f'State it with separator="{rivals[0]}" or separator="{rivals[1]}".'
        )
