"""The library's tables and the PTransform's rows, in the form of `tests.runs.output`."""

from tests.runs import ROW_KEYS

KEYS = {"alerts": ("id",), "incidents": ("id",), **ROW_KEYS}


def keyed(kind, rows):
    rows = [{name: value if value == value else None for name, value in row.items()} for row in rows]
    return {tuple(row[name] for name in KEYS[kind]) if kind in ROW_KEYS else row["id"]: row for row in rows}


def output_of(results):
    return {kind: keyed(kind, getattr(results, kind).to_pylist()) for kind in KEYS}
