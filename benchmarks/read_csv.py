"""How long a large clean CSV takes to read, against bare Arrow.

    python benchmarks/read_csv.py SCRATCH_FOLDER [--megabytes 1000]

Writes a wide and a long table, reads each with `pyarrow.csv.read_csv` and with Wavecrest's reader in turn,
and prints the best of each. Both may use all cores, and the file is in the page cache for both.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from transforms.formats.files import read_files
from transforms.formats.options import ReadOptions

SENSORS = 100
TICKS_A_BATCH = 5_000


def batch(layout: str, first: int, rng: np.random.Generator) -> pa.Table:
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(first, first + TICKS_A_BATCH) * 10
    names = [f"sensor-{number:03}" for number in range(SENSORS)]
    values = rng.normal(50, 20, (TICKS_A_BATCH, SENSORS)).round(3)
    if layout == "wide":
        return pa.table({"time": times, **dict(zip(names, values.T, strict=True))})
    return pa.table({"sensor": names * TICKS_A_BATCH, "time": times.repeat(SENSORS), "value": values.ravel()})


def write(path: Path, layout: str, size: int) -> int:
    """Returns the number of readings."""
    rng, ticks = np.random.default_rng(0), 0
    with path.open("wb") as file:
        while file.tell() < size:
            options = pyarrow.csv.WriteOptions(include_header=not ticks, quoting_style="none")
            pyarrow.csv.write_csv(batch(layout, ticks, rng), file, options)
            ticks += TICKS_A_BATCH
    return ticks * SENSORS


def with_arrow(path: Path) -> int:
    table = pyarrow.csv.read_csv(path)
    return len(table) * sum(pa.types.is_floating(kind) for kind in table.schema.types)


def with_wavecrest(path: Path) -> int:
    return sum(readings.values.size for readings in read_files([str(path)], ReadOptions()))


def timed(read: Callable[[Path], int], path: Path, readings: int) -> tuple[float, float]:
    wall, processor = time.perf_counter(), time.process_time()
    if read(path) != readings:
        raise SystemExit(f"{read.__name__} did not find all {readings:,} readings")
    return time.perf_counter() - wall, time.process_time() - processor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for layout in ("wide", "long"):
        with tempfile.TemporaryDirectory(dir=given.folder) as folder:
            path = Path(folder) / f"{layout}.csv"
            readings = write(path, layout, given.megabytes * 10**6)
            rounds = [
                [timed(read, path, readings) for read in (with_arrow, with_wavecrest)]
                for _ in range(given.repeats)
            ]
            arrow, ours = np.min(rounds, axis=0)
            print(
                f"{layout}, {path.stat().st_size / 1e6:,.0f} MB, {readings:,} readings: "
                f"Arrow {arrow[0]:.2f} s, Wavecrest {ours[0]:.2f} s, "
                f"ratio {ours[0] / arrow[0]:.2f} (processor time {ours[1] / arrow[1]:.2f})"
            )


if __name__ == "__main__":
    main()
