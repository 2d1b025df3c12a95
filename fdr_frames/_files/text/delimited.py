"""Text tables, a block at a time. The first pass checks every row and keeps the columns that are needed.

`read` needs them all. The command needs those that its verb reads, and fetches the others in a second pass.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.patterns import all_are, any_is, as_cell, is_whole
from fdr_frames._engine.kernels import parallel
from fdr_frames._errors import InputError, warn
from fdr_frames._files import doubts
from fdr_frames._files.column_types import early_type, typed_early
from fdr_frames._files.decimal_marks import HEAD_ROWS, mark_of_file
from fdr_frames._files.header import PERSEUS, distinct_names
from fdr_frames._files.loaded import Loaded, Needs, Piece
from fdr_frames._files.options import Options
from fdr_frames._files.text import vcf
from fdr_frames._files.text.decoding import Text, TextBlock
from fdr_frames._files.text.layout import DataRows, TextLayout
from fdr_frames._files.text.separators import find_layout

Origin = int | vcf.Packed  # where in a row a column's cell is

_BLANK = r"[\s\pZ]*"
_TEXT = pa.string()
_NARROW = 100  # columns. A wider table has too few rows in a block to be typed block by block
_ABSENT = pa.struct([])  # every verb refuses this type, so a column that is not held can't pass for an empty one


class _BlockSummary(NamedTuple):
    """What the first pass keeps of one block."""

    rows: DataRows  # without its columns
    held: dict[Origin, pa.Array]
    head: list[pa.Array]  # every column, in the first blocks alone
    filled: set[int]  # the columns without a heading that have cells
    formats: list[str]  # of a VCF
    ends_empty: bool  # some row's last cell is there, and empty


def read_delimited(text: Text, options: Options, needs: Needs) -> Loaded:
    """Read columns of text. Where the spelling is not needed, plain numbers are never held as text."""
    layout = find_layout(text, options, needs.wanted)

    def first_pass(held: dict[Origin, pa.DataType]) -> list[_BlockSummary]:
        blocks = layout.dialect.whole_rows(text.blocks(layout.first_line, needs.progress))
        return list(parallel.in_order(partial(_look, layout, list(origins), held), blocks))

    # Which columns there are is judged from the first rows. If later ones show more, the file is read again.
    first = [row.cells for row in layout.sample.data if layout.is_data(row)]
    filled = {at for cells in first for at, cell in enumerate(cells) if cell.strip()}
    found = _origins(layout, filled, [cells[vcf.FORMAT] for cells in first if len(cells) > vcf.FORMAT])
    if not found:
        raise InputError("The file holds no table: it has only comments.")
    may_type = layout.fields <= _NARROW and not options.missing and not options.decimal
    kinds: dict[Origin, pa.DataType] = dict(enumerate(map(early_type, zip_longest(*first)))) if may_type else {}
    origins: dict[Origin, str] = {}
    while origins != found:
        origins = found
        names = dict(zip(distinct_names(list(origins.values())), origins, strict=True))
        spelled = {names[name]: is_spelled for name, is_spelled in needs.held(list(names)).items()}
        held = {origin: _TEXT if spelled[origin] else kinds.get(origin, _TEXT) for origin in spelled}
        seen = first_pass(held | {0: _TEXT} if layout.has_row_names else held)
        filled.update(*(block.filled for block in seen))
        found = _origins(layout, filled, [each for block in seen for each in block.formats])
    # A column whose blocks differ in type, such as chromosomes that end in X, is judged whole, from its text.
    if mixed := {origin: _TEXT for origin in held if len({block.held[origin].type for block in seen}) > 1}:
        for block, again in zip(seen, first_pass(mixed), strict=True):
            block.held.update(again.held)

    count = sum(len(block.rows.lines) for block in seen)
    guesses = [*layout.guesses, *_judged(layout, seen, count)]
    absent = pa.StructArray.from_buffers(_ABSENT, count, [None], children=[])
    table = pa.table({name: _joined(seen, origin) if origin in held else absent for name, origin in names.items()})
    packed = [name for name, origin in names.items() if isinstance(origin, vcf.Packed)]
    texts = [field.name for field in table.schema if field.type == _TEXT]
    heads = zip(*(block.head for block in seen if block.head), strict=True)
    return Loaded(
        table,
        headings=list(origins.values()) if layout.sample.header.line else list(names),
        guesses=guesses + ["GWAS-VCF with a column for each key of FORMAT"] * bool(packed),
        lines=[block.rows.lines for block in seen],
        untyped={name for name in texts if name not in packed or not any_is(table[name], ".*,.*")},
        decimal="." if packed else mark_of_file(list(map(pa.chunked_array, heads))),
        pieces=partial(_second_pass, text, layout, list(origins), [block.rows for block in seen]),
    )


def _origins(layout: TextLayout, filled: set[int], formats: Sequence[str]) -> dict[Origin, str]:
    """Return the columns and their headings, without the empty margins beside the table."""
    headings = layout.headings[: layout.fields]
    origins: dict[Origin, str] = {at: heading for at, heading in enumerate(headings) if heading or at in filled}
    if vcf.holds_studies(headings):
        origins.update(vcf.unpacked(headings, formats).items())
    return origins


def _column(rows: DataRows, origin: Origin) -> pa.Array:
    return rows.columns[origin] if isinstance(origin, int) else origin.column(rows)


def _joined(blocks: list[_BlockSummary], origin: Origin) -> pa.ChunkedArray:
    cells = pa.chunked_array([block.held[origin] for block in blocks] or [pa.array([], _TEXT)])
    # The blocks of a wide table have too few rows to be worth a call each.
    return pa.chunked_array([cells.combine_chunks()]) if len(cells) < HEAD_ROWS * len(blocks) else cells


def _look(
    layout: TextLayout, origins: list[Origin], held: dict[Origin, pa.DataType], block: TextBlock
) -> _BlockSummary:
    head = origins if block.first_line < layout.first_line + HEAD_ROWS else []
    is_vcf = vcf.holds_studies(layout.headings)
    unnamed = set(range(layout.fields)).difference(origins)
    positions = range(layout.fields) if head or is_vcf else [*held, *unnamed, layout.fields - 1]
    rows = layout.data_rows(block, (at for at in positions if isinstance(at, int)))
    vcf.check(rows, [each for each in origins if isinstance(each, vcf.Packed)])
    filled = {at for at in unnamed if not all_are(rows.columns[at], _BLANK)}
    for at in filled.difference(range(len(layout.headings))):
        row = pc.index(is_whole(rows.columns[at], _BLANK), False).as_py()
        raise layout.uneven(rows.lines[row], layout.fields, len(layout.headings))
    return _BlockSummary(
        rows._replace(columns={}),
        {origin: typed_early(_column(rows, origin), kind) for origin, kind in held.items()},
        [_column(rows, origin) for origin in head],
        filled,
        formats=pc.unique(rows.columns[vcf.FORMAT]).drop_null().to_pylist() if is_vcf else [],
        ends_empty=bool(pc.any(pc.equal(rows.columns[layout.fields - 1], "")).as_py()),
    )


def _judged(layout: TextLayout, seen: list[_BlockSummary], count: int) -> Iterator[str]:
    """Refuse or report what only the whole table shows, and yield what was guessed about it."""
    if layout.has_row_names and layout.options.row_names is None:
        names = _joined(seen, 0)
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
    doubts.refuse_totals([row for block in seen for row in block.rows.last], layout.options.last_line)
    doubts.warn_of_marked_rows(odd, count)


def _second_pass(text: Text, layout: TextLayout, origins: list[Origin], known: list[DataRows]) -> Iterator[Piece]:
    def columns(block: TextBlock) -> list[pa.Array]:
        rows = layout.data_rows(block, range(layout.fields))
        return [_column(rows, origin) for origin in origins]

    has_every_field = origins == list(range(layout.fields))
    start = 0
    for block, rows in zip(layout.dialect.whole_rows(text.blocks(layout.first_line)), known, strict=True):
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
