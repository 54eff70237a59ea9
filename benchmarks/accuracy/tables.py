"""The public tables as arrays, and arrays as tables that give Wavecrest no hint of time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

_TIMES = ("tick", "timestamp", "date")


def load(path: Path) -> pa.Table:
    return pyarrow.csv.read_csv(path) if path.suffix == ".csv" else pyarrow.parquet.read_table(path)


def measured(data: Path, *folders: str) -> Iterator[tuple[str, np.ndarray]]:
    """The last 6,000 ticks of each real table, a row a sensor, without the sensors that are flat or gappy."""
    for path in (path for folder in folders for path in sorted((data / folder).iterdir())):
        table = load(path)
        columns = [
            column for name, column in zip(table.column_names, table, strict=True) if name not in _TIMES
        ]
        rows = np.array([column.cast("float64").to_numpy()[-6000:] for column in columns])
        rows = rows[np.isfinite(rows).mean(axis=1) > 0.9]
        if rows.shape[1] >= 500 and "simulated" not in path.name:
            yield path.stem, rows[np.nanstd(rows[:, rows.shape[1] // 2 :], axis=1) > 0]


def to_table(rows: np.ndarray) -> pa.Table:
    """Each sensor is named by its row's number."""
    sensors = {f"s{number}": pa.array(row, mask=np.isnan(row)) for number, row in enumerate(rows)}
    return pa.table({"tick": np.arange(rows.shape[1])} | sensors)
