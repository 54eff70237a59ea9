"""Arrays that wait on the disk, in a file that has no name and so goes when its process does."""

import os
import tempfile
import threading

import numpy as np

_ALIGNMENT = 8


class Scratch:
    """A forked process has the same file. Only one may append to it at a time."""

    def __init__(self, folder: str | None) -> None:
        self._folder, self._lock = folder or tempfile.gettempdir(), threading.Lock()
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def append(self, array: np.ndarray) -> int:
        """Returns where it lies."""
        offset = self._file.seek(-self._file.seek(0, os.SEEK_END) % _ALIGNMENT, os.SEEK_END)
        data = np.ascontiguousarray(array).data.cast("B")
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            error.filename = self._folder
            raise
        return offset

    def view(self, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        """Copied on writing, since kernels would compile anew for an array that is read-only."""
        return np.asarray(np.memmap(self._file, dtype, "c", offset, shape))

    def read(self, offset: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # forked processes share the file's position
            return os.pread(self._file.fileno(), size, offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def close(self) -> None:
        self._file.close()
