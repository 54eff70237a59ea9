"""From the inputs that a user names to the files to read."""

import glob
from collections.abc import Sequence
from pathlib import Path, PurePath

from state.errors import WavecrestError

DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xlsx", ".xlsm", ".parquet", ".pq"),
    *(".json", ".jsonl", ".ndjson", ".lp", ".line", ".arrow", ".feather", ".zip", ".rdb"),
}
COMPRESSED_SUFFIXES = {".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz"}
_ABOUT_THE_DATA = {"readme", "license", "licence", "copying", "notice", "credit", "credits"}


def find_files(inputs: Sequence[str]) -> list[Path]:
    """Each file once: inputs in the order given, and the files of a folder or glob by name."""
    found: dict[Path, Path] = {}
    for name in inputs:
        for path in _files_of(name):
            found.setdefault(path.resolve(), path)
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


def _files_of(name: str) -> list[Path]:
    try:
        path = Path(name).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        files = [file for match in matches for file in (_files_in(match) if match.is_dir() else [match])]
    except (OSError, RuntimeError, ValueError) as error:
        raise WavecrestError(f"{name!r} cannot be listed ({error}): check the path") from error
    if not matches:
        raise WavecrestError(f"no file or folder matches {name!r}: check the path")
    if not files:
        raise WavecrestError(
            f"{name!r} holds no file that ends in {', '.join(sorted(DATA_SUFFIXES))}: "
            "name the files themselves, or use a glob"
        )
    return files


def _files_in(folder: Path) -> list[Path]:
    return [p for p in sorted(folder.rglob("*")) if is_data_file(p.relative_to(folder)) and p.is_file()]
