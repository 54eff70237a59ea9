"""Output folders made without running a model, of any size."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from state.records import Alert, Incident
from transforms.formats.outputs import record_line, schema


def write_table(out, kind, name="part", in_ticks=True, **columns):
    layout, length = schema(kind, in_ticks), max(np.size(column) for column in columns.values())
    arrays = [pa.array(np.broadcast_to(columns[field.name], length)).cast(field.type) for field in layout]
    Path(out, kind).mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.Table.from_arrays(arrays, schema=layout), Path(out, kind, f"{name}.parquet"))


def write_lines(out, kind, lines, name="part"):
    Path(out, kind).mkdir(parents=True, exist_ok=True)
    encoded = (line if isinstance(line, bytes) else json.dumps(line).encode() + b"\n" for line in lines)
    Path(out, kind, f"{name}.jsonl").write_bytes(b"".join(encoded))


def write_findings(out, findings, name="part", in_ticks=True, outcome="recovered"):
    """One alert and its incident for each (id, sensor, start, end, score)."""
    alerts, incidents = [], []
    for key, sensor, start, end, score in findings:
        message = (
            f"{sensor} read {score * 977:.1f} where {start * 0.37:.1f} was expected (from its readings)."
        )
        alerts.append(Alert(key, sensor, "outlier", start, end, start, score, 1.0, 0.0, message, f"i{key}"))
        alerts[-1].outcome = None if end is None else outcome
        incidents.append(
            Incident(f"i{key}", None, start, end, start, score, "sensor", sensor, [sensor], [key], message)
        )
    for kind, records in (("alerts", alerts), ("incidents", incidents)):
        write_lines(out, kind, (record_line(record, in_ticks) for record in records), name)


def write_ticks(out, values, name="part", first_tick=0):
    """`values` maps each sensor to its readings."""
    value = np.concatenate(list(values.values()))
    write_table(
        out,
        "ticks",
        name,
        sensor=np.repeat(list(values), [len(v) for v in values.values()]),
        time=np.concatenate([first_tick + np.arange(len(v)) for v in values.values()]),
        value=value,
        score=1.0,
        **{
            column: np.nan_to_num(value) + by for column, by in (("expected", 0), ("lower", -1), ("upper", 1))
        },
    )


def write_large(out, sensors=2000, ticks=20_000, alerts=8):
    """As a run of that size leaves it, but of noise, which no compression can shrink."""
    random = np.random.default_rng(0)
    names = np.array([f"plant-{number // 100}/line-{number % 100}/flow" for number in range(sensors)])
    onsets = random.integers(1, ticks // 64 - 1, (sensors, alerts)) * 64
    times = [np.union1d(np.arange(0, ticks, 64), own[:4, None] + np.arange(64)) for own in onsets]
    time, counts = np.concatenate(times), [len(own) for own in times]
    widths = np.concatenate([np.diff(own, append=ticks) for own in times])
    least, expected, score, more = random.normal(size=(4, len(time)))
    readings = {"value": least, "least": least, "most": least + np.abs(more) * (widths > 1)}
    band = {"expected": expected, "lower": expected - 1, "upper": expected + np.abs(more)}
    layout = {"sensor": np.repeat(names, counts), "time": time, "ticks": widths}
    missing = random.binomial(widths - 1, 0.05)
    write_table(
        out, "overview", **layout, missing=missing, **readings, **band, score=np.float32(3 * abs(score))
    )
    mean, lower, upper = np.sort(random.normal(size=(3, sensors * 24)), axis=0)[[1, 0, 2]]
    ahead = np.tile(ticks + np.arange(24), sensors)
    write_table(out, "forecasts", sensor=names.repeat(24), time=ahead, mean=mean, lower=lower, upper=upper)
    terms = {"predictor": random.choice(names, sensors * 8), "weight": random.random(sensors * 8).round(4)}
    write_table(out, "relations", group="all", sensor=names.repeat(8), lag=1, start=0, end=ticks, **terms)
    starts = ((name, int(start)) for name, own in zip(names.tolist(), onsets, strict=True) for start in own)
    write_findings(out, ((random.bytes(8).hex(), n, t, t + 3, 1 + random.random()) for n, t in starts))
    learned = {"step": 1, "warm": True, "periods": [96.0], "bursts": [[4, 2], [8, 1]]}
    write_lines(
        out,
        "sensors",
        ({"sensor": n, **learned, "wavelet_variance": random.random(12).round(4).tolist()} for n in names),
    )
