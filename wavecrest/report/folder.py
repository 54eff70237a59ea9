"""Which of an output folder's files a report reads, and what it need not read again for the next."""

import threading
from itertools import accumulate
from typing import Any

from transforms import storage
from transforms.sinks.files import MERGED, written_at
from wavecrest.outputs import Record, files, lines_of, reading

# Of each kind of a live job's tables, where only the newest are read. More is slower.
MOST_FILES, MOST_BYTES = 500, 32 * 2**20
FORECAST_MILLISECONDS = 300_000  # within which a live job writes all the forecasts of one snapshot


class LatestRecords:
    """The last record of each id. A live job's files never change, so each is read once."""

    def __init__(self, out: str, kind: str) -> None:
        self._out, self._kind, self._lock = out, kind, threading.Lock()
        self._files: dict[str, list[Record]] = {}

    def read(self) -> list[Record]:
        with self._lock, reading(storage.join(self._out, self._kind)):
            while (found := self._read_files()) is None:
                pass
            return list({record["id"]: record for records in found for record in records}.values())

    def _read_files(self) -> list[list[Record]] | None:
        """None if the job has merged a file into another meanwhile."""
        paths = files(self._out, self._kind, ".jsonl")
        self._files = {path: self._files[path] for path in paths if path in self._files and _time(path)}
        for path in paths:
            try:
                if path not in self._files:
                    self._files[path] = list(lines_of([path]))
            except FileNotFoundError:
                if storage.exists(path):  # a link that leads nowhere
                    raise
                return None
        return [self._files[path] for path in paths]


class Folder:
    """With `newest_only`, and wherever a job's retention has merged files, old tables are left out."""

    def __init__(self, out: str, newest_only: bool = False) -> None:
        self.out, self._newest_only = out, newest_only
        self.alerts, self.incidents = LatestRecords(out, "alerts"), LatestRecords(out, "incidents")
        self.galleries: dict[int, Any] = {}  # what `portraits` has made of the newest snapshot, by its number
        self.cut: set[str] = set()  # the kinds of which files were left out

    def files(self, kind: str, suffix: str) -> list[str]:
        folder = storage.join(self.out, kind)
        sizes = {name: size for name, size in storage.sizes(folder).items() if name.endswith(suffix)}
        names, times = list(sizes), {name: time for name in sizes if (time := written_at(name))}
        if times and kind == "forecasts":  # newest first, since of two rows for one tick the first is shown
            since = max(times.values()) - FORECAST_MILLISECONDS
            names = [name for name in reversed(names) if times.get(name, 0) >= since]
        elif times and (self._newest_only or any(MERGED in name for name in times)):
            before = accumulate((sizes[name] for name in reversed(names)), initial=0)
            names = names[-min(sum(size < MOST_BYTES for size in before), MOST_FILES) :]
            (self.cut.add if len(names) < len(sizes) else self.cut.discard)(kind)
        return [storage.join(folder, name) for name in names]


def _time(path: str) -> int | None:
    return written_at(path.rpartition("/")[2])
