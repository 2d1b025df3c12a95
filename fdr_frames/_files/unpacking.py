"""From a file to its content. Compression and archives are told by the bytes, and not by the name."""

import io
import os
import posixpath
import re
import shutil
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import IO, Any, BinaryIO

from xopen import xopen

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.loaded import Progress, no_progress

Source = str | os.PathLike[str] | BinaryIO
Layer = Callable[[IO[bytes]], Any]  # opens what a stream holds, and leaves that stream open

CHUNK_BYTES = 2**21
START_BYTES = 2**20
_SPOOLED_BYTES = 2**24
# The patterns with which each kind of file starts.
_SIGNATURES = {
    "parquet": rb"PAR1(?![^\x00-\x08\x0e-\x1f]*[\r\n])",  # and not a line of text
    "arrow": rb"ARROW1\x00",
    "arrow stream": rb"\xff\xff\xff\xff",
    "Stata": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01",
    "zip": rb"PK\x03\x04",  # a workbook is one too
    "xls": rb"\xd0\xcf\x11\xe0",
    "gz": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a frame that is to be skipped
    "tar": rb".{257}ustar(\x0000|  \x00)",
}
COMPRESSIONS = ("gz", "bz2", "xz", "zst")
_BGZIP = rb"\x1f\x8b\x08\x04.{8}BC\x02\x00"
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_PARTS_OF_DOCUMENTS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_NO_TABLE = re.compile(
    r"""(^|/) (__MACOSX/.* | \.[^/]* | thumbs\.db | desktop\.ini
        | (read_?me([-_ ][^/.]*)? | licen[cs]e | md5sums?) (\.txt|\.rst|\.html)? )$
    | (/ | \.md | \.md5 | \.pdf | \.tbi | \.csi)$""",
    re.IGNORECASE | re.VERBOSE,
)


def format_of(start: bytes) -> str:
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), "text")


class Content:
    """What a file holds, unpacked. It can be read several times, and is the same each time or refused."""

    def __init__(self, file: IO[bytes], stamp: Callable[[], object] = lambda: None) -> None:
        self._file = file
        self._stamp = stamp
        self._first_stamp = stamp()
        self._size = file.seek(0, os.SEEK_END)
        self._layers: list[Layer] = []
        self._checksums: dict[int, int] = {}
        self.guesses: list[str] = []
        while layer := self._next_layer():
            if len(self._layers) == limits.PACKING_LAYERS:
                raise InputError(f"It is packed more than {limits.PACKING_LAYERS} times over. Unpack it first.")
            self._layers.append(layer)

    def chunks(self, progress: Progress = no_progress) -> Iterator[bytes]:
        """Yield the content from its start. A new reading ends the one before."""
        with self._opened() as stream:
            for index in count():
                chunk = stream.read(CHUNK_BYTES)
                checksum = zlib.crc32(chunk)
                self._check_unchanged(checksum == self._checksums.setdefault(index, checksum))
                if not chunk:
                    return
                progress(self._file.tell(), self._size)
                yield chunk

    def _check_size(self, size: int) -> None:
        limit = max(limits.WORKBOOK_BYTES, limits.PACKING_RATIO * self._size)
        if size > limit:
            raise InputError(f"Its {self._size:,} bytes unpack to more than the limit of {limit:,}. Unpack it first.")

    def _check_unchanged(self, is_alike: bool = True) -> None:
        if not is_alike or self._stamp() != self._first_stamp:
            raise InputError("The input changed while it was being read. Wait until it is complete, and try again.")

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        self._file.seek(0)
        stream = self._file
        try:
            with ExitStack() as stack:
                for layer in self._layers:
                    stream = stack.enter_context(layer(stream))
                yield stream
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each codec has exceptions of its own
            self._check_unchanged()
            raise InputError(f"The data are damaged, cut short or protected by a password ({error}).") from None

    def _next_layer(self) -> Layer | None:
        with self._opened() as stream:
            self.start = stream.read(START_BYTES)
        self.format = format_of(self.start)
        is_bgzip = re.match(_BGZIP, self.start, re.DOTALL)
        with self._opened() as stream:
            # What can't be read in order is measured first, since it will be held whole.
            end = self._end_of(stream) if is_bgzip or self.format not in ("text", "tar", *COMPRESSIONS) else b""
        if is_bgzip and end != _BGZIP_END:
            raise InputError("The bgzip data lack their end block, so the file was cut short. Copy it again.")
        with self._opened() as stream:
            if self.format == "tar":
                return partial(_tar_member, self._only_table(list(self._tar_names(stream))))
            if self.format == "zip":
                names = self._zip(stream).namelist()
                if _PARTS_OF_DOCUMENTS.isdisjoint(names):
                    name = self._only_table(names)
                    return lambda packed: self._zip(packed).open(name)
        return partial(xopen, mode="rb", threads=0, format=self.format) if self.format in COMPRESSIONS else None

    def _end_of(self, stream: IO[bytes]) -> bytes:
        """Return the last bytes. What must be unpacked to reach them is held to the limit, and not kept."""
        if stream is self._file:
            stream.seek(max(self._size - len(_BGZIP_END), 0))
        end = b""
        size = 0
        while chunk := stream.read(CHUNK_BYTES):
            end = (end + chunk)[-len(_BGZIP_END) :]
            self._check_size(size := size + len(chunk))
        return end

    def _zip(self, stream: IO[bytes]) -> zipfile.ZipFile:
        """Open an archive. Its index comes last, so one that is itself packed must be held in memory."""
        return zipfile.ZipFile(stream if stream is self._file else io.BytesIO(stream.read()))

    def _tar_names(self, stream: IO[bytes]) -> Iterator[str]:
        with tarfile.open(fileobj=stream, mode="r|") as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                self._check_size(member.offset_data + member.size)
                yield member.name
        self._end_of(stream)  # a checksum around the archive comes last

    def _only_table(self, names: list[str]) -> str:
        tables = [name for name in names if not _NO_TABLE.search(name.replace("\\", "/"))]
        if len(tables) != 1:
            raise InputError(
                f"The archive holds {len(tables) or 'no'} files that may be tables, among {(tables or names)[:5]}. "
                "Unpack it, and name one file."
            )
        self.guesses.append(f"{posixpath.normpath(tables[0])!r} in the archive")
        return tables[0]


@contextmanager
def content_of(source: Source, *, spills: bool = False, temp_dir: Path | None = None) -> Iterator[Content]:
    """Open a file. A pipe can be read only once, so it is copied: to memory, or if it `spills` to a temporary file."""
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = stack.enter_context(open(os.path.expanduser(source), "rb"))
        if not isinstance(source.read(0), bytes):
            raise InputError('The file is open as text. Open it with "rb", or pass its path.')
        if _is_whole_file(source):
            yield Content(source, partial(_stamp, source))
        else:
            folder = None if temp_dir is None else str(temp_dir)
            copy = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOLED_BYTES * spills, dir=folder))
            shutil.copyfileobj(source, copy)
            yield Content(copy)


def _is_whole_file(file: IO[bytes]) -> bool:
    is_on_disk = isinstance(file, io.BufferedReader) and isinstance(file.raw, io.FileIO)
    return is_on_disk and stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0


def _stamp(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


@contextmanager
def _tar_member(name: str, stream: IO[bytes]) -> Iterator[IO[bytes] | None]:
    with tarfile.open(fileobj=stream, mode="r|", bufsize=CHUNK_BYTES) as archive:
        yield archive.extractfile(next(member for member in archive if member.name == name and member.isfile()))
