"""Bytes that can be read more than once: a file, a pipe's copy or a member of an archive, unpacked."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from state.errors import WavecrestError
from transforms.formats import limits
from transforms.formats.paths import is_data_file

# What the standard library raises for a damaged archive, or one that is locked or packed in a rare way.
DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError, zipfile.BadZipFile),
    *(RuntimeError, UnicodeDecodeError, OverflowError),
)
_PIECE = 1 << 16  # unpacked at a time: at most this much is lost before a break in an archive


class CutOffError(WavecrestError):
    """A compressed file ends early. What came before is sound."""


class _Zstd:
    """The library's own reader takes a file that ends inside a frame for a whole one."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._unused = file, b""
        self._frame: Any = None

    def read1(self, _: int) -> bytes:
        # 1 KiB unpacks to at most 32 MiB.
        while packed := self._unused or self._file.read(1024):
            self._frame = self._frame or zstandard.ZstdDecompressor().decompressobj()
            data, self._unused = self._frame.decompress(packed), b""
            if self._frame.eof:
                self._unused, self._frame = self._frame.unused_data, None
            if data:
                return data
        if self._frame:
            raise EOFError
        return b""


_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _Zstd,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    path: Path
    max_expansion: int
    member: str | None = None

    def pieces(self, size: int) -> Iterator[bytes]:
        """The unpacked bytes, about `size` at a time after a short first piece."""
        try:
            with ExitStack() as stack:
                file: Any = stack.enter_context(self.path.open("rb"))
                if self.member is not None:
                    file = stack.enter_context(zipfile.ZipFile(file).open(self.member))
                unpacker = _unpacker(file.peek(16))
                if unpacker is None and self.member is None:
                    yield file.read(min(size, limits.HEAD_BYTES))
                    yield from iter(partial(file.read, size), b"")
                else:
                    yield from self._unpacked(unpacker(file) if unpacker else file, size)
        except EOFError:
            raise CutOffError(f"{self.name} is cut off: copy or export it again") from None
        except (*DAMAGE, ValueError) as error:
            if isinstance(error, WavecrestError):
                raise
            raise unreadable(self.name, error) from error

    def start(self, size: int) -> bytes:
        """The first bytes, or all if there are fewer."""
        held = bytearray()
        try:
            for piece in self.pieces(size):
                held += piece
                if len(held) >= size:
                    break
        except CutOffError:
            if not held:
                raise
        return bytes(held[:size])

    def seekable(self, stack: ExitStack) -> Path:
        """A plain file with these bytes, for formats that are not read from the start to the end."""
        with self.path.open("rb") as file:
            if self.member is None and _unpacker(file.read(16)) is None:
                return self.path
        with _scratch(stack) as (path, copy):
            copy.writelines(self.pieces(limits.BLOCK_BYTES))
        return path

    def _unpacked(self, stream: Any, size: int) -> Iterator[bytes]:
        packed, total, held = self.path.stat().st_size, 0, bytearray()
        try:
            while piece := stream.read1(_PIECE):
                total += len(piece)
                limits.check_expansion(self.name, packed, total, self.max_expansion)
                held += piece
                if len(held) >= (size if total > len(held) else min(size, limits.HEAD_BYTES)):
                    yield bytes(held)
                    held.clear()
        except EOFError:
            yield bytes(held)
            raise
        yield bytes(held)


def open_sources(path: Path, max_expansion: int, stack: ExitStack) -> list[Source]:
    """The file itself, or the data files in it if it is a zip archive and no workbook."""
    name = str(path)
    try:
        if not path.is_file():
            with path.open("rb") as pipe, _scratch(stack) as (path, copy):
                shutil.copyfileobj(pipe, copy)
        with path.open("rb") as file:
            members = zipfile.ZipFile(file).infolist() if file.read(4) == b"PK\x03\x04" else []
    except (*DAMAGE, ValueError) as error:
        raise unreadable(name, error) from error
    limits.check_expansion(name, path.stat().st_size, sum(m.file_size for m in members), max_expansion)
    inside = sorted({member.filename for member in members})
    if "[Content_Types].xml" in inside or "mimetype" in inside:
        inside = []
    found = [Source(f"{name}/{m}", path, max_expansion, m) for m in inside if is_data_file(PurePosixPath(m))]
    return found or [Source(name, path, max_expansion)]


def unreadable(name: str, error: Exception) -> WavecrestError:
    if isinstance(error, OSError) and error.strerror:
        return WavecrestError(f"{name} cannot be read ({error.strerror}): check its path and permissions")
    cause = limits.quoted(str(error).strip() or type(error).__name__, 200)
    return WavecrestError(f"{name} is damaged ({cause}): copy or export it again")


def _unpacker(start: bytes) -> Callable[[Any], Any] | None:
    return next((unpacker for magic, unpacker in _UNPACKERS.items() if re.match(magic, start)), None)


@contextmanager
def _scratch(stack: ExitStack) -> Iterator[tuple[Path, IO[bytes]]]:
    """A new file that lasts as long as `stack`."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wavecrest-"))) / "copy"
    with path.open("wb") as file:
        yield path, file
