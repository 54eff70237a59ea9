"""What every file system offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import BinaryIO, NamedTuple

Chunk = bytes | memoryview


class Found(NamedTuple):
    path: str
    size: int
    version: str  # changes when the file is written anew


class Store(ABC):
    """The functions of `transforms.storage` describe these. Listings are unordered, and hide nothing."""

    @abstractmethod
    def write(self, path: str, chunks: Iterable[Chunk]) -> None: ...

    @abstractmethod
    def open(self, path: str) -> BinaryIO: ...

    @abstractmethod
    def exists(self, path: str) -> bool: ...

    @abstractmethod
    def names(self, folder: str) -> Iterable[str]: ...

    @abstractmethod
    def sizes(self, folder: str) -> dict[str, int]: ...

    @abstractmethod
    def find(self, prefix: str) -> Iterable[Found]: ...

    @abstractmethod
    def remove(self, path: str) -> None: ...

    def read(self, path: str) -> bytes:
        with self.open(path) as file:
            return file.read()

    def remove_files(self, paths: Sequence[str]) -> None:
        for path in paths:
            self.remove(path)
