"""Files and folders on a store that has only objects, which are named by keys and appear whole."""

import errno
import io
import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

from transforms.storage.store import Chunk, Found, Store

TIMEOUT = (5, 30)  # seconds to connect, and between two pieces of an answer
_READ_AHEAD = 2**17  # bytes; about one model. More makes fewer requests, and fetches more in vain
_CODES = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT}


def failure(path: str, status: int | None, cause: str) -> OSError:
    """The error that a local folder would give, for an HTTP status."""
    code, cause = _CODES.get(status or 0, errno.EIO), " ".join(cause.split())[:300]
    return OSError(code, f"the store refuses this login ({cause})" if code == errno.EACCES else cause, path)


class ObjectStore(Store):
    """Beam's own file systems for these make a client for each call, take a name for a pattern, cannot list
    one level, and retry for minutes. So the clients are used directly, set up by Beam's options.
    """

    @abstractmethod
    def _put(self, bucket: str, key: str, data: bytes) -> None: ...

    @abstractmethod
    def _get(self, bucket: str, key: str, span: range | None = None) -> bytes: ...

    @abstractmethod
    def _size(self, bucket: str, key: str) -> int: ...

    @abstractmethod
    def _list(self, bucket: str, prefix: str, deep: bool) -> Iterator[Found]:
        """By key. Unless `deep`, what lies further down comes as prefixes that end in a slash."""

    @abstractmethod
    def _delete(self, bucket: str, keys: Sequence[str]) -> None:
        """A key that is not there is no error."""

    @abstractmethod
    def _explain(self, error: Exception) -> tuple[int | None, str]:
        """The HTTP status, if there was an answer, and the cause."""

    def write(self, path: str, chunks: Iterable[Chunk]) -> None:
        data = b"".join(chunks)
        with self._at(path) as place:
            self._put(*place, data)

    def read(self, path: str, span: range | None = None) -> bytes:
        with self._at(path) as place:
            return self._get(*place, span)

    def open(self, path: str) -> BinaryIO:
        with self._at(path) as place:
            return io.BufferedReader(_Ranges(partial(self.read, path), self._size(*place)), _READ_AHEAD)

    def exists(self, path: str) -> bool:
        try:
            with self._at(path) as (bucket, key):
                if key:
                    return self._size(bucket, key) >= 0
        except FileNotFoundError:
            pass
        # Some servers go on listing a folder whose objects are all deleted.
        return any(name and not name.endswith("/") for name, _ in self._below(path, deep=True))

    def names(self, folder: str) -> Iterable[str]:
        return {name.rstrip("/") for name, _ in self._below(folder, deep=False)} - {""}

    def sizes(self, folder: str) -> dict[str, int]:
        return {name: size for name, size in self._below(folder, deep=False) if name and "/" not in name}

    def find(self, prefix: str) -> Iterable[Found]:
        root = "/".join(prefix.split("/")[:3])
        found = (file for file in self._starting(prefix, deep=True) if not file.path.endswith("/"))
        return (file._replace(path=f"{root}/{file.path}") for file in found)

    def remove(self, path: str) -> None:
        self.remove_files([path, *(f"{path.rstrip('/')}/{name}" for name, _ in self._below(path, deep=True))])

    def remove_files(self, paths: Sequence[str]) -> None:
        if paths:
            with self._at(paths[0]) as (bucket, _):
                self._delete(bucket, [key for _, key in map(_split, paths) if key])

    def _below(self, folder: str, deep: bool) -> Iterator[tuple[str, int]]:
        prefix = f"{folder.rstrip('/')}/"
        return ((key.removeprefix(_split(prefix)[1]), size) for key, size, _ in self._starting(prefix, deep))

    def _starting(self, prefix: str, deep: bool) -> Iterator[Found]:
        try:
            with self._at(prefix) as place:
                yield from self._list(*place, deep)
        except FileNotFoundError:  # of the bucket
            return

    @contextmanager
    def _at(self, path: str) -> Iterator[tuple[str, str]]:
        try:
            yield _split(path)
        except Exception as error:  # each client has many kinds, and lets those of its own libraries out
            status, cause = self._explain(error)
            raise failure(path, status, cause) from None


def _split(path: str) -> tuple[str, str]:
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key


class _Ranges(io.RawIOBase):
    """An object as a file that fetches only what is read."""

    def __init__(self, fetch: Callable[[range], bytes], size: int) -> None:
        self._fetch, self._size, self._at = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._size)[whence], 0)
        return self._at

    def readall(self) -> bytes:
        return self._take(self._size)

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._take(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _take(self, most: int) -> bytes:
        span = range(self._at, min(self._at + most, self._size))
        data = self._fetch(span) if span else b""
        self._at += len(data)
        return data
