"""Runs over a few hourly columns, whole or in two parts."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from tests.runs import output, wavecrest

HOUR = np.timedelta64(1, "h")
MONDAY = np.datetime64("2024-01-01T00:00:00")


def hours(count):
    return MONDAY + np.arange(count) * HOUR


def at(hour):
    """A time as alerts and settings write it."""
    return f"{MONDAY + int(hour) * HOUR}Z"


def daily(count, seed=0, noise=1.0):
    return (
        100 + 20 * np.sin(np.arange(count) * np.pi / 12) + np.random.default_rng(seed).normal(0, noise, count)
    )


def run(out, columns, rows=slice(None), resume=None, **settings):
    """Run the command on these rows. Returns `out`."""
    count = len(next(iter(columns.values())))
    cells = {name: pa.array(column[rows], from_pandas=True) for name, column in columns.items()}
    pq.write_table(pa.table({"time": hours(count)[rows], **cells}), source := f"{out}.parquet")
    out.with_suffix(".yaml").write_text(yaml.safe_dump(settings))
    resuming = ["--resume", resume] if resume else []
    told = wavecrest("run", source, "--out", out, "--config", out.with_suffix(".yaml"), *resuming)
    assert told.exit_code == 0, told.output
    return out


def run_in_two(folder, columns, cut, **settings):
    first = run(folder / "first", columns, slice(cut), **settings)
    return first, run(folder / "second", columns, slice(cut, None), first, **settings)


def alerts(*outs):
    return sorted(output(*outs)["alerts"].values(), key=lambda alert: alert["start"])


def column(outs, kind, sensor, name):
    """A table's column by the hour since `MONDAY`. Of two runs, the later holds."""
    origin = MONDAY.astype("M8[us]").astype(int)
    rows = (row for row in output(*outs)[kind].values() if row["sensor"] == sensor)
    return dict(sorted(((row["time"] - origin) // 3_600_000_000, row[name]) for row in rows))
