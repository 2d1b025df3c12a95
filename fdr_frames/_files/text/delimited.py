"""Text tables, a block at a time. The first pass checks every row and keeps the columns that are needed.

`read` needs them all. The command needs those that its verb reads, and fetches the others in a second pass.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import InputError, warn
from fdr_frames._files import doubts
from fdr_frames._files.header import PERSEUS, distinct_names
from fdr_frames._files.loaded import (
    HEAD_ROWS,
    Lines,
    Loaded,
    Needed,
    Piece,
    Progress,
    is_blank,
    joined,
    table_of,
)
from fdr_frames._files.options import SPACES, Options
from fdr_frames._files.patterns import in_rows, transposed
from fdr_frames._files.text import splitting, vcf
from fdr_frames._files.text.decoding import Text
from fdr_frames._files.text.layout import Layout
from fdr_frames._files.text.separators import sniff
from fdr_frames._files.text.splitting import ONE_COLUMN, Dialect, Records, Unsplit
from fdr_frames._kernels import parallel
from fdr_frames._kernels.arrays import Ints

Place = int | vcf.Packed  # where in a row a column's cell is


@dataclass(frozen=True)
class _Seen:
    """What the first pass keeps of one block."""

    lines: Lines
    columns: dict[Place, pa.Array]
    head: list[pa.Array]
    last_label: str
    marked: Ints  # the lines that start like a comment
    unnamed: list[int]  # the margins that have cells after all
    formats: list[str]  # of a VCF
    short_lines: Ints
    short_widths: Ints
    ends_empty: bool  # some row ends in an empty cell
    swallowed: str | None
    is_plain: bool


def read_delimited(text: Text, options: Options, wanted: str | None, needed: Needed, progress: Progress) -> Loaded:
    """Read columns of text."""
    guesses = []
    if f"\n{PERSEUS}".encode() in next((block.text for block in text.blocks()), b"").replace(b'\n"', b"\n"):
        text = replace(text, comments=(*text.comments, PERSEUS, f'"{PERSEUS}'))
        guesses.append("without Perseus' annotation rows")
    layout = sniff(text, options, wanted)
    layout.sample.check()

    # Which columns there are is judged from the first rows. If later ones show more, the file is read again.
    rows = [row.cells for row in layout.sample.data if not row.cells[0].lstrip().startswith("# ")]
    unnamed = {at for cells in rows for at, cell in enumerate(cells) if cell.strip()}
    places, found = None, _places(layout, unnamed, vcf.formats_among(rows))
    while places != found:
        places = found
        names = dict(zip(distinct_names(list(places.values())), places, strict=True))
        held = {name: names[name] for name in needed(list(names))}
        seen = _first_pass(text, layout, list(places), list(held.values()), progress)
        formats = [each for block in seen for each in block.formats]
        unnamed |= {at for block in seen for at in block.unnamed}
        found = _places(layout, unnamed, formats)
    if not places:
        raise InputError("The file holds no table: it has only comments.")

    lines = Lines.joined([block.lines for block in seen])
    _judge_row_names(layout, seen, lines)
    guesses += _judge_short_rows(layout, seen)
    _warn_of_doubtful_rows(layout, seen, lines)
    if any(isinstance(place, vcf.Packed) for place in places):
        guesses.append("GWAS-VCF with a column for each key of FORMAT")
    return Loaded(
        table_of(list(names), {name: [block.columns[at] for block in seen] for name, at in held.items()}, len(lines)),
        headings=list(places.values()) if layout.sample.header.line else list(names),
        untyped=set(held),
        lines=lines,
        guesses=[*layout.guesses, *guesses],
        head=list(map(pa.chunked_array, zip(*(block.head for block in seen if block.head), strict=True))),
        pieces=partial(_second_pass, text, layout, list(places), [(len(each.lines), each.is_plain) for each in seen]),
    )


def _places(layout: Layout, filled: set[int], formats: Sequence[str]) -> Mapping[Place, str]:
    """Return the columns and their headings, without the empty margins beside the table."""
    headings = layout.headings[: layout.fields]
    places: dict[Place, str] = {at: heading for at, heading in enumerate(headings) if heading or at in filled}
    if vcf.holds_studies(headings):
        places.update(vcf.unpacked(headings, formats).items())
    return places


def _blocks(text: Text, layout: Layout, progress: Progress) -> Iterator[Unsplit]:
    return splitting.whole_rows(text.blocks(layout.first_line, progress), layout.dialect)


def _columns(rows: Records, places: Collection[Place]) -> dict[Place, pa.Array]:
    positions = sorted({place for place in places if isinstance(place, int)})
    cells = rows.cells(positions, by_column=True)
    columns: dict[Place, pa.Array] = {at: cells.slice(n * len(rows), len(rows)) for n, at in enumerate(positions)}
    return columns | {place: place.column(rows) for place in places if isinstance(place, vcf.Packed)}


def _first_pass(text: Text, layout: Layout, places: list[Place], held: list[Place], progress: Progress) -> list[_Seen]:
    if _may_have_row_names(layout):
        held = [0, *held]
    headings, label = layout.headings[: layout.fields], places[0] if places else 0
    margins = [at for at in range(len(headings)) if not headings[at] and at not in places]

    def look(unsplit: Unsplit) -> _Seen:
        split = splitting.split(unsplit)
        rows = layout.data_rows(split, unsplit.block.is_unfinished)
        for position in range(len(layout.headings), layout.fields):
            if not (blank := is_blank(rows.column(position))).all():
                raise layout.uneven(rows.lines[~blank][0], layout.fields, len(layout.headings))
        head = rows.take(rows.lines < layout.first_line + HEAD_ROWS)
        short, last = rows.take(rows.widths < layout.fields), rows.first + rows.widths - 1
        is_empty = is_blank(rows.cells(margins)).reshape(len(rows), len(margins))
        return _Seen(
            lines=Lines.of(rows.lines),
            columns=_columns(rows, held),
            head=list(_columns(head, places).values()) if len(head) else [],
            last_label="".join(_columns(rows.take(slice(-1, None)), [label])[label].to_pylist()),
            marked=_marked_lines(rows),
            unnamed=[margins[at] for at in np.flatnonzero(~is_empty.all(axis=0))],
            formats=vcf.formats_in(rows, len(headings)) if vcf.holds_studies(headings) else [],
            short_lines=short.lines,
            short_widths=short.widths,
            ends_empty=bool(layout.short_rows and (rows.starts[last] == rows.ends[last]).any()),
            swallowed=_swallowed_rows(rows, layout),
            is_plain=_is_plain(layout, places, split, rows),
        )

    return list(parallel.in_order(look, _blocks(text, layout, progress)))


def _second_pass(
    text: Text, layout: Layout, places: list[Place], known: list[tuple[int, bool]], progress: Progress
) -> Iterator[Piece]:
    """`known` says of each block how many rows it has, and whether it is plain."""
    start = 0
    for unsplit, (count, is_plain) in zip(_blocks(text, layout, progress), known, strict=True):
        yield Piece(slice(start, start + count), partial(_cells, layout, places, unsplit, is_plain))
        start += count


def _is_plain(layout: Layout, places: list[Place], split: Records, rows: Records) -> bool:
    """Whether a block's lines are its rows' cells with one separator between them, and nothing else."""
    return (
        layout.dialect.separator != SPACES
        and not (layout.dialect.padded or len(rows.quoted) or b'"' in rows.text)
        and places == list(range(layout.fields))
        and len(rows) == len(split)
        and bool((rows.widths == layout.fields).all())
    )


def _cells(layout: Layout, places: list[Place], unsplit: Unsplit, is_plain: bool, separator: str) -> pa.Array:
    """Return a list of cells for each row. Plain lines stand for theirs, unless a cell would need quotes."""
    own, text = layout.dialect.separator, unsplit.block.text
    is_free = separator == own or separator.encode() not in text
    if is_plain and is_free and separator != SPACES and (own + separator).isascii():
        block = unsplit.block._replace(text=text.replace(own.encode(), separator.encode()))
        return splitting.split(replace(unsplit, block=block, dialect=Dialect(ONE_COLUMN, ""))).column(0)
    rows = layout.data_rows(splitting.split(unsplit), unsplit.block.is_unfinished)
    positions = [place for place in places if isinstance(place, int)]
    if positions == places:
        return in_rows(rows.cells(positions), len(places))
    return transposed(list(_columns(rows, places).values()))


def _may_have_row_names(layout: Layout) -> bool:
    """Whether the reading depends on the values of the first column being distinct."""
    is_like_r = layout.is_header_quoted and len(layout.sample.header.cells) + 1 == layout.fields
    return layout.options.row_names is None and (layout.has_row_names or is_like_r)


def _judge_row_names(layout: Layout, seen: list[_Seen], lines: Lines) -> None:
    if not _may_have_row_names(layout):
        return
    names = pa.chunked_array([block.columns[0] for block in seen], pa.string())
    are_distinct = pc.count_distinct(names).as_py() == len(names)
    if layout.has_row_names and not are_distinct:
        raise layout.uneven(lines[0], layout.fields, len(layout.sample.header.cells))
    # R's row names before an empty last column look just like a separator at the end of each row.
    if are_distinct and not layout.has_row_names:
        warn(
            "Each row ends in a separator that the header lacks, which was ignored. If instead the first column "
            "has no heading and the last is empty, every heading is one column off: use row_names=True."
        )


def _judge_short_rows(layout: Layout, seen: list[_Seen]) -> list[str]:
    lines = joined([block.short_lines for block in seen])
    if not len(lines):
        return []
    if layout.short_rows:
        widths = joined([block.short_widths for block in seen])
        # A program that leaves out empty cells at the end does so in every row.
        if (wrong := layout.short_rows.is_alone(widths) | any(block.ends_empty for block in seen)).any():
            raise layout.uneven(lines[wrong][0], widths[wrong][0], layout.fields)
        warn(
            f"{len(lines):,} rows are short of the header, the first on line {lines[0]}. They were read as leaving out "
            "their last cells, which are empty. If that is right, short_rows=True says so."
        )
    return ["short rows filled with empty cells"]


def _warn_of_doubtful_rows(layout: Layout, seen: list[_Seen], lines: Lines) -> None:
    if swallowed := next((block.swallowed for block in seen if block.swallowed), None):
        warn(swallowed)
    doubts.warn_of_data_above(layout.sample)
    last = next((block.last_label for block in reversed(seen) if len(block.lines)), "")
    doubts.warn_of_labels(lines, last, joined([block.marked for block in seen]))


def _marked_lines(rows: Records) -> Ints:
    if b"#" not in rows.text:
        return np.empty(0, np.int64)
    rows = rows.take(rows.first_bytes() == ord("#"))
    return rows.lines[doubts.is_like_comment(rows.column(0)) & ~np.isin(rows.first, rows.quoted)]


def _swallowed_rows(rows: Records, layout: Layout) -> str | None:
    """Two stray quotes in one column join the rows between them into a row of the right length."""
    separator, fields = layout.dialect.separator, layout.fields
    for position in range(fields if rows.has_joined_lines and fields > 1 else 0):
        cells = rows.column(position)
        for row in np.flatnonzero(pc.match_substring_regex(cells, r"[\r\n]")):
            first, *_, last = parts = cells[row].as_py().replace("\r\n", "\n").replace("\r", "\n").split("\n")
            if (first.count(separator), last.count(separator)) == (fields - 1 - position, position):
                return (
                    f"A quoted cell joins lines {rows.lines[row]} to {rows.lines[row] + len(parts) - 1}, which look "
                    'like rows of their own. If quotes are ordinary characters in this file, use quote="none".'
                )
    return None
