"""The schemas of the output files, and results into and out of bytes."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import cache, lru_cache
from typing import Any, Protocol

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from state.records import Alert, Incident, Relation
from state.storage.packing import Parts, from_json_array, pack, parts_by_name, to_json_array, unpack
from transforms.formats.arrays import from_numpy, from_texts
from transforms.formats.readings import Readings, Rejected

LINES = ("alerts", "incidents", "sensors")
_BAND = {"expected": "double", "lower": "double", "upper": "double"}
# The first column of each table is the key of its results.
TABLES = {
    "fills": {"sensor": "string", "time": "time", **_BAND},
    "ticks": {"sensor": "string", "time": "time", **_BAND, "value": "double", "score": "float"},
    "health": {"group": "string", "time": "time", "score": "float"},
    "forecasts": {"sensor": "string", "time": "time", "mean": "double", "lower": "double", "upper": "double"},
    "overview": {
        **{"sensor": "string", "time": "time", "ticks": "int32", "missing": "int32"},
        **{"value": "double", "least": "double", "most": "double", **_BAND, "score": "float"},
    },
    "relations": {
        "group": "string",
        "sensor": "string",
        "predictor": "string",
        "lag": "int32",
        "weight": "double",
        "start": "time",
        "end": "time",
    },
}
_TIMES = ("start", "end", "detected")
# The columns of the results that are written as JSON, in the terms of `TABLES`.
RECORDS = {
    "alerts": {
        **dict.fromkeys(("id", "sensor", "kind"), "string"),
        **dict.fromkeys(_TIMES, "time"),
        **dict.fromkeys(("score", "value", "expected"), "double"),
        **dict.fromkeys(("message", "incident", "outcome"), "string"),
    },
    "incidents": {
        **dict.fromkeys(("id", "group"), "string"),
        **dict.fromkeys(_TIMES, "time"),
        "score": "double",
        **dict.fromkeys(("nature", "cause"), "string"),
        **dict.fromkeys(("sensors", "alerts"), "strings"),
        "message": "string",
        "open_alerts": "int64",
    },
    "rejected": {"source": "string", "place": "int64", "reason": "string", "record": "string"},
}


class Rows(Protocol):
    """A result of one of the `TABLES`."""

    @property
    def key(self) -> str: ...
    @property
    def data(self) -> bytes: ...


@lru_cache(maxsize=256)  # most sensors end at the same time
def json_time(time: int, in_ticks: bool) -> int | str:
    """A tick as it is, or RFC 3339 in UTC."""
    if in_ticks:
        return int(time)
    return f"{np.datetime64(int(time), 'us')}".removesuffix(".000000") + "Z"


def clock_time(time: str | int | None) -> int | None:
    """A time in a JSON record as the tables count it: microseconds, or ticks."""
    return int(np.datetime64(time.rstrip("Z"), "us").astype(np.int64)) if isinstance(time, str) else time


def to_fields(kind: str, key: str, data: bytes) -> Iterator[dict[str, Any]]:
    """The rows of one result. Times are ticks, or else RFC 3339 in records and microseconds in tables."""
    if kind in RECORDS:
        yield json.loads(data)
        return
    (first, _), *others = TABLES[kind].items()
    arrays = unpack(data)
    columns = [from_json_array(arrays[n]) if t == "string" else arrays[n].tolist() for n, t in others]
    for values in zip(*columns, strict=True):
        yield {first: key} | {name: value for (name, _), value in zip(others, values, strict=True)}


def json_bytes(value: Any, indent: int | None = None) -> bytes:
    """Strict JSON in ASCII, so that no name can break a line or steer a terminal. NaN becomes null."""
    try:
        text = _strict_encoder(indent)(value)
    except (TypeError, ValueError):  # most values need no walk in Python
        text = json.dumps(_plain(value), indent=indent)
    return text.encode() + b"\n"


@cache
def _strict_encoder(indent: int | None) -> Callable[[Any], str]:
    return json.JSONEncoder(indent=indent, allow_nan=False, check_circular=False).encode


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def parse_line(line: bytes) -> Any:
    try:
        return orjson.loads(line)
    except orjson.JSONDecodeError:  # it refuses the escapes that stand for a file name's stray bytes
        return json.loads(line)


def record_line(record: Alert | Incident, in_ticks: bool) -> bytes:
    fields = asdict(record)
    del fields["updates"]  # the revision that follows from it orders the records
    return json_bytes(fields | {n: json_time(fields[n], in_ticks) for n in _TIMES if fields[n] is not None})


def as_rejected(readings: Readings, reason: str) -> Iterator[Rejected]:
    """Each reading of a long table, as a record that was not used."""
    columns = (readings.codes, readings.times, readings.values, readings.places)
    names = {code: json.dumps(readings.sensors[code]) for code in np.unique(readings.codes).tolist()}
    times = {t: json.dumps(json_time(t, readings.in_ticks)) for t in np.unique(readings.times).tolist()}
    for code, time, value, place in zip(*(column[0].tolist() for column in columns), strict=True):
        record = f'{{"sensor": {names[code]}, "time": {times[time]}, "value": {value}}}'
        yield Rejected(readings.source, place, reason, record)


def rejected_line(rejected: Rejected) -> bytes:
    fields = {name: getattr(rejected, name) for name in ("source", "place", "reason", "record")}
    return json.dumps(fields, default=int).encode() + b"\n"


def pack_rows(in_ticks: bool, **columns: np.ndarray) -> bytes:
    """All columns of a table but its first."""
    return pack({"in_ticks": np.array([in_ticks]), **columns})


def pack_relations(relations: Sequence[Relation], in_ticks: bool) -> bytes:
    columns = {
        name: (to_json_array if kind == "string" else np.array)([getattr(r, name) for r in relations])
        for name, kind in list(TABLES["relations"].items())[1:]
    }
    return pack_rows(in_ticks, **columns)


def schema(kind: str, in_ticks: bool) -> pa.Schema:
    """Of one of the `TABLES` or `RECORDS`."""
    own = {"time": pa.int64() if in_ticks else pa.timestamp("us", "UTC"), "strings": pa.list_(pa.string())}
    return pa.schema(
        {n: own[t] if t in own else pa.type_for_alias(t) for n, t in (TABLES | RECORDS)[kind].items()}
    )


def to_table(kind: str, results: Iterable[Rows], in_ticks: bool = False) -> pa.Table:
    """The rows of `results`, in their order. `in_ticks` matters only if there are none."""
    results = list(results)
    if not results:
        return pa.Table.from_batches([], schema(kind, in_ticks))
    parts = parts_by_name(result.data for result in results)
    layout = schema(kind, bool(parts["in_ticks"].joined()[0]))
    owners = np.repeat(np.arange(len(results), dtype=np.int32), parts[layout.names[-1]].lengths())
    keys = from_texts([result.key for result in results]).take(from_numpy(owners))
    return pa.Table.from_arrays([keys, *(_column(f, parts[f.name]) for f in list(layout)[1:])], schema=layout)


def _column(field: pa.Field, parts: Parts) -> pa.Array:
    if field.type == pa.string():
        return from_texts([text for _, part in parts for text in json.loads(bytes(part))])
    return from_numpy(parts.joined()).cast(field.type, safe=False)


def parquet_bytes(kind: str, results: Iterable[Rows], in_ticks: bool = False) -> bytes:
    table, sink = to_table(kind, results, in_ticks), pa.BufferOutputStream()
    names = [name for name, column in TABLES[kind].items() if column == "string"]
    # Floats neither repeat nor compress enough to repay the time; names and times shrink to almost nothing.
    times = [name for name, column in TABLES[kind].items() if column == "time"]
    pq.write_table(
        table,
        sink,
        use_dictionary=names,
        column_encoding=dict.fromkeys(times, "DELTA_BINARY_PACKED"),
        compression=dict.fromkeys(table.column_names, "none") | dict.fromkeys(names + times, "snappy"),
        write_statistics=names + times,
    )
    return sink.getvalue().to_pybytes()
