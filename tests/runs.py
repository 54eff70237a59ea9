"""Small inputs for whole runs, and their output in a form that can be compared."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner

from pipelines.files.run import Request, run_readings
from pipelines.settings import load_settings
from state.clock import SECOND
from transforms.formats.readings import Readings
from wavecrest.cli import cli

MINUTE = 60 * SECOND
START = 1_700_000_040 * SECOND
# The columns that tell a table's rows apart. The overview is left out: its rows follow the cuts.
ROW_KEYS = {
    "ticks": ("sensor", "time"),
    "fills": ("sensor", "time"),
    "health": ("group", "time"),
    "relations": ("group", "sensor", "start", "end", "predictor", "lag", "weight"),
    "forecasts": ("sensor", "time"),
}


def related_values(ticks, sensors, seed=0):
    """Ticks x sensors: a cycle and a walk that all share, with spikes, holes and one outage."""
    rng = np.random.default_rng(seed)
    shared = 5 * np.sin(np.arange(ticks) * 2 * np.pi / 24) + rng.normal(size=ticks).cumsum()
    values = shared[:, None] * rng.uniform(0.5, 2, sensors) + rng.normal(0, 0.3, (ticks, sensors))
    values[rng.integers(ticks // 2, ticks, sensors), np.arange(sensors)] += 60
    values[rng.random(values.shape) < 0.01] = np.nan
    values[ticks * 2 // 3 :][:40, 0] = np.nan
    return values


def unruly_rows(seed, ticks=900, sensors=7):
    """(sensor, time, value) by time: two steps, a phase, jitter, duplicates, a late start, two lives."""
    rng, values, rows = np.random.default_rng(seed), related_values(ticks, sensors, seed), []
    values[: ticks // 3, 1] = np.nan
    values[ticks // 6 : ticks * 2 // 3, 2] = np.nan
    for sensor in range(sensors):
        step = 3 if sensor == 3 else 1
        times = START + np.arange(ticks) * MINUTE + (20 * SECOND if sensor == 4 else 0)
        times += rng.integers(-3 * SECOND, 3 * SECOND, ticks) * (sensor == 5)
        pairs = zip(times[::step].tolist(), values[::step, sensor].tolist(), strict=True)
        rows += [(f"s{sensor}", time, value) for time, value in pairs if not np.isnan(value)]
    rows += [(sensor, time, value + 1) for sensor, time, value in rows[::97]]
    return sorted(rows, key=lambda row: row[1])


def long_batch(rows, in_ticks=False):
    sensors = list(dict.fromkeys(row[0] for row in rows))
    code_of = {sensor: code for code, sensor in enumerate(sensors)}
    codes = np.array([[code_of[row[0]] for row in rows]], np.int32)
    times, values = (np.array([[row[n] for row in rows]], dtype) for n, dtype in ((1, np.int64), (2, float)))
    return Readings(sensors, codes, times, values, np.arange(len(rows))[None] + 1, "rows", in_ticks)


def write_wide(path, values, first_tick=0, names=None):
    names = names or [f"s{number}" for number in range(values.shape[1])]
    columns = {name: pa.array(c, mask=np.isnan(c)) for name, c in zip(names, values.T.copy(), strict=True)}
    pq.write_table(pa.table({"tick": first_tick + np.arange(len(values)), **columns}), path)
    return path


def run_rows(out, batches, *, resume=None, beam=(), fork=False, **settings):
    request = Request(resume=resume and str(resume), beam_arguments=beam, fork=fork)
    return run_readings(
        map(long_batch, batches), out, load_settings(None, {"emit": "ticks"} | settings), request
    )


def wavecrest(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def records(out, kind):
    lines = (
        line for path in sorted(Path(out, kind).glob("*.jsonl")) for line in path.read_bytes().splitlines()
    )
    return list(map(json.loads, lines))


def output(*outs):
    """What runs said, each row under its key. Where they speak of the same row, the later run holds."""
    said = {
        kind: {r["id"]: r for out in outs for r in records(out, kind)} for kind in ("alerts", "incidents")
    }
    for kind, key in ROW_KEYS.items():
        folders = [Path(out, kind) for out in (outs[-1:] if kind == "forecasts" else outs)]
        rows = (row for folder in folders if folder.exists() for row in _rows(pq.read_table(folder)))
        said[kind] = {tuple(row[name] for name in key): row for row in rows}
    return said


def _rows(table):
    """With times as numbers, and None for NaN, which equals nothing."""
    columns = [c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns]
    for row in zip(*(column.to_pylist() for column in columns), strict=True):
        yield {
            name: value if value == value else None
            for name, value in zip(table.column_names, row, strict=True)
        }


def assert_same(ours, theirs, kinds=None):
    for kind in kinds or theirs:
        odd = [key for key in {*ours[kind], *theirs[kind]} if ours[kind].get(key) != theirs[kind].get(key)]
        assert not odd, (kind, len(odd), ours[kind].get(min(odd)), theirs[kind].get(min(odd)))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
