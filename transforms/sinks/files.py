"""Results as files in the output folder, each named by what it holds, so that a retry does no harm."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from state.records import content_id
from transforms import snapshots, storage
from transforms.elements import Result
from transforms.formats.outputs import TABLES, parquet_bytes, rejected_line
from transforms.formats.readings import Rejected

REVISED = ("alerts", "incidents")  # a later record replaces an earlier one with the same id
# More makes fewer files, and holds more in memory.
LARGEST_FILE = 32 * 2**20
STATUSES = ".receivers"  # the folder in which a live job notes how its deliveries go
MERGED = "-merged-"  # in the name of a file that holds what several did
_LIVE_NAME = re.compile(rf"(?:\d{{6}}-)?t(\d{{13}})(?:-|{MERGED})[0-9a-f]{{16}}\.(?:jsonl|parquet)", re.ASCII)


def live_batch(milliseconds: int) -> str:
    """Names a live job's files by when they are written. It sorts after the names of any file run."""
    return f"t{milliseconds:013d}"


def written_at(name: str) -> int | None:
    """The time in the name of a live job's file."""
    return int(match[1]) if (match := _LIVE_NAME.fullmatch(name)) else None


def write_results(out: str, results: Iterable[Result], batch: str = "") -> None:
    """Write any mix of results. `batch` follows the revision in file names, and should rise with time."""
    files = defaultdict(list)
    for result in results:
        apart = result.kind in REVISED or result.kind == "snapshots"
        files[result.kind, result.order if apart else 0].append(result)
    for (kind, order), same in files.items():
        if kind == "snapshots":
            snapshots.write_part(
                snapshots.folder_of(out, order), ((result.key, result.data) for result in same)
            )
        else:
            _write_file(out, kind, [f"{order:06d}"] * (kind in REVISED) + [batch] * bool(batch), same)


def _write_file(out: str, kind: str, prefix: list[str], results: Sequence[Result]) -> None:
    if kind in REVISED:
        results = list({result.key: result for result in results}.values())
    results = sorted(results, key=lambda result: (result.key, result.order))
    name = "-".join([*prefix, content_id(*(f"{r.key} {r.order} {len(r.data)}" for r in results))])
    if kind in TABLES:
        storage.write(storage.join(out, kind, f"{name}.parquet"), [parquet_bytes(kind, results)])
    else:
        storage.write(storage.join(out, kind, f"{name}.jsonl"), (result.data for result in results))


def rejected_result(rejected: Rejected) -> Result:
    return Result("rejected", rejected.source, rejected.place, rejected_line(rejected))


class FileWriter:
    """Gathers results of each kind until they make a file of a good size."""

    def __init__(self, out: str, batch: str = "") -> None:
        self._out, self._batch = out, batch
        self._results: dict[str, list[Result]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)

    def add(self, result: Result) -> None:
        self._results[result.kind].append(result)
        self._sizes[result.kind] += len(result.data) + 200  # what Python takes for a result, however small
        if self._sizes[result.kind] >= LARGEST_FILE:
            self._write(result.kind)

    def flush(self) -> None:
        for kind in list(self._results):
            self._write(kind)

    def write(self, results: Sequence[Result]) -> None:
        """Gets results of one kind."""
        write_results(self._out, results, self._batch)

    def _write(self, kind: str) -> None:
        del self._sizes[kind]
        self.write(self._results.pop(kind))
