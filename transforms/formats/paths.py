"""From the inputs that a user names to the files to read."""

import glob
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple, Self

from state.errors import WavecrestError
from transforms import storage

DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xlsx", ".xlsm", ".parquet", ".pq"),
    *(".json", ".jsonl", ".ndjson", ".lp", ".line", ".arrow", ".feather", ".zip", ".rdb"),
}
COMPRESSED_SUFFIXES = {".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz"}
_ABOUT_THE_DATA = {"readme", "license", "licence", "copying", "notice", "credit", "credits"}


class Part(NamedTuple):
    """One of the runs of row groups into which a file is cut. If it has none, the first part is all of it."""

    number: int  # from 0
    parts: int


WHOLE = Part(0, 1)


class InputFile(NamedTuple):
    name: str  # as the user would call it
    place: str  # where it is, whatever the working directory
    size: int
    version: str  # changes when the file is written anew

    @classmethod
    def local(cls, path: Path) -> Self:
        status = path.stat()
        place = path.resolve() if path.is_file() else path.absolute()  # a pipe has no other name
        return cls(str(path), str(place), status.st_size, str(status.st_mtime_ns))

    @property
    def is_pipe(self) -> bool:
        return not (storage.is_remote(self.place) or Path(self.place).is_file())


def find_files(inputs: Sequence[str | InputFile]) -> list[InputFile]:
    """Each file once: inputs in the order given, and the files of a folder or glob by name."""
    found: dict[str, InputFile] = {}
    for given in inputs:
        for file in [given] if isinstance(given, InputFile) else _files_of(given):
            found.setdefault(file.place, file)
    return list(found.values())


def is_data_file(relative: PurePath) -> bool:
    """By its suffix. Hidden files, spreadsheet locks, licences and markers such as _SUCCESS are not."""
    hidden = any(part.startswith((".", "_", "~$")) for part in relative.parts)
    return (
        not hidden and relative.stem.lower() not in _ABOUT_THE_DATA and data_suffix(relative) in DATA_SUFFIXES
    )


def data_suffix(path: PurePath) -> str:
    """The suffix, in lower case, that is left without that of any compression."""
    return (Path(path.stem) if path.suffix.lower() in COMPRESSED_SUFFIXES else path).suffix.lower()


def _files_of(name: str) -> list[InputFile]:
    matches, files = _in_store(name) if storage.is_remote(name) else _on_disk(name)
    if not matches:
        raise WavecrestError(f"no file or folder matches {name!r}: check the path")
    if not files:
        raise WavecrestError(
            f"{name!r} holds no file that ends in {', '.join(sorted(DATA_SUFFIXES))}: "
            "name the files themselves, or use a glob"
        )
    return files


def _on_disk(name: str) -> tuple[bool, list[InputFile]]:
    """Whether anything matches, and the files to read."""
    try:
        path = Path(name).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        files = [file for match in matches for file in (_files_in(match) if match.is_dir() else [match])]
        return bool(matches), list(map(InputFile.local, files))
    except (OSError, RuntimeError, ValueError) as error:
        raise WavecrestError(f"{name!r} cannot be listed ({error}): check the path") from error


def _in_store(name: str) -> tuple[bool, list[InputFile]]:
    name, files, matches = name.rstrip("/"), [], False
    listed = storage.find(re.split(r"[*?[]", name)[0])
    is_plain = any(f"{path}/".startswith(f"{name}/") for path, _, _ in listed)
    pattern = (glob.escape(name) if is_plain else name).split("/")
    for found in sorted(listed, key=lambda found: found.path.split("/")):
        rests = _rests(found.path.split("/"), pattern)
        matches |= bool(rests)
        if any(not rest or is_data_file(PurePosixPath(*rest)) for rest in rests):
            files.append(InputFile(found.path, *found))
    return matches, files


def _rests(parts: list[str], pattern: list[str]) -> list[list[str]]:
    """What is left of a path below each file or folder on it that the pattern matches, as `glob` would."""
    if not pattern:
        return [parts]
    passed = _rests(parts, pattern[1:]) if pattern[0] == "**" else []
    if not parts or not fnmatchcase(parts[0], pattern[0]) or parts[0][:1] == "." != pattern[0][:1]:
        return passed
    return passed + _rests(parts[1:], pattern[pattern[0] != "**" :])


def _files_in(folder: Path) -> list[Path]:
    return [p for p in sorted(folder.rglob("*")) if is_data_file(p.relative_to(folder)) and p.is_file()]
