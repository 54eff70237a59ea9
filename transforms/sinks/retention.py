"""Keeps a live job's folder small: merges its files as they age, and deletes the old ones. No Beam.

Age counts from when a file was written. A merged file is written before its parts are deleted, so a crash
leaves repeats and no gap. Files that a live job has not named are never touched.
"""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from state.records import ENDED, content_id
from transforms import storage
from transforms.formats.arrays import from_numpy, view
from transforms.formats.outputs import LINES, TABLES
from transforms.sinks.files import LARGEST_FILE, MERGED, REVISED, live_batch, written_at

HOUR = 3_600_000  # all times here are in milliseconds
PERIODS = (24 * HOUR, HOUR, HOUR // 12)  # whose files become one, once the period is over
PERIODS_KEPT = 4  # the fewest in the time to keep: a merged file stays until its last part may go
MOST_FILES = 500  # of one kind that a round takes on, during which no summary is written
_LOG = logging.getLogger("wavecrest.retention")
_DAMAGE = (ValueError, TypeError, KeyError, pa.ArrowException)
_REVISION = re.compile(r"\d{6}-")


class _File(NamedTuple):
    name: str
    prefix: str  # holds the revision of its records
    time: int
    size: int

    @property
    def is_open(self) -> bool:
        return self.prefix not in ("", f"{ENDED}-")


class Retention:
    def __init__(self, out: str, keep_for: int) -> None:
        self._out, self._keep_for = out, keep_for
        fitting = [period for period in PERIODS if PERIODS_KEPT * period <= keep_for]
        self._periods = fitting or [max(keep_for // PERIODS_KEPT, 1)]

    def goal(self, now: int) -> int:
        """The time up to which the folder should be tidy."""
        return now - now % self._periods[-1]

    def tidy(self, done: int, now: int) -> int:
        """Go on from the time that an earlier call gave, and give the time that is reached."""
        folders = {kind: _files(storage.join(self._out, kind)) for kind in (*LINES, *TABLES, "rejected")}
        until = self.goal(now)
        for files in folders.values():
            until = min([until, *[file.time + 1 for file in files if file.time >= done][MOST_FILES:]])
        for kind, files in folders.items():
            folder, files = storage.join(self._out, kind), [file for file in files if file.time < until]
            if kind in REVISED and not _drop_outdated(folder, files, until):
                continue  # without its end, an alert would be open again
            closed = [file for file in files if not file.is_open]
            storage.remove_files(folder, [file.name for file in closed if file.time < now - self._keep_for])
            for run in self._runs([file for file in closed if file.time >= now - self._keep_for], until):
                _merge(folder, kind, run)
        return until

    def _runs(self, files: list[_File], until: int) -> Iterator[list[_File]]:
        """Neighbours that are to become one file."""

        def period_of(file: _File) -> tuple[int, int]:
            over = (length for length in self._periods if file.time // length < until // length)
            length = next(over, self._periods[-1])
            return length, file.time // length

        for _, same in groupby(files, period_of):
            runs: list[list[_File]] = [[]]
            size = 0
            for file in same:
                if (size := size + file.size) > LARGEST_FILE:
                    runs.append([])
                    size = file.size
                runs[-1].append(file)
            yield from (run for run in runs if len(run) > 1)


def _files(folder: str) -> list[_File]:
    """Oldest first."""
    files = [
        _File(name, name[:7] if _REVISION.match(name) else "", time, size)
        for name, size in storage.sizes(folder).items()
        if (time := written_at(name)) is not None
    ]
    return sorted(files, key=lambda file: (file.time, file.name))


def _drop_outdated(folder: str, files: list[_File], until: int) -> bool:
    """Leave only the last record of each id that is open, in files of now, which therefore never expire."""
    if not (opened := [file for file in files if file.is_open]):
        return True
    # An end may have been written a little before the last record that says the alert is open.
    ends = [file for file in files if not file.is_open and file.time >= opened[0].time - HOUR]
    latest: dict[str, tuple[_File, bytes]] = {}
    for file in sorted([*opened, *ends]):
        try:
            latest |= {json.loads(line)["id"]: (file, line) for line in _lines(folder, file)}
        except _DAMAGE as error:
            _LOG.warning("%s is damaged (%.200r), so its folder is left as it is.", file.name, error)
            return False
    kept = defaultdict(list)
    for file, line in latest.values():
        if file.is_open:
            kept[file.prefix].append(line)
    names = {prefix: _merged_name(prefix, until - 1, opened) for prefix in kept}
    for prefix, lines in kept.items():
        storage.write(storage.join(folder, names[prefix]), lines)
    storage.remove_files(folder, [file.name for file in opened])
    return True


def _merge(folder: str, kind: str, files: Sequence[_File]) -> None:
    try:
        if kind in TABLES:
            chunks = [_joined_tables(folder, kind, files)]
        else:
            chunks = [line for file in files for line in _lines(folder, file)]
    except _DAMAGE as error:
        _LOG.warning("Files of %s up to %s cannot be merged (%.200r).", kind, files[-1].name, error)
        return
    storage.write(storage.join(folder, _merged_name(files[-1].prefix, files[-1].time, files)), chunks)
    storage.remove_files(folder, [file.name for file in files])


def _merged_name(prefix: str, time: int, parts: Sequence[_File]) -> str:
    suffix = parts[0].name.rpartition(".")[2]
    return f"{prefix}{live_batch(time)}{MERGED}{content_id(*(part.name for part in parts))}.{suffix}"


def _lines(folder: str, file: _File) -> list[bytes]:
    return [line + b"\n" for line in storage.read(storage.join(folder, file.name)).splitlines()]


def _joined_tables(folder: str, kind: str, files: Sequence[_File]) -> bytes:
    parts = (pa.BufferReader(storage.read(storage.join(folder, file.name))) for file in files)
    table = pa.concat_tables([pq.ParquetFile(part).read() for part in parts])
    if kind == "forecasts":  # the last file has the latest, which one file must say by leaving out the others
        sensors = view(table["sensor"].combine_chunks().dictionary_encode().indices, np.int32)
        pairs = np.stack([sensors, view(table["time"].combine_chunks(), np.int64)], axis=1)
        from_the_end = np.unique(pairs[::-1], axis=0, return_index=True)[1]
        table = table.take(from_numpy(len(table) - 1 - from_the_end))
    pq.write_table(table, sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()
