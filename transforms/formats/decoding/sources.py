"""Bytes that can be read more than once: a file, a pipe's copy or a member of an archive, unpacked."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from state.errors import WavecrestError
from transforms import storage
from transforms.formats import limits
from transforms.formats.paths import WHOLE, InputFile, Part, is_data_file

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
    place: str
    size: int
    max_expansion: int
    member: str | None = None
    part: Part = WHOLE  # that is to be read

    def pieces(self, size: int) -> Iterator[bytes]:
        """The unpacked bytes, about `size` at a time after a short first piece."""
        try:
            with ExitStack() as stack:
                file: Any = stack.enter_context(_open(self.place))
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

    def seekable(self, stack: ExitStack, local: bool = True) -> str:
        """A plain file with these bytes, for formats that are not read from the start to the end."""
        if self.member is None and not (local and storage.is_remote(self.place)):
            with storage.open_file(self.place) as file:
                if _unpacker(file.read(16)) is None:
                    return self.place
        with _scratch(stack) as (path, copy):
            copy.writelines(self.pieces(limits.BLOCK_BYTES))
        return str(path)

    def _unpacked(self, stream: Any, size: int) -> Iterator[bytes]:
        packed, total, held = self.size, 0, bytearray()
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


def open_sources(file: InputFile, max_expansion: int, stack: ExitStack, part: Part = WHOLE) -> list[Source]:
    """The file itself, or the data files in it if it is a zip archive and no workbook."""
    name, place, size, _ = lasting(file, stack)
    try:
        with storage.open_file(place) as opened:
            members = zipfile.ZipFile(opened).infolist() if opened.read(4) == b"PK\x03\x04" else []
    except (*DAMAGE, ValueError) as error:
        raise unreadable(name, error) from error
    limits.check_expansion(name, size, sum(member.file_size for member in members), max_expansion)
    inside = sorted({member.filename for member in members})
    if "[Content_Types].xml" in inside or "mimetype" in inside:
        inside = []
    whole = Source(name, place, size, max_expansion, part=part)
    found = [replace(whole, name=f"{name}/{m}", member=m) for m in inside if is_data_file(PurePosixPath(m))]
    return found or [whole]


def lasting(file: InputFile, stack: ExitStack) -> InputFile:
    """The file itself, or a pipe's copy."""
    if not file.is_pipe:
        return file
    try:
        with Path(file.place).open("rb") as pipe, _scratch(stack) as (path, copy):
            shutil.copyfileobj(pipe, copy)
    except OSError as error:
        raise unreadable(file.name, error) from error
    return InputFile.local(path)._replace(name=file.name)


def _open(place: str) -> IO[bytes]:
    file: Any = storage.open_file(place)
    # Unpackers ask for a few kilobytes at a time, and each request to a store takes long.
    return io.BufferedReader(file, limits.HEAD_BYTES) if storage.is_remote(place) else file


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
