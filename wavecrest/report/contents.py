"""What goes into a report, and what has to be left out to keep it small."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from state.alerts.words import listing, plural
from state.errors import WavecrestError
from state.overview import CLOSE_UP_REACH
from transforms import storage
from transforms.formats.outputs import clock_time
from wavecrest import demo_files
from wavecrest.outputs import Record, files, read_latest, read_summary
from wavecrest.report.folder import Folder
from wavecrest.report.places import places
from wavecrest.report.records import Findings, rejects
from wavecrest.report.rows import Rows
from wavecrest.report.tables import HELD_ROWS, Tables, single_ticks

# Together these keep a page under 15 MB. A row takes about 13 bytes of it.
MOST_SENSORS = 3_000
MOST_INCIDENTS = 3_000
MOST_ALERTS = 15_000
MOST_ROWS = 600_000
MOST_CLOSE_UP_ROWS = 120_000
MOST_FORECAST_ROWS = 75_000
# Above this many rows, numbers are stored in two bytes and not four.
MOST_EXACT_ROWS = 400_000

_RETRIES = 4
_SIGNS_OF_OUTPUT = (
    "summary.json",
    "alerts",
    "incidents",
    "fills",
    "ticks",
    "forecasts",
    "health",
    "rejected",
)
_UNDESCRIBED = {"warm": None, "why_not": None, "meter": False, "held_back": None}
_UNDESCRIBED_LISTS = ("periods", "wavelet_variance", "bursts")


@dataclass(frozen=True, slots=True)
class Contents:
    facts: Record  # what the page's scripts know as `report`; times are microseconds, or ticks
    past: Rows
    future: Rows
    rounded: bool


def gather(out: str) -> Contents:
    if not any(storage.exists(storage.join(out, name)) for name in _SIGNS_OF_OUTPUT):
        raise WavecrestError(
            f"{out} holds no output of Wavecrest: give a run's --out folder, once it has results"
        )
    return gather_from(Folder(out))


def gather_from(folder: Folder) -> Contents:
    try:
        for _ in range(_RETRIES):
            with suppress(FileNotFoundError):  # a running job has merged the file into another
                return _Gatherer(folder).contents()
        return _Gatherer(folder).contents()
    except (KeyError, TypeError, AttributeError) as error:
        raise WavecrestError(
            f"a record in {folder.out} is not as Wavecrest writes it ({error!r}): "
            "move edited and foreign files away"
        ) from error


class _Gatherer:
    def __init__(self, folder: Folder) -> None:
        self._folder, out = folder, folder.out
        self._summary, self._findings = read_summary(out), Findings(folder)
        self._described = {record["sensor"]: record for record in read_latest(out, "sensors", "sensor")}
        severities = self._findings.severities
        names = sorted({*self._described, *severities}, key=lambda name: (-severities.get(name, 0), name))
        self._tables = Tables(folder, names, MOST_SENSORS)
        self._source = next((kind for kind in ("overview", "ticks") if self._has_rows(kind)), "fills")
        recent, self._fault = [], ""
        if self._source != "overview":
            try:
                recent = self._read_snapshot()
            except (WavecrestError, OSError) as error:  # a running job deletes its old snapshots
                self._fault = f"The newest snapshot could not be read: {error}"
        self._past = self._tables.rows(self._source, recent if self._source == "fills" else [])
        self._future = self._tables.rows("forecasts")
        self._predictors = self._tables.predictors()
        self._count = len(self._tables.numbers)

    def _has_rows(self, kind: str) -> bool:
        return any(not path.endswith("/empty.parquet") for path in files(self._folder.out, kind, ".parquet"))

    def _read_snapshot(self) -> list[dict[str, np.ndarray]]:
        """Take the sensors' descriptions, and return their latest readings."""
        from wavecrest.report.snapshot import portraits  # the models take a while to import

        recent = []
        for description, in_ticks, times, values in portraits(self._folder, self._tables.admits, HELD_ROWS):
            self._described[name := description["sensor"]], self._tables.in_ticks = description, in_ticks
            number = np.full(len(times), self._tables.numbers[name], np.uint16)
            recent.append(single_ticks({"sensor": number, "time": times, "value": values}))
        return recent

    def contents(self) -> Contents:
        incidents = self._findings.first_incidents(MOST_INCIDENTS)
        alerts = self._findings.first_alerts({incident["id"] for incident in incidents}, MOST_ALERTS)
        numbers = self._tables.numbers
        moments = ((numbers[a["sensor"]], a["start"]) for a in alerts if a["sensor"] in numbers)
        close_ups = self._past.near(moments, self._count, CLOSE_UP_REACH, MOST_CLOSE_UP_ROWS)
        past, future = self._past.thinned(MOST_ROWS, close_ups), self._future.thinned(MOST_FORECAST_ROWS)
        rounded = len(past) > MOST_EXACT_ROWS
        rejected = rejects(self._folder, self._summary.get("rejected", {}).get("by_reason"))
        sensors = list(self._sensors())
        facts = {
            "title": self._title(),
            "dismiss": self._dismiss(),
            "credit": self._credit(),
            "in_ticks": self._in_ticks(),
            "zone": self._summary.get("time_zone") or "UTC",
            **self._span(alerts),
            "step": float(np.median([sensor["step"] for sensor in sensors] or [1])),
            "has_bands": self._source != "fills",
            "totals": self._totals() | {"rejected": rejected["total"]},
            "notes": list(self._notes(past, future, rounded)),
            "sensors": sensors,
            "incidents": incidents,
            "alerts": alerts,
            "rejects": rejected,
        }
        return Contents(facts, past, future, rounded)

    def _dismiss(self) -> str | None:
        """The command, up to an alert's id. A run that keeps no snapshot has no future to be quiet in."""
        out = self._folder.out
        return (
            f"wavecrest dismiss {shlex.quote(out)}" if storage.names(storage.join(out, "snapshots")) else None
        )

    def _title(self) -> str:
        sources = [Path(account["source"]).name for account in self._summary.get("inputs", [])]
        sources = list(dict.fromkeys(sources))
        return (
            listing(sources, 2) or self._summary.get("topic") or plural(self._totals()["sensors"], "sensor")
        )

    def _credit(self) -> str | None:
        """The demo's data is public, and its licence asks for this wherever it goes."""
        folders = {Path(account["source"]).parent for account in self._summary.get("inputs", [])}
        return demo_files.credit() if demo_files.FOLDER in folders else None

    def _in_ticks(self) -> bool:
        times = [self._summary.get("end"), *(alert["start"] for alert in self._findings.alerts[:1])]
        return bool(self._tables.in_ticks) or any(isinstance(time, int) for time in times)

    def _span(self, alerts: list[Record]) -> Record:
        times = [clock_time(self._summary.get(name)) for name in ("start", "end")]
        times += [alert[name] for alert in alerts for name in ("start", "end") if None in times[:2]]
        if len(self._past):
            times += [int(self._past["time"].min()), int(self._past["time"].max())]
        elif len(self._future):
            times.append(int(self._future["time"].min()))
        known = [time for time in times if time is not None]
        return {"start": min(known, default=None), "end": max(known, default=None)}

    def _totals(self) -> Record:
        readings, fills = self._summary.get("readings", {}), int(self._past["missing"].sum())
        whole = not self._tables.left_out and self._source not in self._folder.cut
        seen = int(self._past["ticks"].sum()) - fills if whole and self._source != "fills" else None
        return {
            "sensors": self._count + len(self._tables.left_out),
            "alerts": len(self._findings.alerts),
            "incidents": len(self._findings.incidents),
            "warming": sum(not record["warm"] for record in self._described.values()),
            "readings": readings.get("used", seen),
            "duplicates": readings.get("duplicates"),
            "fills": self._summary.get("fills", fills if whole else None),
        }

    def _sensors(self) -> Iterator[Record]:
        ticks, missing = (self._past.totals(name, self._count).tolist() for name in ("ticks", "missing"))
        mapped, steps, whole = places(self._past, self._count), self._steps(), self._source != "fills"
        for name, number in self._tables.numbers.items():
            described = self._described.get(name, {})
            yield {
                "name": name,
                **{key: described.get(key, default) for key, default in _UNDESCRIBED.items()},
                **{key: described.get(key, []) for key in _UNDESCRIBED_LISTS},
                "step": steps[number],
                "readings": ticks[number] - missing[number] if whole else described.get("readings", 0),
                "missing": missing[number],
                "alert_count": self._findings.counts[name],
                "severity": round(self._findings.severities.get(name, 0), 3),
                "place": mapped.get(number),
                "predictors": self._predictors.get(number, []),
            }

    def _steps(self) -> list[float]:
        """In seconds or ticks. Of a sensor that is not described, the rows have to tell."""
        steps = np.array(
            [self._described.get(n, {}).get("step", np.nan) for n in self._tables.numbers], float
        )
        if np.isnan(steps).any():
            seen = np.fmin(self._past.steps(self._count), self._future.steps(self._count))
            steps = np.where(np.isnan(steps), seen / (1 if self._in_ticks() else 1e6), steps)
        known = steps[~np.isnan(steps)]
        return np.nan_to_num(steps, nan=np.median(known) if len(known) else 1.0).tolist()

    def _notes(self, past: Rows, future: Rows, rounded: bool) -> Iterator[str]:
        totals = self._totals()
        if self._fault:
            yield self._fault
        if self._tables.left_out:
            yield f"Of {totals['sensors']:,} sensors, the {self._count:,} most severe are here."
        for kind, most in (("incidents", MOST_INCIDENTS), ("alerts", MOST_ALERTS)):
            if totals[kind] > most:
                yield f"Of {totals[kind]:,} {kind}, {most:,} of the strongest are here; {kind}/ has all."
        if self._folder.cut:
            folders = listing([f"{kind}/" for kind in sorted(self._folder.cut)], 4)
            yield f"Of {folders}, only the newest files were read."
        if self._source == "fills":
            yield (
                "Readings are only those that the newest snapshot holds, and have no band. "
                "Run with --emit ticks to see all."
            )
        if (widest := past["ticks"].max(initial=1)) > 1:
            yield (
                f"Readings are drawn as the least and the most of up to {widest:,} ticks at a time, so "
                "every spike shows. Around the strongest alerts each reading is kept. For all the readings "
                "of a few sensors, run on those alone."
            )
        if len(future) < len(self._future):
            yield "Forecasts are drawn several ticks at a time; forecasts/ has every tick."
        if rounded:
            yield "Numbers in charts are rounded to 0.4% of their distance from the sensor's median."
