"""Warnings that a sensor's forecast will cross `warn_above` or `warn_below`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from state.alerts.rules import Rules
from state.alerts.wording import Subject
from state.alerts.words import about, number
from state.clock import Clock
from state.records import Alert, content_id
from state.storage.packing import from_json_array, to_json_array

# The forecast is made so many times within `warn_ahead`, and no further apart than so many ticks. More often
# warns sooner, and costs more.
_LOOKS, _FURTHEST_APART = 24, 256
# A warning ends once so many forecasts in a row have stayed clear for so many times `warn_ahead`.
_CLEAR_LOOKS, _CLEAR_REACH = 3, 1.5
# No forecast is made while the limit lies so many times the recent range beyond all remembered readings.
_OUT_OF_REACH = 4.0
_FURTHEST_AHEAD = 100_000
_NEVER = 2**60
_STORED = "limit_warnings"

Forecaster = Callable[[int], tuple[np.ndarray, ...]]


@dataclass(slots=True)
class _Warning:
    alert: Alert
    side: int  # 1 above, -1 below
    limit: float
    clear: int = 0  # forecasts in a row that have not crossed


class LimitWatch:
    """One sensor's open warnings. It is asked on a schedule of ticks, so that cuts change nothing."""

    def __init__(self) -> None:
        self._open: list[_Warning] = []

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        watch = cls()
        for stored in from_json_array(arrays[_STORED]) if _STORED in arrays else ():
            watch._open.append(_Warning(**stored | {"alert": Alert(**stored["alert"])}))
        return watch

    def store(self) -> dict[str, np.ndarray]:
        return {_STORED: to_json_array([asdict(warning) for warning in self._open])} if self._open else {}

    def interval(self, clock: Clock, rules: Rules) -> int:
        """The ticks from one `look` to the next."""
        if not (self._open or _limits(rules)):
            return _NEVER
        return min(max(rules.ticks_ahead(clock) // _LOOKS, 1), _FURTHEST_APART)

    def standing(self) -> list[Alert]:
        return [replace(warning.alert) for warning in self._open]

    def expire(self, time: int) -> list[Alert]:
        return [self._end(w, time, "expired", "It is no longer followed.") for w in list(self._open)]

    def look(
        self, subject: Subject, tick: int, last: float, recent: np.ndarray, forecast: Forecaster
    ) -> list[Alert]:
        """Raise, revise and end warnings after this tick. `last` is the latest reading."""
        time, limits = subject.clock.time(tick), _limits(subject.rules)
        ahead = min(subject.rules.ticks_ahead(subject.clock), _FURTHEST_AHEAD)
        stale = [warning for warning in self._open if (warning.side, warning.limit) not in limits]
        news = [self._end(warning, time, "expired", "Its limit has since been changed.") for warning in stale]
        if not (self._open or any(_is_in_reach(recent, ahead, *limit) for limit in limits)):
            return news
        mean = forecast(math.ceil(_CLEAR_REACH * ahead))[0]
        for side, limit in limits:
            warning = next((warning for warning in self._open if warning.side == side), None)
            leads = 1 + np.flatnonzero(side * mean >= side * limit)
            if warning and not len(leads):
                warning.clear += 1
                if warning.clear >= _CLEAR_LOOKS:
                    news.append(self._end(warning, time, "recovered", "That is no longer expected."))
            elif warning or (len(leads) and leads[0] <= ahead and not subject.rules.mutes(np.array(time))):
                said = _alert(
                    subject, time, last, (side, limit), int(leads[0]), ahead, float(mean[leads[0] - 1])
                )
                news += self._tell(warning, _Warning(said, side, limit))
        return news

    def _tell(self, known: _Warning | None, fresh: _Warning) -> list[Alert]:
        """A warning gets a new record whenever its words change."""
        if known is None:
            self._open.append(fresh)
            return [replace(fresh.alert)]
        old, known.clear = known.alert, 0
        if fresh.alert.message == old.message:
            return []
        known.alert = replace(
            fresh.alert, id=old.id, start=old.start, detected=old.detected, updates=old.updates + 2
        )
        return [replace(known.alert)]

    def _end(self, warning: _Warning, time: int, outcome: str, why: str) -> Alert:
        self._open.remove(warning)
        alert = warning.alert
        return replace(
            alert, end=time, outcome=outcome, message=f"{alert.message} {why}", updates=alert.updates + 2
        )


def _limits(rules: Rules) -> list[tuple[int, float]]:
    return [
        (side, limit)
        for side, limit in ((1, rules.warn_above), (-1, rules.warn_below))
        if math.isfinite(limit)
    ]


def _is_in_reach(recent: np.ndarray, ahead: int, side: int, limit: float) -> bool:
    known = side * recent[~np.isnan(recent)]
    if len(latest := known[-2 * ahead - 8 :]) < 2:
        return True
    return bool(side * limit <= known.max() + _OUT_OF_REACH * np.ptp(latest) * max(ahead / len(latest), 1))


def _alert(
    subject: Subject,
    time: int,
    last: float,
    crossed: tuple[int, float],
    lead: int,
    ahead: int,
    expected: float,
) -> Alert:
    """Its score goes from 1, with all of `warn_ahead` to go, to 2 at the limit."""
    (side, limit), name = crossed, subject.name
    shown = f"{limit:,.12g}" if abs(limit) < 1e12 else number(limit)
    if lead == 1 and side * last >= side * limit:
        lead, account = 0, f"has {'reached' if side > 0 else 'fallen to'} {shown}"
    else:
        account = f"will {'reach' if side > 0 else 'fall to'} {shown} in about {about(subject.clock, lead)}"
    score = round(max(2 - lead / ahead, 1), 3)
    return Alert(
        content_id(name, "limit", side, time),
        name,
        "limit",
        time,
        None,
        time,
        score,
        last,
        expected,
        f"{name} {account}.",
    )
