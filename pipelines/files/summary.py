"""`summary.json`: what a file run read, what became of it, and what was found."""

from collections import Counter
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pyarrow.parquet as pq

from pipelines import folder
from pipelines.files.intake import Intake
from pipelines.files.legs import Outcome
from transforms import storage
from transforms.collate.collator import LATE
from transforms.formats.outputs import json_bytes, json_time

FORMAT_VERSION = 1


@dataclass(slots=True)
class Tally:
    """What became of readings. With those that were read and `carried`, the others add up."""

    carried: int = 0  # still waiting in the snapshot that this run resumed
    used: int = 0
    duplicates: int = 0
    late: int = 0
    waiting: int = 0  # their ticks are still open, so they are in the snapshot
    start: int | None = None  # the time of the first tick
    merged: int = 0  # of the duplicates: those that are no copy of a reading, and only share its tick

    def add(self, outcome: Outcome) -> None:
        self.used += outcome.counts.used
        self.duplicates += outcome.counts.duplicates
        self.merged += outcome.counts.merged
        self.late += outcome.counts.late
        self.waiting = outcome.waiting
        self.start = min((time for time in (self.start, outcome.start) if time is not None), default=None)


def write_summary(out: str, intake: Intake, tally: Tally, end: int, about: dict[str, Any]) -> dict[str, Any]:
    """Put the folder in its final form. The summary is written last, and marks the run as finished."""
    alerts, incidents = (folder.merge_lines(out, kind) for kind in ("alerts", "incidents"))
    sensors = folder.merge_sensors(out)
    in_ticks = bool(intake.census.in_ticks)
    reasons = intake.reasons + Counter({LATE: tally.late})
    counts = {name: getattr(tally, name) for name in ("carried", "used", "duplicates", "late", "waiting")}
    summary = {
        "format": FORMAT_VERSION,
        "version": _version(),
        "start": None if tally.start is None else json_time(tally.start, in_ticks),
        "end": json_time(end, in_ticks),
        "readings": {"read": intake.census.readings, **counts},
        "merged": tally.merged,
        "rejected": {"total": reasons.total(), "by_reason": dict(reasons.most_common())},
        "sensors": len({sensor["sensor"] for sensor in sensors}),
        "warming_up": sum(not sensor["warm"] and not sensor["expired"] for sensor in sensors),
        "groups": len({sensor["group"] for sensor in sensors if not sensor["expired"]} - {None}),
        "alerts": {
            "total": len(alerts),
            "open": sum(alert["end"] is None for alert in alerts),
            "by_kind": dict(Counter(alert["kind"] for alert in alerts).most_common()),
        },
        "incidents": len(incidents),
        **{kind: _count_rows(storage.join(out, kind)) for kind in ("fills", "forecasts", "relations")},
        **about,
    }
    storage.write(storage.join(out, folder.SUMMARY), [json_bytes(summary, indent=2)])
    storage.remove(storage.join(out, folder.UNFINISHED))
    return summary


def _count_rows(tables: str) -> int:
    rows = 0
    for name in storage.names(tables):
        with storage.open_file(storage.join(tables, name)) as file:
            rows += pq.read_metadata(file).num_rows
    return rows


def _version() -> str | None:
    try:
        return version("wavecrest")
    except PackageNotFoundError:
        return None
