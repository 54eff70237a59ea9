"""Files in a local or mounted folder."""

import os
import shutil
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from transforms.storage.store import Chunk, Found, Store

_BUFFER = 2**20  # bytes, so that many small chunks take few system calls


def draft_of(path: str) -> str:
    """A hidden name to write under before renaming. Readers of a folder skip hidden files."""
    folder, _, name = path.rpartition("/")
    return f"{folder}/.{name}.{uuid.uuid4().hex[:8]}.tmp"


class LocalStore(Store):
    def write(self, path: str, chunks: Iterable[Chunk]) -> None:
        draft = Path(draft_of(path))
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb", _BUFFER) as file:
                file.writelines(chunks)
            draft.replace(path)
        except BaseException as error:
            with suppress(OSError):
                draft.unlink()
            if isinstance(error, OSError) and error.filename in (None, str(draft)):
                error.filename = path
            raise

    def open(self, path: str) -> BinaryIO:
        return Path(path).open("rb")

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def names(self, folder: str) -> Iterable[str]:
        return [path.name for path in Path(folder).iterdir()] if Path(folder).is_dir() else []

    def sizes(self, folder: str) -> dict[str, int]:
        sizes = {}
        for entry in list(os.scandir(folder)) if Path(folder).is_dir() else ():
            with suppress(FileNotFoundError):  # a running job renames its drafts
                if entry.is_file():
                    sizes[entry.name] = entry.stat().st_size
        return sizes

    def find(self, prefix: str) -> Iterable[Found]:
        for path in Path(prefix.rpartition("/")[0]).rglob("*"):
            if str(path).startswith(prefix) and path.is_file():
                yield Found(str(path), path.stat().st_size, str(path.stat().st_mtime_ns))

    def remove(self, path: str) -> None:
        if Path(path).is_dir() and not Path(path).is_symlink():
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)
