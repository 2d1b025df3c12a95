"""From a file to its content. Compression and archives are told by the bytes, and not by the name."""

import bz2
import gzip
import io
import lzma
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
from itertools import count
from pathlib import Path
from typing import IO, Any, BinaryIO

import pyarrow as pa

from fdr_frames._base.errors import InputError
from fdr_frames._files.loaded import Progress

Source = str | os.PathLike[str] | BinaryIO
Layer = Callable[[IO[bytes]], Any]  # opens what a stream holds, and leaves that stream open

CHUNK_BYTES = 2**21
_SPOOLED_BYTES = 2**24
_LAYERS = 4
_FORMATS = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow stream",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
}
_BGZIP = rb"\x1f\x8b\x08\x04.{8}BC\x02\x00"
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_TAR = rb".{257}ustar(\x0000|  \x00)"
_NO_TABLE = re.compile(r"(^|/)__MACOSX/|(^|/)(\.|read_?me|licen[cs]e|md5sum)[^/]*$|\.(md|md5|pdf|tbi|csi)$", re.I)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


class _Lent(io.RawIOBase):
    """A stream for Arrow, which closes what it is given."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(size)


_COMPRESSIONS: dict[bytes, Layer] = {
    rb"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed, mode="rb"),
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    # pzstd starts with a frame that is to be skipped.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda packed: pa.CompressedInputStream(
        pa.PythonFile(_Lent(packed), "r"), "zstd"
    ),
}


class Content:
    """What a file holds, unpacked. It can be read several times, and is the same each time or refused."""

    def __init__(self, file: IO[bytes], stamp: Callable[[], object] = lambda: None) -> None:
        self._file, self._stamp, self._first_stamp = file, stamp, stamp()
        self._size = file.seek(0, os.SEEK_END)
        self._layers: list[Layer] = []
        self._checksums: list[int] = []
        self.guesses: list[str] = []
        while layer := self._next_layer():
            if len(self._layers) == _LAYERS:
                raise InputError(f"It is packed more than {_LAYERS} times over. Unpack it first.")
            self._layers.append(layer)
        self.format = next((name for magic, name in _FORMATS.items() if self.start.startswith(magic)), "text")

    def chunks(self, progress: Progress = lambda *_: None) -> Iterator[bytes]:
        """Yield the content from its start. A new reading ends the one before."""
        with self._opened() as stream:
            for index in count():
                chunk = stream.read(CHUNK_BYTES)
                checksum = zlib.crc32(chunk)
                if index == len(self._checksums):
                    self._checksums.append(checksum)
                self._check_unchanged(checksum == self._checksums[index])
                if not chunk:
                    return
                progress(self._file.tell(), self._size)
                yield chunk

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
        except _DAMAGE as error:
            self._check_unchanged()
            raise InputError(f"The data are damaged or cut short ({error}).") from None

    def _next_layer(self) -> Layer | None:
        with self._opened() as stream:
            self.start = stream.read(4096)
        with self._opened() as stream:
            if re.match(_BGZIP, self.start, re.S) and _last_bytes(stream, len(_BGZIP_END)) != _BGZIP_END:
                raise InputError(
                    "The bgzip data lack their end block, so the file was cut short. Copy or download it again."
                )
            if re.match(_TAR, self.start, re.S):
                with tarfile.open(fileobj=stream, mode="r|") as archive:
                    name = self._only_table([member.name for member in archive if member.isfile()])
                _last_bytes(stream, 1)  # a checksum around the archive comes last
                return lambda packed: _tar_member(packed, name)
            if self.start.startswith(b"PK\x03\x04"):
                names = [member.filename for member in _zip(stream).infolist() if not member.is_dir()]
                if not {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"} & {*names}:
                    name = self._only_table(names)
                    return lambda packed: _zip_member(packed, name)
        return next((layer for magic, layer in _COMPRESSIONS.items() if re.match(magic, self.start)), None)

    def _only_table(self, names: list[str]) -> str:
        tables = [name for name in names if not _NO_TABLE.search(name)]
        if len(tables) != 1:
            listed = ", ".join(map(repr, (tables or names)[:5])) + ", ..." * (len(tables or names) > 5)
            raise InputError(
                f"The archive holds {len(tables) or 'no'} files that may be tables ({listed or 'it is empty'}). "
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
        file = source
        if not isinstance(file.read(0), bytes):
            raise InputError('The file is open as text. Open it with "rb", or pass its path.')
        if _is_whole_file(file):
            yield Content(file, lambda: _stamp(file))
            return
        folder = None if temp_dir is None else str(temp_dir)
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOLED_BYTES * spills, dir=folder))
        shutil.copyfileobj(file, copy)
        yield Content(copy)


def _is_whole_file(file: IO[bytes]) -> bool:
    if not isinstance(file, io.BufferedReader) or not isinstance(file.raw, io.FileIO):
        return False
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0


def _stamp(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


def _is_seekable(stream: IO[bytes]) -> bool:
    """Whether a stream is the file itself. One that unpacks may claim to seek, and fail to or start over."""
    return isinstance(getattr(stream, "raw", stream), io.FileIO | tempfile.SpooledTemporaryFile)


def _last_bytes(stream: IO[bytes], size: int) -> bytes:
    if _is_seekable(stream):
        stream.seek(max(stream.seek(0, os.SEEK_END) - size, 0))
    last = b""
    while chunk := stream.read(CHUNK_BYTES):
        last = (last + chunk[-size:])[-size:]
    return last


def _zip(stream: IO[bytes]) -> zipfile.ZipFile:
    return zipfile.ZipFile(stream if _is_seekable(stream) else io.BytesIO(stream.read()))


def _zip_member(stream: IO[bytes], name: str) -> IO[bytes]:
    try:
        return _zip(stream).open(name)
    except RuntimeError as error:  # a password, or a method such as Deflate64
        raise InputError(f"The zip archive can't be opened ({error}). Unpack it first.") from None


@contextmanager
def _tar_member(stream: IO[bytes], name: str) -> Iterator[IO[bytes] | None]:
    with tarfile.open(fileobj=stream, mode="r|", bufsize=CHUNK_BYTES) as archive:
        yield archive.extractfile(next(member for member in archive if member.name == name and member.isfile()))
