"""The records in a JSON value, whichever of the usual shapes it has."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from transforms.formats import limits
from transforms.formats.decoding.cells import Look, look
from transforms.formats.meaning import words
from transforms.formats.meaning.quality import names_quality

Record = dict[str, Any]
_PLURAL = re.compile(r"(?i)(time|stamp|date|value)s$")


class Series(NamedTuple):
    """A cell that names a sensor, in parts of which some may yet be ignored."""

    measurement: str
    field: str
    tags: Record


class TooDeepError(Exception):
    pass


def records_in(value: Any, depth: int = 0, beside_others: bool = False) -> Iterator[Record]:
    """Flat records. Where the format names its own sensors, they have a `sensor`, a `time` and a `value`."""
    if depth > limits.NESTING:
        raise TooDeepError
    if isinstance(value, list):
        yield from _in_list(value, depth)
    elif isinstance(value, dict):
        yield from _of_a_tool(value) or _in_object(value, depth, beside_others)


def _in_list(items: list[Any], depth: int) -> Iterator[Record]:
    if items and all(_is_row(item) for item in items):
        named = all(isinstance(cell, str) and look(cell) == Look.TEXT for cell in items[0])
        names = items[0] if named else ["time", "value"] if len(items[0]) == 2 else []
        yield from _rows(names, items[named:])
        return
    entity: Record = {}
    for item in items:
        if isinstance(item, dict) and "state" in item:  # Home Assistant may name the entity only once
            entity = {"entity_id": item["entity_id"]} if "entity_id" in item else entity
            yield entity | _flatten(item, depth)
        else:
            yield from records_in(item, depth + 1, len(items) > 1)


def _in_object(value: Record, depth: int, beside_others: bool) -> Iterator[Record]:
    lists = {key: item for key, item in value.items() if isinstance(item, list) and item}
    tables = {key: item for key, item in lists.items() if isinstance(item[0], list | dict)}
    columns = {key: item for key, item in lists.items() if key not in tables}
    objects = {key: item for key, item in value.items() if isinstance(item, dict) and item}
    timed = any(_names_time(key) for key in value if key not in lists and key not in objects)
    if _are_times(value):  # {time: value} or {time: {sensor: value}}
        for time, item in value.items():
            yield {"time": time, **(_flatten(item, depth) if isinstance(item, dict) else {"value": item})}
    elif len(columns) > 1 and any(_names_time(key) or _names_time(key.removesuffix("s")) for key in columns):
        about = {}
        if beside_others or not any(map(_names_time, columns)):  # such as a label, timestamps and values
            columns = {_PLURAL.sub(r"\1", key): item for key, item in columns.items()}
            labels = _labels(value, depth)
            names = [item for key, item in labels.items() if key.lower() != "id"] or labels.values()
            about = {"sensor": ".".join(names)} if names else {}
        yield from (about | dict(zip(columns, row, strict=True)) for row in zip_longest(*columns.values()))
    elif objects and len(objects) == len(value) and all(_is_column(item) for item in objects.values()):
        keys = dict.fromkeys(key for item in objects.values() for key in item)  # {sensor: {time: value}}
        index = "time" if _are_times(keys) else "index"
        for key in keys:
            yield {index: key, **{name: item[key] for name, item in objects.items() if key in item}}
    elif len(tables) > 1 and len(tables) == len(value) and not _is_envelope(tables):  # {sensor: [readings]}
        for name, items in tables.items():
            yield from ({"series": name, **record} for record in _in_list(items, depth + 1))
    elif tables and not (timed and depth):
        about = _labels(value, depth)
        yield from (about | record for record in _in_list(max(tables.values(), key=len), depth + 1))
    elif inner := [item for item in objects.values() if not timed and _holds_series(item, depth)]:
        yield from records_in(max(inner, key=_size), depth + 1)
    else:
        yield _flatten(value, depth)


def _labels(value: Record, depth: int) -> dict[str, str]:
    return {k: v for k, v in _flatten(value, depth).items() if isinstance(v, str) and _names_sensor(k)}


def _of_a_tool(value: Record) -> Iterator[Record] | None:
    get, keys = value.get, value.keys()
    if isinstance(get("metric"), dict) and keys & {"values", "value"}:  # Prometheus and VictoriaMetrics
        labels = dict(value["metric"])
        name = Series(str(labels.pop("__name__", "")), "value", labels)
        if isinstance(get("timestamps"), list) and isinstance(get("values"), list):
            return _series(name, [list(pair) for pair in zip_longest(value["timestamps"], value["values"])])
        return _series(name, get("values", [get("value")]))
    if "target" in keys and isinstance(get("datapoints"), list):  # Graphite
        return _series(str(value["target"]), [p[::-1] for p in value["datapoints"] if isinstance(p, list)])
    if {"name", "timestamp"} <= keys and isinstance(get("fields"), dict):  # Telegraf
        tags = value["tags"] if isinstance(get("tags"), dict) else {}
        quality = {k: v for k, v in value["fields"].items() if names_quality(k) and isinstance(v, str)}
        return (
            {"sensor": Series(str(value["name"]), field, tags), "time": value["timestamp"], "value": item}
            | quality
            for field, item in value["fields"].items()
            if not isinstance(item, str)
        )
    rows = get("values", get("data"))
    if _is_row(get("columns")) and isinstance(rows, list):  # InfluxQL and pandas
        records = _rows(value["columns"], [row for row in rows if isinstance(row, list)])
        if isinstance(get("index"), list):
            return ({"index": key, **record} for key, record in zip(value["index"], records, strict=False))
        tags = value["tags"] if isinstance(get("tags"), dict) else {}
        about = {"series": Series(str(value["name"]), "value", tags)} if "name" in keys else {}
        return (about | record for record in records)
    return None


def _series(name: str | Series, pairs: Any) -> Iterator[Record]:
    for pair in pairs if isinstance(pairs, list) else [pairs]:
        time, value = pair if isinstance(pair, list) and len(pair) == 2 else (None, pair)
        yield {"sensor": name, "time": time, "value": value}


def _rows(names: list[Any], rows: list[list[Any]]) -> Iterator[Record]:
    for row in rows:
        yield {str(names[at]) if at < len(names) else f"column {at + 1}": cell for at, cell in enumerate(row)}


def _flatten(record: Record, depth: int, prefix: str = "") -> Record:
    if depth > limits.NESTING:
        raise TooDeepError
    flat = {}
    for key, item in record.items():
        if isinstance(item, dict):
            flat.update(_flatten(item, depth + 1, f"{prefix}{key}."))
        else:
            flat[prefix + key] = item
    return flat


def _is_row(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and not any(isinstance(cell, list | dict) for cell in item)


def _names_time(key: str) -> bool:
    return key in ("t", "tick") or words.names_time(key)


def _names_sensor(key: str) -> bool:
    name = words.plain(key.rpartition(".")[2])
    return name in ("label", "target") or bool(words.SENSOR.fullmatch(name) or words.PLACE.fullmatch(name))


def _are_times(keys: Record) -> bool:
    first = next(iter(keys), "")
    return first[:1].isdigit() and all(look(k) == Look.TIME or (k.isdigit() and len(k) > 8) for k in keys)


def _is_column(item: Record) -> bool:
    return (_are_times(item) or all(map(str.isdigit, item))) and _is_row(list(item.values()))


def _is_envelope(tables: Record) -> bool:
    """Whether the lists differ in kind, as a list of fields does from a list of rows."""
    firsts = (items[0] for items in tables.values())
    return len({tuple(first) if isinstance(first, dict) else len(first) for first in firsts}) > 1


def _holds_series(value: Record, depth: int) -> bool:
    if depth > limits.NESTING:
        raise TooDeepError
    return _are_times(value) or any(
        bool(item) if isinstance(item, list) else isinstance(item, dict) and _holds_series(item, depth + 1)
        for item in value.values()
    )


def _size(value: Record) -> int:
    return sum(len(item) if isinstance(item, list | dict) else 1 for item in value.values())
