"""Gather the alerts of related sensors at one time into incidents, each with a likely first cause.

Whether an alert joins an incident depends only on what was known when it was raised, so the outcome is the
same however the readings were cut into blocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import takewhile
from typing import Any, Self

from state.alerts.words import listing, plural
from state.records import Alert, Findings, Incident, content_id

# An alert may join an incident up to this many ticks after the incident's latest alert.
JOIN_TICKS = 12
# And up to this many after its first, or a large group's alerts would chain into one endless incident.
_LONGEST = 96
# These kinds say that the sensor itself is at fault, or soon will be, whatever its peers do.
_FAULTS = ("stuck", "silence", "relation", "limit")


def restated(alert: Alert) -> Alert:
    """An open alert's record between two revisions, as at the end of a run's input."""
    return replace(alert, updates=alert.updates + 1)


def lone_incident(alert: Alert) -> Incident:
    """The incident of a sensor that has no group. Sets `alert.incident`."""
    alert.incident = content_id("incident", alert.id)
    return _describe(_Case(alert.incident, [alert]), None, alert.end is not None)


@dataclass(slots=True)
class _Case:
    id: str
    alerts: list[Alert]
    explained: list[str] = field(default_factory=list)  # alerts whose readings the sensor's peers foretold
    had_peers: bool = False


class Linker:
    """The incidents of one group that are still open."""

    def __init__(self, group: str, tick_length: int) -> None:
        self._group, self._reach, self._tick = group, JOIN_TICKS * tick_length, tick_length
        self._cases: list[_Case] = []
        self._places: dict[str, tuple[_Case, int]] = {}  # of each of their alerts
        self._changed: dict[str, _Case] = {}
        self._alerts: dict[str, Alert] = {}

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(case) for case in self._cases]

    def load(self, cases: list[dict[str, Any]]) -> Self:
        self._cases = [replace(_Case(**case), alerts=[Alert(**a) for a in case["alerts"]]) for case in cases]
        self._places = {a.id: (case, place) for case in self._cases for place, a in enumerate(case.alerts)}
        return self

    def alerts(self) -> list[Alert]:
        return [alert for case in self._cases for alert in case.alerts]

    def knows(self, alert: Alert) -> bool:
        return alert.id in self._places

    def revise(self, alert: Alert) -> None:
        """Take a later record of an alert that is known. It is given out only if it is a revision."""
        case, place = self._places[alert.id]
        known, alert.incident = case.alerts[place], case.id
        if alert.revision >= known.revision:
            case.alerts[place] = alert
        if alert.revision > known.revision:
            self._note(case, alert)

    def end(self, alerts: Sequence[Alert]) -> None:
        for alert in filter(self.knows, alerts):
            self.revise(alert)

    def restate(self) -> None:
        """Give out each open alert as it was last heard of."""
        for case in self._cases:
            for place, alert in enumerate(case.alerts):
                if alert.end is None:
                    case.alerts[place] = restated(alert)
                    self._note(case, case.alerts[place])

    def add(self, alert: Alert, peers: set[str], *, explained: bool) -> None:
        """Take a new alert, in the order of detection. `peers` are the sensors that move with its own."""
        since = alert.detected - _LONGEST * self._tick
        recent = takewhile(lambda case: case.alerts[0].detected >= since, reversed(self._cases))
        case = next((case for case in recent if self._belongs(alert, case, peers)), None)
        if case is None:
            case = _Case(content_id("incident", alert.id), [], had_peers=bool(peers))
            self._cases.append(case)
        self._places[alert.id] = case, len(case.alerts)
        case.alerts.append(alert)
        case.explained += [alert.id] * explained
        self._note(case, alert)

    def _belongs(self, alert: Alert, case: _Case, peers: set[str]) -> bool:
        if alert.detected - case.alerts[-1].detected > self._reach:
            return False
        # Sensors that fall silent together share a cause, such as a gateway, even if their readings differ.
        return any(
            other.sensor == alert.sensor
            or other.sensor in peers
            or (other.kind == alert.kind == "silence" and abs(other.start - alert.start) <= self._tick)
            for other in case.alerts
        )

    def _note(self, case: _Case, alert: Alert) -> None:
        alert.incident = case.id
        self._changed[case.id], self._alerts[alert.id] = case, alert

    def findings(self, now: float) -> Findings:
        """What has changed. An incident ends once its alerts have, and no further alert can join it."""
        over = {
            case.id: case
            for case in self._cases
            if now - case.alerts[-1].detected > self._reach + self._tick
            and all(a.end is not None for a in case.alerts)
        }
        self._cases = [case for case in self._cases if case.id not in over]
        for alert in (alert for case in over.values() for alert in case.alerts):
            del self._places[alert.id]
        incidents = [
            _describe(case, self._group, case.id in over) for case in (self._changed | over).values()
        ]
        alerts = list(self._alerts.values())
        self._changed, self._alerts = {}, {}
        return Findings(alerts, incidents)

    def drop(self, gone: Callable[[str], bool]) -> None:
        """Let go of the open alerts of sensors that have left: their last records will not come here."""
        for case in self._cases:
            for place, alert in enumerate(case.alerts):
                if alert.end is None and gone(alert.sensor):
                    case.alerts[place] = replace(alert, end=alert.detected)
                    self._changed[case.id] = case


def _first_cause(alerts: Sequence[Alert]) -> Alert:
    """The alert that began first; of those that began together, the strongest.

    Where a window's sum raised the alert, its start is only a guess, and the detection counts.
    """
    return min(alerts, key=lambda a: (a.detected if a.kind == "variance" else a.start, -a.score, a.sensor))


def _describe(case: _Case, group: str | None, over: bool) -> Incident:
    alerts, cause = case.alerts, _first_cause(case.alerts)
    sensors = list(dict.fromkeys(alert.sensor for alert in [cause, *alerts]))
    witnesses = {alert.sensor for alert in alerts if alert.kind not in _FAULTS}
    silent = list(dict.fromkeys(alert.sensor for alert in [cause, *alerts] if alert.kind == "silence"))
    is_outage = len(silent) > max(len(witnesses), 1)
    is_joint = any(alert.kind == "group" for alert in alerts)
    shared = (
        is_outage or is_joint or len(witnesses) > 1 or bool(case.explained and case.had_peers and witnesses)
    )
    if is_outage:
        summary = f"{plural(len(silent), 'sensor')} ({listing(silent)})"
        message = f"Likely an outage of their feed: {summary} fell silent together. First: {cause.message}"
    elif len(sensors) > 1:
        summary = f"{plural(len(sensors), 'sensor')} ({listing(sensors)})"
        verdict = (
            f"An event shared by {summary}" if shared else f"Likely a fault of one sensor, among {summary}"
        )
        message = f"{verdict}. First: {cause.message}"
    elif shared and not is_joint:
        message = f"{cause.message} Its peers moved with it, so the event is likely real."
    elif case.had_peers and cause.kind not in _FAULTS and not is_joint:
        message = f"{cause.message} Its peers did not follow: a local event, or a fault of the sensor."
    else:
        message = cause.message
    return Incident(
        id=case.id,
        group=group,
        start=min(alert.start for alert in alerts),
        end=max(alert.end for alert in alerts if alert.end is not None) if over else None,
        detected=alerts[0].detected,
        score=round(sum(alert.score for alert in alerts), 3),
        nature="shared" if shared else "sensor",
        cause=cause.sensor,
        sensors=sensors,
        alerts=[alert.id for alert in alerts],
        message=message,
        open_alerts=sum(alert.end is None for alert in alerts),
        updates=sum(alert.updates for alert in alerts),
    )
