"""Which separator a text table uses: each one is tried, and two good readings are an error."""

import re
from collections import deque
from dataclasses import replace

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.header import PERSEUS, SAMPLE_ROWS, Row, Sample, is_number
from fdr_frames._files.options import QUOTES, SPACES, Options
from fdr_frames._files.text.decoding import Text, TextBlock
from fdr_frames._files.text.layout import TextLayout
from fdr_frames._files.text.ragged import with_width_of_header
from fdr_frames._files.text.splitting import ONE_COLUMN, Dialect

_MARKS = ("\t", ";", ",", "|")
_SAMPLE_BYTES = 2**18
_FEWEST_ROWS = 5
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)")
_MARKUP = re.compile(rb'\s*(\[\s*)?\{\s*"|\s*<(\?xml|!doctype|html|table)', re.I)
_SEP_LINE = re.compile(rb'\A\s*"?sep=([^\r\n"a-z0-9\x80-\xff])"?[,;\t ]*(?=[\r\n])', re.I)
_PART_OF_A_NUMBER = re.compile(r"[<>=≤≥]|^[-+\u2212]?$|^[-+\u2212]?[\d.,][\d.,eEx\xd7*^]*$")


def find_layout(text: Text, options: Options, wanted: str | None) -> TextLayout:
    """Return the one way to split the start of `text` that gives a regular table."""
    separator = options.separator
    first_line = options.header_line or 1
    comments: tuple[str, ...] = (options.comment,) if options.comment else ()
    head = _head(text, first_line, comments)
    if PERSEUS.encode() in head:
        comments += (PERSEUS, f'"{PERSEUS}')
    if declared := _SEP_LINE.match(head if first_line == 1 else _head(text, 1, comments)):
        separator = separator or declared[1].decode()
        head = _SEP_LINE.sub(lambda line: re.sub(rb"[^\r\n]", b" ", line[0]), head)
    if _MARKUP.match(head) and not separator and options.header_line is None:
        raise InputError(
            "The file holds XML, HTML, or JSON that does not have one object a line. "
            "Save the table as CSV, JSON lines, parquet or a workbook."
        )

    trials = []
    for each in [separator] if separator else [*(mark for mark in _MARKS if mark.encode() in head), SPACES, ONE_COLUMN]:
        dialect = Dialect(each, QUOTES[options.quote], comments)
        sample = Sample(_rows(head, dialect, first_line), options.header_line, wanted)
        if not sample.rows:
            raise InputError("The file holds no table: it is empty, or blank from the header on.")
        limits.check_columns(min(len(row.cells) for row in sample.rows))  # before other separators are tried
        sample = with_width_of_header(sample, each, options.short_rows)
        if separator or each == ONE_COLUMN or sample.fields > 1:
            if each != SPACES and _is_padded(sample.header):
                dialect = replace(dialect, padded=True)
                sample = replace(sample, rows=_rows(head, dialect, first_line) or sample.rows)
            trials.append(TextLayout(dialect, sample, options))
    for is_beaten in (_splits_numbers, _skips_data, _starts_among_short_rows):
        kept = [one for one in trials if not any(is_beaten(one, other) for other in trials)]
        trials = kept or trials
    best = max(trials, key=_score)
    _refuse_rivals(best, trials)
    if line := best.sample.header.line:  # a quote that stays open would take every row into the header
        list(best.dialect.whole_rows([TextBlock(head, first_line).between(line, best.first_line - 1)]))
    best.check()
    return best


def _head(text: Text, first_line: int, comments: tuple[str, ...]) -> bytes:
    """Return the first lines. Comments and blank lines hardly count."""
    head = bytearray()
    count = size = 0
    marks = tuple(map(str.encode, comments))
    lines = (line[0] for block in text.blocks(first_line) for line in _LINE.finditer(block.text))
    for number, line in enumerate(lines):
        head += line
        if line.strip(b" \t\r\n,;") and not line.startswith(marks if count else (b"##", b"# ", *marks)):
            count += 1
            size += len(line)
        if count == SAMPLE_ROWS or size > (_SAMPLE_BYTES if count >= _FEWEST_ROWS else limits.LINE_BYTES):
            break
        if number > limits.PREAMBLE_LINES or len(head) - size > limits.PREAMBLE_BYTES:
            if count > 1:
                break
            raise InputError("The comments and blank lines above the table go past the limit. Set header_line=.")
    return bytes(head)


def _rows(head: bytes, dialect: Dialect, first_line: int) -> list[Row]:
    rows: deque[Row] = deque(maxlen=2 * SAMPLE_ROWS)  # of a long preamble, only the end matters
    for row in dialect.rows(dialect.tidied(TextBlock(head, first_line))):
        if any(map(str.strip, row.cells)):
            rows.append(row)
        del row.cells[limits.COLUMNS + 2 :]  # enough to refuse it
        # numpy writes a header as "# a b c", where the mark is not a column.
        if dialect.separator == SPACES and row.cells[0] == "#" and len(row.cells) > 1:
            row.cells[:2] = ["# " + row.cells[1]]
    return list(rows)


def _is_padded(header: Row) -> bool:
    later = [cell for cell in header.cells[1:] if cell]
    return bool(later) and all(cell.startswith(" ") for cell in later)


def _is_named_vector(sample: Sample) -> bool:
    """Whether one heading stands over distinct names and their numbers, as R writes a vector."""
    if (len(sample.header.cells), sample.fields) != (1, 2) or 1 not in sample.numeric or not sample.is_even:
        return False
    names = [row.cells[0] for row in sample.data]
    is_counted = names == [str(number) for number in range(1, len(names) + 1)]
    is_counted &= not all(re.fullmatch(r"\d{3}", row.cells[1]) for row in sample.data)  # 1 234 is one number
    are_words = not any(map(_PART_OF_A_NUMBER.search, names))
    return len(set(names)) == len(names) > 1 and (is_counted or are_words)


def _score(trial: TextLayout) -> tuple[bool, ...]:
    separator = trial.dialect.separator
    sample = trial.sample
    width = len(sample.header.cells)
    has_header = (width > 1 and abs(width - sample.fields) <= 1) or _is_named_vector(sample)
    by_mark = separator in _MARKS and has_header
    return (
        bool(sample.numeric) and (has_header or separator == ONE_COLUMN),
        sample.is_even and by_mark,
        sample.is_regular and has_header,
        by_mark,
        sample.is_regular,
        not sample.has_numbers(sample.header),
    )


def _splits_numbers(one: TextLayout, other: TextLayout) -> bool:
    """Whether the commas at which `one` splits are all decimal marks to `other`."""
    if one.dialect.separator != "," or other is one or not other.sample.is_even:
        return False
    if other.dialect.separator in (ONE_COLUMN, SPACES) and one.sample.is_regular:
        return False
    cells = [cell for row in other.sample.data for cell in row.cells if "," in cell]
    return bool(cells) and all(map(is_number, cells))


def _skips_data(one: TextLayout, other: TextLayout) -> bool:
    """Whether `one` takes for its header or a title what `other` reads as a row of a regular table."""
    rival = other.sample
    if len(rival.header.cells) < 2 or not rival.is_regular or rival.has_numbers(rival.header):
        return False
    return any(row.line <= one.sample.header.line and rival.has_numbers(row) for row in rival.data)


def _starts_among_short_rows(one: TextLayout, other: TextLayout) -> bool:
    """Whether `one` finds no header, while `other` has one above rows of which some are short."""
    rival = other.sample
    is_headed = len(rival.header.cells) == rival.fields and bool(rival.numeric) and not rival.has_numbers(rival.header)
    return other.dialect.separator in _MARKS and is_headed and one.sample.has_numbers(one.sample.header)


def _refuse_rivals(best: TextLayout, trials: list[TextLayout]) -> None:
    rivals = [
        trial.dialect.separator.replace("\t", "tab")
        for trial in trials
        if trial.dialect.separator in _MARKS and _score(trial) == _score(best) and trial.sample.is_regular
    ]
    if len(rivals) > 1 and best.sample.data:
        raise InputError(
            f'The separator is ambiguous: "{rivals[0]}" and "{rivals[1]}" both give a regular table. '
            f'State it with separator="{rivals[0]}" or separator="{rivals[1]}".'
        )
