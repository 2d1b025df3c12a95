"""Text tables, a block at a time. The first pass checks every row and keeps the columns that are needed.

`read` needs them all. The command needs those that its verb reads, and fetches the others in a second pass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._engine.kernels import parallel
from fdr_frames._errors import InputError, warn
from fdr_frames._files import doubts
from fdr_frames._files.decimal_marks import HEAD_ROWS, mark_of_file
from fdr_frames._files.header import PERSEUS, Row, distinct_names
from fdr_frames._files.loaded import Loaded, Needed, Piece, Progress
from fdr_frames._files.options import Options
from fdr_frames._files.patterns import all_are, any_is, as_cell
from fdr_frames._files.text import vcf
from fdr_frames._files.text.decoding import Text, TextBlock
from fdr_frames._files.text.layout import DataRows, TextLayout
from fdr_frames._files.text.separators import find_layout

Origin = int | vcf.Packed  # where in a row a column's cell is

_BLANK = r"[\s\pZ]*"
_ABSENT = pa.struct([])  # every verb refuses this type, so a column that is not held can't pass for an empty one


@dataclass(frozen=True)
class _BlockSummary:
    """What the first pass keeps of one block."""

    rows: DataRows  # with the held columns alone
    head: list[pa.Array]
    last_rows: list[Row]
    filled: set[int]  # the columns without a heading that have cells
    formats: list[str]  # of a VCF
    ends_empty: bool  # some row's last cell is there, and empty


def read_delimited(text: Text, options: Options, wanted: str | None, needed: Needed, progress: Progress) -> Loaded:
    """Read columns of text."""
    layout = find_layout(text, options, wanted)
    layout.check()

    # Which columns there are is judged from the first rows. If later ones show more, the file is read again.
    first = [row.cells for row in layout.sample.data if layout.is_data(row)]
    filled = {at for cells in first for at, cell in enumerate(cells) if cell.strip()}
    found = _origins(layout, filled, [cells[vcf.FORMAT] for cells in first if len(cells) > vcf.FORMAT])
    if not found:
        raise InputError("The file holds no table: it has only comments.")
    origins = None
    while origins != found:
        origins = found
        names = dict(zip(distinct_names(list(origins.values())), origins, strict=True))
        held = list(needed(list(names)))
        look = partial(_look, layout, list(origins), [*map(names.__getitem__, held), *[0] * layout.has_row_names])
        seen = list(parallel.in_order(look, _blocks(text, layout, progress)))
        filled.update(*(block.filled for block in seen))
        found = _origins(layout, filled, [each for block in seen for each in block.formats])

    count = sum(len(block.rows.lines) for block in seen)
    guesses = [*layout.guesses, *_judged(layout, seen, count)]
    columns = {name: _joined([block.rows.columns[at] for block in seen]) for at, name in enumerate(held)}
    absent = pa.StructArray.from_buffers(_ABSENT, count, [None], children=[])
    packed = [name for name, origin in names.items() if isinstance(origin, vcf.Packed)]
    lists = {name for name in packed if name in columns and any_is(columns[name], ".*,.*")}
    heads = zip(*(block.head for block in seen if block.head), strict=True)
    return Loaded(
        pa.table([columns.get(name, absent) for name in names], list(names)),
        headings=list(origins.values()) if layout.sample.header.line else list(names),
        guesses=guesses + ["GWAS-VCF with a column for each key of FORMAT"] * bool(packed),
        lines=[block.rows.lines for block in seen],
        untyped=set(held) - lists,
        decimal="." if packed else mark_of_file(list(map(pa.chunked_array, heads))),
        pieces=partial(_second_pass, text, layout, list(origins), [each.rows._replace(columns=[]) for each in seen]),
    )


def _origins(layout: TextLayout, filled: set[int], formats: Sequence[str]) -> dict[Origin, str]:
    """Return the columns and their headings, without the empty margins beside the table."""
    headings = layout.headings[: layout.fields]
    origins: dict[Origin, str] = {at: heading for at, heading in enumerate(headings) if heading or at in filled}
    if vcf.holds_studies(headings):
        origins.update(vcf.unpacked(headings, formats).items())
    return origins


def _blocks(text: Text, layout: TextLayout, progress: Progress) -> Iterator[TextBlock]:
    return layout.dialect.whole_rows(text.blocks(layout.first_line, progress))


def _columns(rows: DataRows, origins: Sequence[Origin]) -> list[pa.Array]:
    return [rows.columns[each] if isinstance(each, int) else each.column(rows) for each in origins]


def _joined(chunks: list[pa.Array]) -> pa.ChunkedArray:
    cells = pa.chunked_array(chunks, pa.string())
    # The blocks of a wide table have too few rows to be worth a call each.
    return pa.chunked_array([cells.combine_chunks()]) if len(cells) < HEAD_ROWS * len(chunks) else cells


def _look(layout: TextLayout, origins: list[Origin], held: list[Origin], block: TextBlock) -> _BlockSummary:
    rows = layout.data_rows(block)
    vcf.check(rows, [each for each in origins if isinstance(each, vcf.Packed)])
    unnamed = set(range(layout.fields)).difference(origins)
    filled = {at for at in unnamed if not all_are(rows.columns[at], _BLANK)}
    for at in filled.difference(range(len(layout.headings))):
        row = pc.index(pc.match_substring_regex(rows.columns[at], f"^{_BLANK}$"), False).as_py()
        raise layout.uneven(rows.lines[row], layout.fields, len(layout.headings))
    last = slice(-doubts.LAST_ROWS - 1, None)
    last_cells = zip(*(cells[last].to_pylist() for cells in rows.columns), strict=True)
    return _BlockSummary(
        rows._replace(columns=_columns(rows, held)),
        head=_columns(rows, origins) if block.first_line < layout.first_line + HEAD_ROWS else [],
        last_rows=[Row(line, [*filter(None, cells)]) for line, cells in zip(rows.lines[last], last_cells, strict=True)],
        filled=filled,
        formats=pc.unique(rows.columns[vcf.FORMAT]).drop_null().to_pylist()
        if vcf.holds_studies(layout.headings)
        else [],
        ends_empty=bool(pc.any(pc.equal(rows.columns[-1], "")).as_py()),
    )


def _judged(layout: TextLayout, seen: list[_BlockSummary], count: int) -> Iterator[str]:
    """Refuse or report what only the whole table shows, and yield what was guessed about it."""
    if layout.has_row_names and layout.options.row_names is None:
        names = _joined([block.rows.columns[-1] for block in seen])
        if pc.count_distinct(names).as_py() < count:
            raise layout.uneven(layout.sample.data[0].line, layout.fields, len(layout.sample.header.cells))
    odd = [row for block in seen for row in block.rows.odd]
    if short := [row for row in odd if len(row.cells) < layout.fields]:
        if not layout.options.short_rows:
            # A program that leaves out empty cells at the end does so in every row.
            if len(short) == 1 or any(block.ends_empty for block in seen):
                raise layout.uneven(short[0].line, len(short[0].cells), layout.fields)
            warn(
                f"{len(short):,} rows are short of the header, the first on line {short[0].line}. They were read as "
                "leaving out their last cells, which are empty. If that is right, short_rows=True says so."
            )
        yield "short rows filled with empty cells"
    if any(len(row.cells) > layout.fields for row in odd):
        yield "further fields kept in the last column"
    if PERSEUS in layout.dialect.comments:
        yield "without Perseus' annotation rows"
    doubts.refuse_totals([row for block in seen for row in block.last_rows], layout.options.last_line)
    doubts.warn_of_marked_rows(odd, count)


def _second_pass(
    text: Text, layout: TextLayout, origins: list[Origin], known: list[DataRows], progress: Progress
) -> Iterator[Piece]:
    def columns(block: TextBlock) -> list[pa.Array]:
        return _columns(layout.data_rows(block), origins)

    has_every_field = origins == list(range(layout.fields))
    start = 0
    for block, rows in zip(_blocks(text, layout, progress), known, strict=True):
        piece = Piece(slice(start, start + len(rows.lines)), partial(columns, block))
        if rows.is_verbatim and has_every_field:
            piece = piece._replace(lines=partial(_lines, block.text, layout.dialect.separator))
        yield piece
        start = piece.rows.stop


def _lines(text: bytes, own: str, separator: str) -> pa.Array | None:
    """Return verbatim lines with another separator, unless a cell holds that. It saves splitting them again."""
    if separator != own and separator.encode() in text:
        return None
    text = text.replace(own.encode(), separator.encode()) if separator != own else text
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return pc.split_pattern(as_cell(text), "\n").values[:-1]
