"""The stages' results as one PCollection of schema'd rows for each kind."""

from collections.abc import Iterable, Iterator
from typing import Any, Optional

import apache_beam as beam
from apache_beam.typehints import typehints
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.timestamp import Timestamp

from transforms.elements import RESULT
from transforms.formats.outputs import RECORDS, TABLES, clock_time, to_fields
from transforms.sinks.files import REVISED

KINDS = {**RECORDS, **{kind: columns for kind, columns in TABLES.items() if kind != "overview"}}
_TYPES = {"string": str, "strings": typehints.Sequence[str], "double": float, "float": float}
_MAY_BE_NULL = {
    "alerts": ("end", "score", "value", "expected", "incident", "outcome"),
    "incidents": ("end", "score", "group"),
}


def to_rows(results: beam.PCollection, in_ticks: bool, bounded: bool) -> dict[str, beam.PCollection]:
    """Bounded input gives only the last revision of each alert and incident."""
    parted = results | "Part" >> beam.FlatMap(_tagged).with_outputs(*KINDS)
    rows = {}
    for kind in KINDS:
        own = parted[kind]
        own.element_type = typehints.Tuple[str, typehints.Tuple[int, bytes]]
        if bounded and kind in REVISED:
            own |= f"Settle {kind}" >> beam.CombinePerKey(_latest)
        convert = beam.FlatMap(_rows, kind, in_ticks).with_output_types(_row_type(kind, in_ticks))
        rows[kind] = own | kind.capitalize() >> convert
    return rows


def _tagged(result: RESULT) -> Any:
    kind, key, order, data = result
    return [beam.pvalue.TaggedOutput(kind, (key, (order, data)))] * (kind in KINDS)


def _latest(revisions: Iterable[tuple[int, bytes]]) -> tuple[int, bytes]:
    return max(revisions, default=(-1, b""))


def _rows(result: tuple[str, tuple[int, bytes]], kind: str, in_ticks: bool) -> Iterator[Any]:
    key, (order, data) = result
    for fields in to_fields(kind, key, data):
        row = {name: fields[name] for name in KINDS[kind]}
        for name, column in KINDS[kind].items():
            if column == "time" and row[name] is not None and not in_ticks:
                row[name] = Timestamp(micros=clock_time(row[name]))
        yield beam.Row(**row, **({"revision": order} if kind in REVISED else {}))


def _row_type(kind: str, in_ticks: bool) -> RowTypeConstraint:
    types = _TYPES | {"time": int if in_ticks else Timestamp}
    fields = {name: types.get(column, int) for name, column in KINDS[kind].items()}
    fields |= {name: Optional[fields[name]] for name in _MAY_BE_NULL.get(kind, ())}  # noqa: UP045
    return RowTypeConstraint.from_fields([*fields.items(), *[("revision", int)] * (kind in REVISED)])
