"""The readings with their gaps filled, as one table."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipelines import folder
from pipelines.repair.tracks import Tracks
from transforms import storage

_CELLS = 4_000_000  # of a wide table, in memory at once
_CHUNK = 2**24


def write_repaired(out: str, tracks: Tracks, *, in_ticks: bool, is_wide: bool) -> None:
    """A wide table has a column for each sensor, and then one for each that marks its fills."""
    time = pa.field("tick", pa.int64()) if in_ticks else pa.field("time", pa.timestamp("us", "UTC"))
    if is_wide:
        taken = set(tracks.of)
        time = time.with_name(_free(time.name, taken))
        marks = [(_free(f"{sensor}.filled", taken), pa.bool_()) for sensor in tracks.of]
        schema = pa.schema([time, *((sensor, pa.float64()) for sensor in tracks.of), *marks])
    else:
        schema = pa.schema([("sensor", pa.string()), time, ("value", pa.float64()), ("filled", pa.bool_())])
    with tempfile.TemporaryFile(dir=None if storage.is_remote(out) else out) as file:
        with pq.ParquetWriter(file, schema) as writer:
            for columns in (_wide if is_wide else _long)(tracks):
                writer.write_table(pa.Table.from_arrays(columns, schema=schema))
        file.seek(0)
        storage.write(storage.join(out, folder.REPAIRED), iter(partial(file.read, _CHUNK), b""))


def _free(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _cells(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the values and which of those are fills."""
    rows = rows[rows["is_own"]]
    missing = np.isnan(rows["value"])
    return rows["time"].copy(), np.where(missing, rows["expected"], rows["value"]), missing


def _long(tracks: Tracks) -> Iterator[list[pa.Array]]:
    for sensor, rows in tracks.of.items():
        cells = _cells(rows)
        yield [pa.repeat(sensor, len(cells[0])), *map(pa.array, cells)]


def _wide(tracks: Tracks) -> Iterator[list[pa.Array]]:
    """A sensor's cell is empty at a time that is no tick of its own."""
    left, most = list(tracks.of.values()), _CELLS // max(len(tracks.of), 1) + 1
    while any(map(len, left)):
        until = np.unique(np.concatenate([rows["time"][:most] for rows in left]))[:most][-1]
        cuts = [np.searchsorted(rows["time"][:most], until, "right") for rows in left]
        cells = [_cells(rows[:cut]) for rows, cut in zip(left, cuts, strict=True)]
        left = [rows[cut:] for rows, cut in zip(left, cuts, strict=True)]
        times = np.unique(np.concatenate([own for own, _, _ in cells]))
        values, marks = np.full((len(cells), len(times)), np.nan), np.zeros((len(cells), len(times)), bool)
        for column, (own, numbers, missing) in enumerate(cells):
            places = np.searchsorted(times, own)
            values[column, places], marks[column, places] = numbers, missing
        yield [pa.array(times), *(pa.array(v, mask=np.isnan(v)) for v in values), *map(pa.array, marks)]
