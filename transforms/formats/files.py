"""Readings from files, globs and folders."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq

from state.errors import WavecrestError
from transforms.formats.arrays import floats, present, view, whole
from transforms.formats.options import ReadOptions
from transforms.formats.paths import data_suffix, find_files
from transforms.formats.readings import Readings, Rejected


@dataclass
class Account:
    """How one file was understood."""

    source: str
    guesses: dict[str, Any] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def read_files(
    inputs: Sequence[str], options: ReadOptions, accounts: list[Account] | None = None
) -> Iterator[Readings]:
    """Stream the readings of all inputs. `accounts` gains an entry for each file."""
    usable = False
    for path in find_files(inputs):
        if accounts is not None:
            accounts.append(Account(str(path)))
        try:
            if data_suffix(path) == ".parquet":
                file = pq.ParquetFile(path)
                batches = file.iter_batches(4_000_000 // len(file.schema_arrow))
            elif data_suffix(path) == ".jsonl":
                batches = pyarrow.json.open_json(path)
            else:
                batches = pyarrow.csv.read_csv(path).to_batches()
            first = 1
            for batch in batches:
                readings = _convert(batch, str(path), first)
                first += batch.num_rows
                usable = usable or not np.isnan(readings.values).all()
                yield readings
        except (pa.ArrowException, OSError) as error:
            raise WavecrestError(f"{path} cannot be read ({error}): check the file") from error
    if not usable:
        raise WavecrestError("the input holds no usable reading: check the files")


def read_table(table: pa.Table, options: ReadOptions, source: str = "table") -> Iterator[Readings]:
    """The readings of a table in memory, by the rules for files."""
    yield _convert(table, source, 1)


def _convert(batch: Any, source: str, first: int) -> Readings:
    columns = {name: whole(column) for name, column in zip(batch.schema.names, batch.columns, strict=True)}
    name = next((n for n in ("tick", "time", "timestamp", "date") if n in columns), next(iter(columns)))
    time = columns.pop(name)
    time = time.cast(pa.int64() if name == "tick" else pa.timestamp("us"), safe=False)
    good, places = present(time), np.arange(first, first + len(time))
    rejected = [Rejected(source, int(place), "no time", "") for place in places[~good]]
    if "sensor" in columns:
        encoded = columns["sensor"].cast(pa.string()).dictionary_encode()
        sensors, codes = encoded.dictionary.to_pylist(), view(encoded.indices, np.int32)[None, good]
        values = floats(columns["value"])[None]
    else:
        sensors, codes = list(columns), np.arange(len(columns), dtype=np.int32)[:, None]
        values = np.stack([floats(column) for column in columns.values()])
    values = np.array(values if good.all() else values[:, good], order="C")
    times = view(time, np.int64)[None, good]
    return Readings(sensors, codes, times, values, places[None, good], source, name == "tick", rejected)
