"""What `wavecrest inspect` prints."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from pipelines.files.inspection import Inspection, SensorFacts
from state.alerts.words import duration, listing, plural
from state.clock import SECOND, Calendar, Clock
from transforms.formats.account import Account
from transforms.formats.outputs import json_bytes, json_time
from wavecrest.terminal import printable

_SHOWN = 30  # sensors, files and columns left out, unless all are asked for


def as_text(found: Inspection, everything: bool) -> str:
    return "\n".join(map(printable, _lines(found, None if everything else _SHOWN))) + "\n"


def as_json(found: Inspection) -> bytes:
    return json_bytes(_fields(found))


def _fields(found: Inspection) -> dict[str, Any]:
    def time(value: int) -> int | str:
        return json_time(value, found.in_ticks)

    details = {
        sensor.name: {
            "readings": sensor.readings,
            "start": time(sensor.start),
            "end": time(sensor.end),
            "step": _step(sensor.clock),
            "missing": sensor.missing,
            "longest_gap": sensor.longest_gap and [time(end) for end in sensor.longest_gap],
        }
        for sensor in found.sensors
    }
    return {
        "sensors": list(details),
        "readings": sum(sensor.readings for sensor in found.sensors),
        "start": time(min(sensor.start for sensor in found.sensors)),
        "end": time(max(sensor.end for sensor in found.sensors)),
        "step": _step(clock := found.clock),
        "calendar": clock and clock.calendar.name.lower(),
        "rejected": sum(account.rejected for account in found.accounts),
        "first_rejected": [asdict(record) for record in found.rejected],
        "details": details,
        "files": [account.as_dict() for account in found.accounts],
    }


def _step(clock: Clock | None) -> float | None:
    """In seconds or ticks."""
    if clock is None or clock.calendar == Calendar.TICKS:
        return clock.step if clock else None
    return clock.length / SECOND if clock.length % SECOND else clock.length // SECOND


def _lines(found: Inspection, most: int | None) -> Iterator[str]:
    for account in found.accounts[:most]:
        yield from _account_lines(account, most)
        yield ""
    yield from _more(len(found.accounts), most, "file")
    readings = sum(sensor.readings for sensor in found.sensors)
    start, end = min(s.start for s in found.sensors), max(s.end for s in found.sensors)
    step = f", step {duration(clock, 1)}" if (clock := found.clock) else ""
    yield (
        f"{plural(len(found.sensors), 'sensor')}, {plural(readings, 'reading')}, "
        f"{json_time(start, found.in_ticks)} to {json_time(end, found.in_ticks)}{step}"
    )
    rows = [_sensor_row(sensor, found.in_ticks) for sensor in found.sensors[:most]]
    yield from _aligned([("sensor", "readings", "step", "missing", "longest gap"), *rows])
    yield from _more(len(found.sensors), most, "sensor")
    if rejected := sum(account.rejected for account in found.accounts):
        yield ""
        yield f"{plural(rejected, 'record')} rejected" + (
            ", the first:" if rejected > len(found.rejected) else ":"
        )
        for record in found.rejected:
            yield f"  {record.source}{f', line {record.place}' if record.place else ''}: {record.reason}"


def _account_lines(account: Account, most: int | None) -> Iterator[str]:
    yield account.source + (f": a {account.layout} table" if account.layout else "")
    guesses = [
        (f"--{setting.replace('_', '-')}", _shown(guess.value), guess.why)
        for setting, guess in account.guesses.items()
    ]
    yield from _aligned(guesses)
    for what, why in list(account.left_out.items())[:most]:
        yield f"  left out: {what} ({why})"
    yield from _more(len(account.left_out), most, "column")
    for value, count in account.sentinels.items():
        yield f"  missing: {value} stands for no reading in {plural(count, 'cell')}"
    if account.bad_quality:
        yield f"  missing: {plural(account.bad_quality, 'reading')} of bad quality"
    if account.units:
        units = [f"{name} in {unit}" for name, unit in account.units.items()]
        yield f"  units: {listing(units, most or len(units))}"
    yield from (f"  warning: {warning}" for warning in account.warnings)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _sensor_row(sensor: SensorFacts, in_ticks: bool) -> tuple[str, ...]:
    gap = ""
    if sensor.longest_gap:
        gap = " to ".join(str(json_time(time, in_ticks)) for time in sensor.longest_gap)
    step = duration(sensor.clock, 1) if sensor.clock else "unknown"
    return sensor.name, f"{sensor.readings:,}", step, f"{sensor.missing:,}", gap


def _aligned(rows: list[Any]) -> Iterator[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _more(count: int, most: int | None, what: str) -> Iterator[str]:
    if most is not None and count > most:
        yield f"  and {plural(count - most, f'more {what}')} (--all lists them)"
