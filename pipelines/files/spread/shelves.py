"""Readings and rejected records in a shared folder, between the jobs of a run.

A shelf holds what one task has read: a folder for each shard, with a file for each batch. That file is laid
out as a snapshot's part. Its entries are a header, and runs of rows in the order of time, so that a slice is
fetched without the rest.
"""

import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, dataclass
from itertools import islice

import numpy as np

from pipelines.files.spool import Slice, by_time
from transforms import snapshots, storage
from transforms.collate.shards import split_readings
from transforms.formats.readings import Readings, Rejected

_RUN_BYTES = 2**20  # less fetches fewer rows in vain, and makes longer indexes
_RECORDS_IN_A_FILE = 10_000
_HEADER = ""


class Shelf:
    """A new one in `folder`. A task that is run again fills another, and only one of them is used."""

    def __init__(self, folder: str, shards: int, renames: Mapping[str, str]) -> None:
        self.path = storage.join(folder, uuid.uuid4().hex[:12])
        self._shards, self._renames, self._batches = shards, renames, 0

    def add(self, batch: Readings) -> None:
        self._batches += 1
        parts = split_readings(batch, self._shards, self._renames) if batch.values.size else {}
        for shard, part in parts.items():
            if part.values.size:
                snapshots.write_part(storage.join(self.path, str(shard)), _entries(part, self._batches))


def _row_type(values: int, codes: int) -> np.dtype:
    widths = {"times": ("<i8", 1), "places": ("<i8", 1), "codes": ("<i4", codes), "values": ("<f8", values)}
    return np.dtype([(name, kind, (width,)) for name, (kind, width) in widths.items()])


def _entries(batch: Readings, number: int) -> Iterator[tuple[str, bytes]]:
    """A wide table's codes stand in the header, and a long one's in its rows."""
    arrays = by_time(batch)
    count, length = arrays["values"].shape
    codes = arrays.pop("codes")[:, 0].tolist() if arrays["codes"].shape[1] == 1 else None
    yield _HEADER, json.dumps([batch.sensors, batch.source, batch.in_ticks, codes, count, number]).encode()
    rows = np.empty(length, _row_type(count, int(codes is None)))
    for name, array in arrays.items():
        rows[name] = array.T
    for start in range(0, length, step := max(_RUN_BYTES // rows.itemsize, 1)):
        run = rows[start : start + step]
        yield f"{start:012d} {run['times'][0, 0]} {run['times'][-1, 0]}", run.tobytes()


@dataclass(frozen=True, slots=True)
class Shelved:
    """One shard's part of a batch."""

    path: str
    first: int
    last: int

    def take(self, part: Slice) -> Iterator[Readings]:
        if not _overlaps(self.first, self.last, part):
            return
        header, *runs = snapshots.read_index(self.path)
        wanted = [(key, entry) for key, entry in runs if _overlaps(*_span(key), part)]
        about, *pieces = (data for _, data in snapshots.read_entries([header, *wanted]))
        sensors, source, in_ticks, codes, count, _ = json.loads(about)
        rows = np.frombuffer(b"".join(pieces), _row_type(count, int(codes is None)))
        if len(rows := rows[slice(*np.searchsorted(rows["times"][:, 0], part, side="right"))]):
            columns = {name: rows[name].T.copy() for name in ("codes", "times", "values", "places")}
            if codes is not None:
                columns["codes"] = np.array(codes, np.int32)[:, None]
            yield Readings(sensors, source=source, in_ticks=in_ticks, rejected=[], **columns)


def shelved_for(shard: int, shelves: Iterable[str]) -> Iterator[Shelved]:
    for folder in (storage.join(shelf, str(shard)) for shelf in shelves):
        for path in (storage.join(folder, name) for name in storage.names(folder)):
            _, *runs = snapshots.read_index(path)
            yield Shelved(path, _span(runs[0][0])[0], _span(runs[-1][0])[1])


def _span(key: str) -> tuple[int, int]:
    _, first, last = key.split()
    return int(first), int(last)


def _overlaps(first: int, last: int, part: Slice) -> bool:
    return first <= part.until and last > part.after


def write_rejected(prefix: str, records: Iterable[Rejected]) -> list[str]:
    """Returns the paths, which start with `prefix`."""
    paths, rest = list[str](), iter(records)
    while some := list(islice(rest, _RECORDS_IN_A_FILE)):
        paths.append(f"{prefix}-{len(paths)}")
        storage.write(paths[-1], [json.dumps(list(map(astuple, some)), default=int).encode()])
    return paths


def read_rejected(paths: Iterable[str]) -> Iterator[Rejected]:
    return (Rejected(*fields) for path in paths for fields in json.loads(storage.read(path)))
