"""What the stages need of a runner's state: three cells of bytes for each key."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol


class Cell(Protocol):
    def read(self) -> bytes | None: ...
    def write(self, value: bytes) -> None: ...
    def clear(self) -> None: ...


class Bag(Protocol):
    def read(self) -> Iterable[bytes]: ...
    def add(self, value: bytes) -> None: ...
    def clear(self) -> None: ...


class Cells(NamedTuple):
    """On a cluster each use of a cell crosses a socket, so the usual element touches as few as it can."""

    hot: Cell
    cold: Cell
    waiting: Bag

    def cold_bytes(self) -> bytes:
        return self.cold.read() or b""


class LocalCell:
    """A cell in this process's memory."""

    __slots__ = ("value",)

    def __init__(self, value: bytes | None = None) -> None:
        self.value = value

    def read(self) -> bytes | None:
        return self.value

    def write(self, value: bytes) -> None:
        self.value = value

    def clear(self) -> None:
        self.value = None


class LocalBag(list[bytes]):
    def add(self, value: bytes) -> None:
        self.append(value)

    def read(self) -> list[bytes]:
        return list(self)
