"""The alerts that were dismissed as no fault: a small file for each in a run's `verdicts/`."""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pipelines import folder
from state.alerts.verdicts import Dismissal
from state.errors import WavecrestError
from state.records import content_id
from transforms import storage
from transforms.formats.outputs import clock_time, json_bytes

Verdicts = dict[str, dict[str, Any]]  # by the names of their files
_KEPT = ("id", "sensor", "kind", "start", "end", "score", "value", "expected")


def record_verdict(out: str, alert: Mapping[str, Any], reached: str | int | None) -> str:
    """`reached` is the time that the job has come to. Returns the file's path."""
    since = max((alert["end"] or alert["detected"], reached or alert["detected"]), key=_time)
    name = alert["id"] if alert["id"].isalnum() else content_id(alert["id"])
    write_verdicts(out, {f"{name}.json": {key: alert[key] for key in _KEPT} | {"since": since}})
    return storage.join(out, folder.VERDICTS, f"{name}.json")


def write_verdicts(out: str, verdicts: Verdicts) -> None:
    for name, verdict in verdicts.items():
        storage.write(storage.join(out, folder.VERDICTS, name), [json_bytes(verdict)])


def read_verdicts(out: str, renames: Mapping[str, str]) -> Verdicts:
    verdicts, place = {}, storage.join(out, folder.VERDICTS)
    for name in (name for name in storage.names(place) if name.endswith(".json")):
        try:
            verdict = json.loads(storage.read(storage.join(place, name)))
            verdicts[name] = verdict | {"sensor": renames.get(verdict["sensor"], verdict["sensor"])}
            by_sensor({name: verdicts[name]})
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise WavecrestError(
                f"{storage.join(place, name)} is not a verdict ({error!r:.200}): "
                "delete it, and dismiss the alert again"
            ) from None
    return verdicts


def by_sensor(verdicts: Verdicts) -> dict[str, tuple[Dismissal, ...]]:
    found: dict[str, tuple[Dismissal, ...]] = defaultdict(tuple)
    for verdict in verdicts.values():
        times = (verdict["start"], verdict["since" if verdict["end"] is None else "end"], verdict["since"])
        value, expected = verdict["value"], verdict["expected"]
        departure = 0.0 if value is None or expected is None else float(value - expected)
        start, end, since = map(_time, times)
        score = float("inf" if verdict["score"] is None else verdict["score"])
        found[verdict["sensor"]] += (Dismissal(str(verdict["kind"]), start, end, since, score, departure),)
    return dict(found)


def _time(time: str | int) -> int:
    if not isinstance(counted := clock_time(time), int) or abs(counted) >= 2**62:
        raise ValueError("a time is missing or out of range")
    return counted
