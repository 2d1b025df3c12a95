"""Splitting text into cells: by pyarrow if each line is a row of the same length, and otherwise by `csv`.

Both let an open quote swallow the rest of the file, so blocks first pass through `whole_rows`.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fdr_frames._columns.patterns import as_cell
from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.header import Row
from fdr_frames._files.options import SPACES
from fdr_frames._files.text.decoding import TextBlock

ONE_COLUMN = "\x1f"  # as a separator: a character that text does not hold
_STAND_IN = "\0"  # for a quoted cell; decoded text never holds it


@dataclass(frozen=True)
class Dialect:
    separator: str
    quote: str
    comments: tuple[str, ...] = ()  # lines that start with one of these are left out, except in a quoted cell
    padded: bool = False  # spaces around a separator belong to it

    def whole_rows(self, blocks: Iterable[TextBlock]) -> Iterator[TextBlock]:
        """Move the cuts between blocks out of quoted cells, and refuse a quote that does not end its cell."""
        bare = f"[^{self.quote}{' ' * self.padded}{self._ends}][^{self._ends}]*"
        cell = f"{' *' * self.padded}(?:{self.quote}{self._after_opening} *|{bare})?"
        comments = "".join(rf"{re.escape(mark)}[^\r\n]*|" for mark in self.comments)
        row = rf"(?:{comments}{cell}(?:[{self._marks}]{cell})*)[\r\n]"
        rest = TextBlock(b"", 0)
        for block in blocks:
            if rest.text:
                block = TextBlock(rest.text + block.text, rest.first_line, block.is_unfinished)
            if self.quote.encode() not in block.text:
                yield block
                continue
            left = pc.replace_substring_regex(as_cell(block.text), rf"\A(?:{row})*", "")[0].as_py().encode()
            whole = replace(block, text=block.text.removesuffix(left)) if left else block
            rest = TextBlock(left, whole.lines.stop)
            if whole.text:
                yield whole
            if len(left) > limits.LINE_BYTES:
                break
        if rest.text:
            raise InputError(
                f"Line {rest.first_line} has a quote that is not closed where its cell ends. "
                'If quotes are ordinary characters in this file, use quote="none". '
                "A quote inside a quoted cell must be doubled, not escaped: in R, write with qmethod='double'."
            )

    def tidied(self, block: TextBlock) -> TextBlock:
        """Blank the comments and drop the spaces that belong to no cell, which neither splitter can do."""
        if not self._is_untidy(block.text):
            return block
        # A pattern is many times quicker if it starts with a fixed character, so each looks behind that.
        opening = f"{self.quote}(?<![^{self._ends}{' ' * self.padded}]{self.quote})"
        spare = " *" * (self.separator != SPACES)
        quoted = f"({opening}{self._after_opening}){spare}(?=[{self._ends}])"
        comments = [rf"{mark}(?<![^\r\n]{mark})[^\r\n]*" for mark in map(re.escape, self.comments)]
        parts = re.split("|".join([*comments, quoted]), block.text.decode())
        parts[::2] = self._without_padding(_STAND_IN.join(parts[::2])).split(_STAND_IN)
        parts[1::2] = [cell or " " for cell in parts[1::2]]  # a comment leaves a blank line
        return replace(block, text="".join(parts).encode())

    def rows(self, block: TextBlock) -> Iterator[Row]:
        """Yield the rows of a tidied block, but for empty lines."""
        csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.PREAMBLE_BYTES))  # more than any block
        lines = io.StringIO(block.text.decode(), newline="").readlines()
        reader = csv.reader(lines, delimiter=self.separator, quotechar=self.quote)
        start = 0
        for cells in reader:
            if cells:
                yield Row(block.first_line + start, cells, lines[start][0] == self.quote)
            start = reader.line_num

    def columns(self, block: TextBlock, fields: int, positions: Sequence[int]) -> dict[int, pa.Array] | None:
        """Return some columns of a tidied block, or None unless each line is a row of so many fields."""
        if not self.separator.isascii():
            return None
        names = list(map(str, range(fields)))
        types = {str(at): pa.string() for at in positions}
        quote = self.quote.encode() in block.text and self.quote
        try:
            table = pyarrow.csv.read_csv(
                as_cell(block.text).buffers()[-1],  # a copy, since Arrow's threads can't free Python's memory at exit
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block.text) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.separator, quote_char=quote),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        return {at: table[str(at)].chunk(0) for at in positions} if len(table) == len(block.lines) else None

    def _is_untidy(self, text: bytes) -> bool:
        if any(comment.encode() in text for comment in self.comments) or self.padded:
            return True
        if self.separator == SPACES:
            return bool(pc.match_substring_regex(as_cell(text), r"\t|(?:^|[ \r\n]) | [\r\n]")[0].as_py())
        return b" " in text and self.quote.encode() in text and f"{self.quote} ".encode() in text

    def _without_padding(self, text: str) -> str:
        if self.padded:
            padding = f"^ +| +([{self._ends}]) *|([{self._ends}]) +"
            return str(pc.replace_substring_regex(pa.scalar(text), padding, r"\1\2").as_py())
        if self.separator != SPACES:
            return text
        data = np.frombuffer(text.replace("\t", " ").encode(), np.uint8)
        is_space = data == ord(" ")
        is_gap = is_space | (data == ord("\n")) | (data == ord("\r"))
        data = data[~(is_space & np.append(True, is_gap[:-1]))]
        return bytes(data).replace(b" \n", b"\n").replace(b" \r", b"\r").decode()

    # Parts of patterns, which Python and Arrow read alike.

    @property
    def _marks(self) -> str:
        return r" \t" if self.separator == SPACES else re.escape(self.separator)

    @property
    def _ends(self) -> str:
        return rf"{self._marks}\r\n"

    @property
    def _after_opening(self) -> str:
        return '[^"]*"(?:"[^"]*")*'.replace('"', self.quote)
