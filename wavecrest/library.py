"""One call that mines a table in memory."""

import html
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.files.run import Request, run_readings
from pipelines.folder import REPAIRED
from pipelines.settings import load_settings
from transforms.formats.files import read_table
from transforms.formats.outputs import RECORDS, clock_time, schema
from wavecrest import frames
from wavecrest.outputs import read_batches, read_lines
from wavecrest.report import render_report

_TABLES = ("fills", "forecasts", "relations", "health", "ticks")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `mine` found. The tables are of the input's library, with the columns of the command's files.

    In a notebook it shows itself as the report.
    """

    alerts: Any
    incidents: Any
    fills: Any
    forecasts: Any
    relations: Any
    health: Any
    ticks: Any  # has rows only with `emit="ticks"`
    rejected: Any
    summary: dict[str, Any]
    repaired: Any = field(default=None, kw_only=True)  # with `repaired=True`: the readings and their fills
    _report: str = field(kw_only=True)

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write the report, one HTML file that works offline."""
        Path(path).write_bytes(self._report.encode())

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(getattr(self, name)):,} {name}" for name in (*RECORDS, *_TABLES[:3]))
        return f"<wavecrest.Results of {self.summary['sensors']:,} sensors: {counts}>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="Wavecrest report" sandbox="allow-scripts" '
            f'style="width:100%;height:820px;border:0" srcdoc="{html.escape(self._report)}"></iframe>'
        )


def mine(table: Any, *, config: str | PathLike[str] | None = None, **settings: Any) -> Results:
    """Find alerts, fill gaps, forecast and learn relations, as `wavecrest run` does for a file.

    `table` is a pandas, Polars or Arrow table, or a dict of columns: long (sensor, time, value) or wide
    (a time column, then a column a sensor). A pandas index may hold the time. `settings` are the keys of a
    settings file, such as `horizon=48`, and override those in the file `config`.
    """
    checked = load_settings(None if config is None else Path(config), settings)
    batches = read_table(frames.to_arrow(table), checked.read)
    # Going through the command's own job and files is what keeps the two from ever differing.
    with tempfile.TemporaryDirectory(prefix="wavecrest-") as out:
        summary = run_readings(batches, out, checked, Request(keep_snapshot=False))
        tables = _read_tables(out, isinstance(summary["end"], int), frames.converter_to(table))
        return Results(**tables, summary=summary, _report=render_report(out))


def _read_tables(out: str, in_ticks: bool, convert: Callable[[pa.Table], Any]) -> dict[str, Any]:
    tables = {kind: _records(out, kind, in_ticks) for kind in RECORDS}
    for kind in _TABLES:
        table = pa.Table.from_batches(read_batches(out, kind), schema(kind, in_ticks))
        order = ("sensor", "start") if kind == "relations" else (table.column_names[0], "time")
        tables[kind] = table.sort_by([(name, "ascending") for name in order])
    if (repaired := Path(out, REPAIRED)).exists():
        tables["repaired"] = pq.read_table(repaired)
    return {kind: convert(table) for kind, table in tables.items()}


def _records(out: str, kind: str, in_ticks: bool) -> pa.Table:
    times = [name for name, column in RECORDS[kind].items() if column == "time"]
    records = [
        record | {name: clock_time(record[name]) for name in times} for record in read_lines(out, kind)
    ]
    return pa.Table.from_pylist(records, schema(kind, in_ticks))
