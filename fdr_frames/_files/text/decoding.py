"""From bytes to blocks of whole lines in UTF-8. Line ends stay as they are, since a quoted cell may hold them."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdr_frames._base.errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.loaded import Progress
from fdr_frames._files.unpacking import Content

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class NotUtf8Error(Exception):
    """Text whose encoding is neither stated nor marked turned out not to be UTF-8."""


class Block(NamedTuple):
    """Whole lines, each with its end. A line ends in LF, CR or both."""

    text: bytes
    first_line: int
    is_unfinished: bool = False  # the file stopped without ending its last line


@dataclass(frozen=True)
class Text:
    """The lines of a file, as often as they are needed."""

    content: Content
    encoding: str | None = None
    last_line: int | None = None
    comments: tuple[str, ...] = ()  # lines that start with one of these are blanked

    def blocks(self, first_line: int = 1, progress: Progress = lambda *_: None) -> Iterator[Block]:
        encoding = self.encoding or _marked_encoding(self.content.start)
        line = 1
        for text, is_unfinished in _whole_lines(_as_utf8(self.content.chunks(progress), encoding)):
            if line == 1:
                text = re.sub(rb"\A(?:\xef\xbb\xbf)+", b"", text)
            start, line = line, line + count_lines(text)
            if self.last_line is not None and line > self.last_line + 1:
                # The rest is still unpacked, since damage shows only in the checksum at the end.
                text, is_unfinished = _lines(text, slice(max(self.last_line + 1 - start, 0))), False
            _check(text, start, encoding)
            if start < first_line:
                text, start = _lines(text, slice(first_line - start, None)), first_line
            for comment in map(str.encode, self.comments):
                if comment in text:
                    text = re.sub(rb"(?<![^\r\n])" + re.escape(comment) + rb"[^\r\n]*", b" ", text)
            if text:
                yield Block(text, start, is_unfinished)


def count_lines(text: bytes) -> int:
    """Count the line ends."""
    data = np.frombuffer(text, np.uint8)
    feeds = data == ord("\n")
    if b"\r" not in text:
        return int(np.count_nonzero(feeds))
    returns = data == ord("\r")
    return int(np.count_nonzero(feeds | returns) - np.count_nonzero(returns[:-1] & feeds[1:]))


def _lines(text: bytes, which: slice) -> bytes:
    return b"".join(text.splitlines(keepends=True)[which])


def _as_utf8(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    try:
        if encoding is None or codecs.lookup(encoding).name == "utf-8":
            yield from chunks
            return
        "".encode(encoding)  # refuses a codec, such as hex, that is not for text
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except LookupError:
        raise InputError(f"There is no text encoding {encoding!r}. Try utf-8, cp1252 or utf-16.") from None
    except UnicodeError as error:
        raise InputError(f"The text is not valid {encoding} ({error}). Set encoding=.") from None


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    rest = b""
    for chunk in chunks:
        room = limits.LINE_BYTES - len(rest)
        if len(chunk) > room and not re.search(rb"[\r\n]", rest[-1:] + chunk[: room + 1]):
            raise InputError(
                f"A line is longer than the limit of {limits.LINE_BYTES:,} bytes. A table has one row a line."
            )
        # A CR at the very end may be half of a line end.
        feed = chunk.rfind(b"\n")
        end = max(feed, chunk.rfind(b"\r", feed + 1, -1)) + 1
        if end or rest.endswith(b"\r"):
            yield rest + memoryview(chunk)[:end], False
            rest = b""
        rest += chunk[end:]
    if rest := rest.removesuffix(b"\x1a"):
        yield (rest, False) if rest.endswith(b"\r") else (rest + b"\n", True)


def _check(text: bytes, first_line: int, encoding: str | None) -> None:
    if (at := text.find(b"\0")) >= 0:
        line = first_line + count_lines(text[:at])
        raise InputError(f"Line {line} holds a NUL byte: the file is damaged, is not a text table, or needs encoding=.")
    try:
        if not text.isascii():
            text.decode()
    except UnicodeDecodeError as error:
        if encoding is None:
            raise NotUtf8Error from None
        line = first_line + count_lines(text[: error.start])
        raise InputError(f"The text is not valid {encoding} on line {line}. Set encoding=.") from None


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every digit and separator.
    even, odd = start[::2], start[1::2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None
