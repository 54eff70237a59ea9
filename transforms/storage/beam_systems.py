"""Any other file system that Beam knows, such as HDFS."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from state.errors import WavecrestError
from transforms.storage.local import draft_of
from transforms.storage.objects import failure
from transforms.storage.store import Chunk, Found, Store


class BeamStore(Store):
    def __init__(self, scheme: str, arguments: Sequence[str]) -> None:
        FileSystems.set_options(PipelineOptions(list(arguments)))
        try:
            self._system = FileSystems.get_filesystem(f"{scheme}://")
        except ValueError:
            raise WavecrestError(
                f"Beam has no file system for {scheme}://: check the scheme, and install Beam's extra for it"
            ) from None

    def write(self, path: str, chunks: Iterable[Chunk]) -> None:
        draft, data = draft_of(path), b"".join(chunks)
        with _plain_errors(path):
            with self._system.create(draft, compression_type="uncompressed") as file:
                file.write(data)
            self._system.rename([draft], [path])

    def open(self, path: str) -> BinaryIO:
        with _plain_errors(path):
            if self._system.exists(path):
                return self._system.open(path, compression_type="uncompressed")
        raise failure(path, 404, "No such file")

    def exists(self, path: str) -> bool:
        with _plain_errors(path):
            return bool(self._system.exists(path) or self._below(path))

    def names(self, folder: str) -> Iterable[str]:
        return {name.partition("/")[0] for name in self._below(folder)}

    def sizes(self, folder: str) -> dict[str, int]:
        return {name: size for name, size in self._below(folder).items() if "/" not in name}

    def remove(self, path: str) -> None:
        with _plain_errors(path):
            inside = [f"{path.rstrip('/')}/{name}" for name in self._below(path)]
            if paths := inside or [path] * self._system.exists(path):
                self._system.delete(paths)

    def find(self, prefix: str) -> Iterable[Found]:
        plain = re.split(r"[*?[]", prefix)[0]  # Beam takes the rest for a pattern, and has no way to quote it
        with _plain_errors(prefix):
            (found,) = self._system.match([f"{plain}**"])
        files = (file for file in found.metadata_list if file.path.startswith(prefix))
        return [Found(file.path, file.size_in_bytes, str(file.last_updated_in_seconds)) for file in files]

    def _below(self, folder: str) -> dict[str, int]:
        prefix = f"{folder.rstrip('/')}/"
        return {path.removeprefix(prefix): size for path, size, _ in self.find(prefix)}


@contextmanager
def _plain_errors(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.filename:
            raise
        raise failure(path, 404 if isinstance(error, FileNotFoundError) else None, str(error)) from None
