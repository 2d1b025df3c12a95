"""From bytes to blocks of whole lines in UTF-8. Line ends stay as they are, since a quoted cell may hold them."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import chardet
import numpy as np

from fdr_frames._errors import InputError, warn
from fdr_frames._files import limits
from fdr_frames._files.loaded import Progress, no_progress
from fdr_frames._files.unpacking import START_BYTES, Content

BLOCK_CHARACTERS = 3 * 2**20
_ENCODINGS = ("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "utf-8-sig", "cp1252")
_NOT_ASCII = bytes(range(128, 256))

# A byte that does not fit the encoding is read as NUL, which no table holds. So its line can be named.
_AS_NUL = "fdr_frames.as_nul"
codecs.register_error(_AS_NUL, lambda error: ("\0", error.end))


@dataclass(frozen=True)
class TextBlock:
    """Whole lines, each with its end. A line ends in LF, CR or both."""

    text: bytes
    first_line: int
    is_unfinished: bool = False  # the file stopped without ending its last line

    @cached_property
    def lines(self) -> range:
        return range(self.first_line, self.first_line + count_lines(self.text))

    def tail(self, count: int) -> "TextBlock":
        """Return at least so many last lines, without splitting or copying the others."""
        cut = len(self.text)
        for _ in range(count + 1):
            cut = self.text.rfind(self.text[-1:], 0, max(cut, 0))
        text = self.text[cut + 1 :]
        return TextBlock(text, self.lines.stop - count_lines(text))

    def between(self, first: int, last: int) -> "TextBlock":
        if first <= self.first_line and self.lines.stop - 1 <= last:
            return self
        first = max(first, self.first_line)
        kept = self.text.splitlines(keepends=True)[first - self.first_line : max(last + 1 - self.first_line, 0)]
        return TextBlock(b"".join(kept), first, self.is_unfinished and self.lines.stop - 1 <= last)


class _Reader(io.TextIOWrapper):
    def close(self) -> None:
        """Leave the file open, since it will be read again."""


@dataclass(frozen=True)
class Text:
    """The lines of a file, as often as they are needed."""

    content: Content
    encoding: str
    last_line: int | None = None

    def blocks(self, first_line: int = 1, progress: Progress = no_progress) -> Iterator[TextBlock]:
        line = 1
        for text in self.content.chunks(self._whole_lines, progress):
            text = re.sub(rb"\A(?:\xef\xbb\xbf)+", b"", text) if line == 1 else text
            is_unfinished = text[-1:] not in b"\r\n"
            block = TextBlock(text + b"\n" * is_unfinished, line, is_unfinished)
            line = block.lines.stop
            # What follows the last line is still unpacked, since damage shows only in the checksum at the end.
            block = block.between(first_line, self.last_line or line)
            if (at := block.text.find(0)) >= 0:
                raise InputError(
                    f"Line {block.first_line + count_lines(block.text[:at])} is not valid {self.encoding}, or holds "
                    "a NUL byte. Set encoding=, such as cp1252, unless the file is damaged or is no table."
                )
            if block.text:
                yield block

    def _whole_lines(self, stream: IO[bytes]) -> Iterator[bytes]:
        reader = _Reader(stream, self.encoding, _AS_NUL, newline="")
        try:
            while text := (reader.read(BLOCK_CHARACTERS) + reader.readline(limits.LINE_BYTES + 2)).encode():
                limits.check_lines(text)
                yield text.removesuffix(b"\x1a")  # with which DOS ends a file
        except UnicodeError as error:
            raise InputError(f"The text is not valid {self.encoding} ({error}). Set encoding=.") from None


def count_lines(text: bytes) -> int:
    """Count the line ends, several times faster than `bytes.count` would."""
    data = np.frombuffer(text, np.uint8)
    feeds = data == ord("\n")
    if b"\r" not in text:
        return int(np.count_nonzero(feeds))
    returns = data == ord("\r")
    return int(np.count_nonzero(feeds | returns) - np.count_nonzero(returns[:-1] & feeds[1:]))


def encoding_of(start: bytes) -> str:
    sample = start.rstrip(_NOT_ASCII) if len(start) == START_BYTES else start  # without half a character at its end
    found = chardet.detect(sample, max_bytes=len(sample) + 1, include_encodings=("ascii", *_ENCODINGS))["encoding"]
    if found == "Windows-1252":
        warn("The file is not UTF-8, so it was read as Windows-1252. If letters look wrong, set encoding=.")
    return "utf-8" if found in (None, "ascii") else str(found).lower()
