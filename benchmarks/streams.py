"""Made-up sensors for the speed benchmarks, written a stretch at a time so that any size fits in memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

SITE = 20  # sensors that share a disturbance
PRESENT = 0.995  # the share of readings that are not missing
CELLS = 10_000_000  # of one row group


def stretches(sensors: int, ticks: int) -> Iterator[np.ndarray]:
    """Sensors x ticks: each site's cycle and wandering disturbance, and noise. 0.5% are missing."""
    rng, site = np.random.default_rng(0), np.arange(sensors) // SITE
    periods, gains = rng.choice([24, 96, 144, 288], site[-1] + 1)[:, None], rng.uniform(0.5, 2, (sensors, 1))
    level = np.zeros((len(periods), 1))
    for start in range(0, ticks, rows := max(CELLS // sensors, 1)):
        span = np.arange(start, min(start + rows, ticks))
        walk = level + 0.5 * rng.normal(size=(len(periods), len(span))).cumsum(axis=1)
        level, shared = walk[:, -1:], 10 * np.sin(2 * np.pi * span / periods) + walk
        values = 100 + gains * shared[site] + rng.normal(size=(sensors, len(span)))
        values[rng.random(values.shape) < 1 - PRESENT] = np.nan
        yield values


def write_table(folder: Path, sensors: int, ticks: int) -> Path:
    """A wide Parquet table with a reading every five minutes. One that is there already is kept."""
    path = folder / f"streams-{sensors}x{ticks}.parquet"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        names, start = ["time", *(f"sensor-{number:06d}" for number in range(sensors))], 0
        schema = pa.schema(zip(names, [pa.timestamp("us"), *[pa.float64()] * sensors], strict=True))
        with pq.ParquetWriter(draft := path.with_suffix(".tmp"), schema, use_dictionary=False) as writer:
            for values in stretches(sensors, ticks):
                times = np.datetime64("2024-01-01", "us") + (start + np.arange(values.shape[1])) * 300_000_000
                writer.write_table(
                    pa.table([times, *(pa.array(row, mask=np.isnan(row)) for row in values)], schema=schema)
                )
                start += values.shape[1]
        draft.rename(path)
    return path
