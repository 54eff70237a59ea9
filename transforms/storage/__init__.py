"""Files that appear whole or not at all, in a local folder, on an object store or on any Beam file system.

Every failure is an `OSError` that names the path, and a missing file is a `FileNotFoundError`.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import BinaryIO

from transforms.storage.local import LocalStore
from transforms.storage.store import Chunk, Found, Store

_LOCAL = LocalStore()
_arguments: tuple[str, ...] = ()


def configure(arguments: Sequence[str]) -> None:
    """Reach remote stores, from this process, as these options of Beam say."""
    global _arguments
    _arguments = tuple(arguments)


def configuration() -> tuple[str, ...]:
    """What `configure` was given."""
    return _arguments


def is_remote(path: str) -> bool:
    return "://" in path


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def write(path: str, chunks: Iterable[Chunk]) -> None:
    _store(path).write(path, chunks)


def open_file(path: str) -> BinaryIO:
    return _store(path).open(path)


def read(path: str) -> bytes:
    return _store(path).read(path)


def exists(path: str) -> bool:
    return _store(path).exists(path)


def names(folder: str, hidden: bool = False) -> list[str]:
    """What lies directly in a folder, in order. A folder that is not there holds nothing."""
    return sorted(name for name in _store(folder).names(folder) if hidden or not name.startswith("."))


def sizes(folder: str) -> dict[str, int]:
    """The bytes of each file that lies directly in a folder and is not hidden, in the order of names."""
    return dict(sorted(item for item in _store(folder).sizes(folder).items() if not item[0].startswith(".")))


def find(prefix: str) -> list[Found]:
    """Every file whose path starts so, at any depth, in the order of paths."""
    return sorted(_store(prefix).find(prefix))


def remove(path: str) -> None:
    """Delete a file or a whole folder, if it is there. A link goes, and what it points to stays."""
    _store(path).remove(path)


def remove_files(folder: str, names: Iterable[str]) -> None:
    """As `remove` for each, in fewer requests."""
    _store(folder).remove_files([join(folder, name) for name in names])


def _store(path: str) -> Store:
    return _connect(path.partition("://")[0], _arguments, os.getpid()) if is_remote(path) else _LOCAL


@lru_cache(maxsize=8)
def _connect(scheme: str, arguments: tuple[str, ...], process: int) -> Store:
    """A forked process must not share its parent's connections. Beam is imported only for a remote path."""
    from transforms.storage.beam_systems import BeamStore
    from transforms.storage.gcs import GcsStore
    from transforms.storage.s3 import S3Store

    kinds: dict[str, Callable[[str, Sequence[str]], Store]] = {"s3": S3Store, "gs": GcsStore}
    return kinds.get(scheme, BeamStore)(scheme, arguments)
