"""Files that appear whole or not at all, in a local folder or on any Beam file system."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from state.errors import WavecrestError

Chunk = bytes | memoryview


def is_remote(path: str) -> bool:
    return "://" in path


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def write(path: str, chunks: Iterable[Chunk]) -> None:
    """Write under a hidden name, then rename. Readers of a folder skip hidden files."""
    folder, _, name = path.rpartition("/")
    draft = f"{folder}/.{name}.{uuid.uuid4().hex[:8]}.tmp"
    if is_remote(path):
        with _remote(path) as systems:
            with systems.create(draft, compression_type="uncompressed") as file:
                for chunk in chunks:
                    file.write(bytes(chunk))
            systems.rename([draft], [path])
        return
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with Path(draft).open("wb") as file:
            file.writelines(chunks)
        Path(draft).replace(path)
    except BaseException as error:
        with suppress(OSError):
            Path(draft).unlink()
        if isinstance(error, OSError) and error.filename in (None, draft):
            error.filename = path
        raise


def open_file(path: str) -> BinaryIO:
    if is_remote(path):
        with _remote(path) as systems:
            return systems.open(path, compression_type="uncompressed")
    return Path(path).open("rb")


def read(path: str) -> bytes:
    with open_file(path) as file:
        return file.read()


def exists(path: str) -> bool:
    if is_remote(path):
        with _remote(path) as systems:
            return bool(systems.exists(path) or names(path))
    return os.path.lexists(path)


def names(folder: str, hidden: bool = False) -> list[str]:
    """What lies directly in a folder, in order. A folder that is not there holds nothing."""
    if is_remote(folder):
        prefix = join(folder, "")
        found = {path.removeprefix(prefix).partition("/")[0] for path in _remote_files(prefix)}
    else:
        found = {path.name for path in Path(folder).iterdir()} if Path(folder).is_dir() else set()
    return sorted(name for name in found if hidden or not name.startswith("."))


def remove(path: str) -> None:
    """Delete a file or a whole folder, if it is there. A link goes, and what it points to stays."""
    if is_remote(path):
        with _remote(path) as systems:
            systems.delete(_remote_files(join(path, "")) or [path] * systems.exists(path))
    elif Path(path).is_dir() and not Path(path).is_symlink():
        shutil.rmtree(path)
    else:
        Path(path).unlink(missing_ok=True)


def _remote_files(prefix: str) -> list[str]:
    with _remote(prefix) as systems:
        return [file.path for file in systems.match([prefix + "**"])[0].metadata_list]


@contextmanager
def _remote(path: str) -> Iterator[Any]:
    from apache_beam.io.filesystems import FileSystems

    try:
        FileSystems.get_filesystem(path)
    except ValueError:
        raise WavecrestError(
            f"Beam has no file system for {path}: check the scheme, and install Beam's extra for it, "
            "such as apache-beam[gcp] or apache-beam[aws]"
        ) from None
    yield FileSystems
