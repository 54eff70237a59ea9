"""Each sensor's ticks in order, gathered from a run's files into a nameless one."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np
import pyarrow.parquet as pq

from pipelines import folder
from state.storage.records import record
from transforms import storage
from transforms.elements import Result
from transforms.formats.arrays import distinct, floats, view
from transforms.formats.outputs import pack_rows
from transforms.sinks.files import FileWriter

BAND = ("expected", "lower", "upper")
# `is_own` says that this run speaks of the tick, and not only the one before it.
_ROW = record("time", "value expected lower upper", ("is_own", "?"))
_BATCH_ROWS = 500_000


class Tracks:
    """`of` has each sensor's rows, which may be changed in place. They need not fit in memory together."""

    def __init__(self, out: str, earlier: str | None, renames: Mapping[str, str]) -> None:
        self._file = tempfile.TemporaryFile(dir=None if storage.is_remote(out) else out)  # noqa: SIM115
        pieces, count = defaultdict(list), 0
        sources = [(storage.join(earlier, folder.RECENT), False)] if earlier else []
        for place, is_own in (*sources, (out, True)):
            # An angle's fills are not in `ticks/`.
            for sensor, rows in chain(*(_read(storage.join(place, k), is_own) for k in ("ticks", "fills"))):
                pieces[renames.get(sensor, sensor)].append(slice(count, count := count + len(rows)))
                self._file.write(rows.tobytes())
        scattered, places = self._map(), {}
        self._file.seek(0, 2)
        for sensor in sorted(pieces):
            rows = _in_order(np.concatenate([scattered[piece] for piece in pieces[sensor]], dtype=_ROW))
            if rows["is_own"].any():
                places[sensor] = slice(count, count := count + len(rows))
                self._file.write(rows.tobytes())
        gathered = self._map()
        self.of = {sensor: gathered[place] for sensor, place in places.items()}

    def _map(self) -> np.ndarray:
        self._file.flush()
        return np.asarray(np.memmap(self._file, _ROW, "r+")) if self._file.tell() else np.zeros(0, _ROW)

    def save_latest(self, place: str, count: int, in_ticks: bool) -> None:
        """Keep each sensor's last readings, and any gap that is still open, for a run that resumes this."""
        writer = FileWriter(place)
        for sensor, rows in self.of.items():
            last = np.flatnonzero(~np.isnan(rows["value"]))[-1:].sum()
            kept = rows[max(last - count, 0) :]
            columns = {name: kept[name].copy() for name in ("time", "value", *BAND)}
            data = pack_rows(in_ticks, **columns, score=np.zeros(len(kept), np.float32))
            writer.add(Result("ticks", sensor, int(kept["time"][0]), data))
        writer.flush()

    def close(self) -> None:
        self._file.close()


def _read(tables: str, is_own: bool) -> Iterator[tuple[str, np.ndarray]]:
    for name in storage.names(tables):
        with storage.open_file(storage.join(tables, name)) as file:
            for batch in pq.ParquetFile(file, read_dictionary=["sensor"]).iter_batches(_BATCH_ROWS):
                rows, (sensors, codes) = np.zeros(len(batch), _ROW), distinct(batch["sensor"])
                rows["time"], rows["is_own"] = view(batch["time"], np.int64), is_own
                for column in ("value", *BAND):
                    rows[column] = floats(batch[column]) if column in batch.schema.names else np.nan
                starts = np.flatnonzero(np.diff(codes, prepend=-1))
                for code, part in zip(codes[starts].tolist(), np.split(rows, starts[1:]), strict=True):
                    yield sensors[code].as_py(), part


def _in_order(rows: np.ndarray) -> np.ndarray:
    """Of rows for one tick, as a late reading leaves, the last that has a reading holds."""
    rows = rows[np.lexsort((~np.isnan(rows["value"]), rows["time"]))]
    return rows[np.append(np.diff(rows["time"]) > 0, True)]
