"""From a file to its content and its format. Both are told by the bytes, and not by the name."""

import io
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import attrgetter
from typing import IO, Any, BinaryIO

from xopen import xopen

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.loaded import Needs, Progress

Source = str | os.PathLike[str] | BinaryIO
Layer = Callable[[IO[bytes]], Any]  # opens what a stream holds, and leaves that stream open

START_BYTES = 2**20
_SPOOLED_BYTES = 2**24
_STAMP = attrgetter("st_size", "st_mtime_ns")
# The patterns with which each kind of file starts.
_SIGNATURES = {
    "parquet": rb"PAR1(?![^\x00-\x08\x0e-\x1f]*[\r\n])",  # and not a line of text
    "arrow": rb"ARROW1\x00",
    "arrow stream": rb"\xff\xff\xff\xff",
    "Stata": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01",
    "zip": rb"PK\x03\x04",  # or xlsx, which its members tell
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

    def __init__(self, file: IO[bytes], stamp: Callable[[], object] = lambda: None, compares: bool = False) -> None:
        self._compares = compares
        self._file = file
        self._stamp = stamp
        self._packed_size = file.seek(0, os.SEEK_END)
        self._first_stamp = stamp()
        self._checksums: dict[int, int] = {}
        self._layers: list[Layer] = []
        self.format = "file's"
        self.guesses: list[str] = []
        while layer := self._next_layer():
            if len(self._layers) == limits.PACKING_LAYERS:
                raise InputError(f"It is packed more than {limits.PACKING_LAYERS} times over. Unpack it first.")
            self._layers.append(layer)

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """Give the content from its start, and explain a failure to unpack or parse it. It ends an earlier reading."""
        self._file.seek(0)
        stream = self._file
        try:
            with ExitStack() as stack:
                for layer in self._layers:
                    stream = stack.enter_context(layer(stream))
                yield stream
        except (InputError, MemoryError, Warning):
            raise
        except Exception as error:  # each codec and parser has exceptions of its own
            self._check_unchanged()
            cause = f"The {self.format} data are damaged, cut short or need a password ({error})."
            raise InputError(f"{cause} Copy the file again, or save it again.") from None
        self._check_unchanged()

    def chunks(self, cut: Callable[[IO[bytes]], Iterator[bytes]], progress: Progress) -> Iterator[bytes]:
        """Yield what `cut` makes of the content, and refuse a chunk that differs from an earlier reading."""
        with self.opened() as stream:
            for index, chunk in enumerate(cut(stream)):
                checksum = zlib.crc32(chunk) if self._compares else 0
                self._check_unchanged(checksum == self._checksums.setdefault(index, checksum))
                progress(self._file.tell(), self._packed_size)
                yield chunk

    def _check_unchanged(self, is_alike: bool = True) -> None:
        if not is_alike or self._stamp() != self._first_stamp:
            raise InputError("The input changed while it was being read. Wait until it is complete, and try again.")

    def _next_layer(self) -> Layer | None:
        with self.opened() as stream:
            self.start = stream.read(START_BYTES)
            self.format = format_of(self.start)
            if re.match(_BGZIP, self.start, re.DOTALL) and self._end_of(stream) != _BGZIP_END:
                raise InputError("The bgzip data lack their end block, so the file was cut short. Copy it again.")
            if self.format in COMPRESSIONS:
                return partial(xopen, mode="rb", threads=0, format=self.format)
            if self.format != "text":  # it can't be read in order, so it is measured before it is held
                self._end_of(stream)
                self.size = stream.tell()
        with self.opened() as stream:
            if self.format == "tar":
                members = list(filter(tarfile.TarInfo.isfile, tarfile.TarFile(fileobj=stream)))
                names = [each.name for each in members]
                member = members[names.index(self._only_table(names))]
                return lambda packed: tarfile.TarFile(fileobj=packed).extractfile(member)
            if self.format == "zip":
                names = self._zip(stream).namelist()
                if _PARTS_OF_DOCUMENTS.isdisjoint(names):
                    name = self._only_table(names)
                    return lambda packed: self._zip(packed).open(name)
                self.format = "xlsx"
        return None

    def _end_of(self, stream: IO[bytes]) -> bytes:
        """Return the last bytes. What must be unpacked to reach them is held to the limit, and not kept."""
        if stream is self._file:
            stream.seek(max(self._packed_size - len(_BGZIP_END), 0))
        limit = max(limits.WORKBOOK_BYTES, limits.PACKING_RATIO * self._packed_size)
        end = self.start
        while chunk := stream.read(START_BYTES):
            end = end[-len(_BGZIP_END) :] + chunk
            if stream.tell() > limit:
                raise InputError(f"It unpacks to more than the limit of {limit:,} bytes. Unpack it first.")
        return end[-len(_BGZIP_END) :]

    def _zip(self, stream: IO[bytes]) -> zipfile.ZipFile:
        """Open an archive. Its index comes last, so one that is itself packed must be held in memory."""
        return zipfile.ZipFile(stream if stream is self._file else io.BytesIO(stream.read()))

    def _only_table(self, names: list[str]) -> str:
        tables = [name for name in names if not _NO_TABLE.search(name.replace("\\", "/"))]
        if len(tables) != 1:
            raise InputError(
                f"The archive holds {len(tables) or 'no'} files that may be tables, among {(tables or names)[:5]}. "
                "Unpack it, and name one file."
            )
        self.guesses.append(f"{tables[0].removeprefix('./')!r} in the archive")
        return tables[0]


@contextmanager
def content_of(source: Source, needs: Needs) -> Iterator[Content]:
    """Open a file. A pipe can be read only once, so it is copied, to memory or to a temporary file."""
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = stack.enter_context(open(os.path.expanduser(source), "rb"))
        if not isinstance(source.read(0), bytes):
            raise InputError('The file is open as text. Open it with "rb", or pass its path.')
        is_on_disk = isinstance(getattr(source, "raw", None), io.FileIO)
        if is_on_disk and os.path.isfile(source.fileno()) and source.tell() == 0:
            yield Content(source, lambda: _STAMP(os.fstat(source.fileno())), needs.reads_twice)
            return
        with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES * needs.reads_twice, dir=needs.temp_dir) as copy:
            shutil.copyfileobj(source, copy)
            yield Content(copy)
