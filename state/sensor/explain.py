"""Turn an episode into an alert that says what was seen, what was expected and why, and for how long."""

import numpy as np

from state.alerts.rules import Rules
from state.alerts.words import duration, local_time, number
from state.clock import DAY, Calendar, Clock
from state.records import Alert, content_id
from state.sensor.layout import HIGH, KINDS, LOW, QUIET, SWINGS


def to_alert(name: str, clock: Clock, rules: Rules, hot: np.void, episode: np.void) -> Alert:
    start, last, detected = (
        clock.time(hot["first_tick"] + episode[field]) for field in ("start", "last", "detected")
    )
    kind, value = KINDS[episode["kind"]], float(episode["value"])
    counts = not (hot["habits"]["fractional"] or hot["habits"]["negative"])
    expected = float(min(max(episode["expected"], rules.minimum, 0 if counts else -np.inf), rules.maximum))
    account = _account(clock, episode, expected, _reason(clock, rules, hot, episode))
    return Alert(
        id=content_id(name, "silence" if kind == "silence" else "readings", detected),
        sensor=name,
        kind=kind,
        start=start,
        end=None if episode["open"] else last,
        detected=detected,
        score=round(float(episode["score"]), 3),
        value=None if np.isnan(value) else value,
        expected=expected,
        message=f"{name} {account}.{_slip(clock, rules, episode)}",
    )


def _account(clock: Clock, episode: np.void, expected: float, reason: str) -> str:
    lasted = duration(clock, int(episode["last"] - episode["start"] + 1)) + " so far" * int(episode["open"])
    seen, usual = number(episode["value"], expected), number(expected, episode["value"])
    against = f"read {seen} where {usual} was expected ({reason})"
    side = "high" if episode["value"] > expected else "low"
    match KINDS[episode["kind"]]:
        case "silence":
            return f"sent nothing for {lasted}, far longer than its usual gaps"
        case "stuck":
            return (
                f"repeated exactly {number(episode['value'])} for {lasted}, though it normally changes sooner"
            )
        case "variance":
            if episode["detector"] == SWINGS:
                return f"swung far more than usual over spans of about {duration(clock, 16)}, for {lasted}"
            change = "steadier" if episode["detector"] == QUIET else "noisier"
            return f"was much {change} from one reading to the next than it usually is, for {lasted}"
        case "shift":
            way = "up" if episode["change"] > 0 else "down"
            size = number(abs(episode["change"]))
            return f"shifted {way} by {size} and stayed there for {lasted}; it {against}"
        case "missed":
            return f"missed a regular {'dip' if side == 'high' else 'peak'}: for {lasted} it {against}"
        case "burst":
            course = "was off its usual course" if episode["mixed"] else f"ran {side}"
            return f"{course} for {lasted}; at the worst it {against}"
    beyond = ", outside its usual range" * (episode["detector"] in (HIGH, LOW))
    return f"{against}{beyond}" + (f", for {lasted}" if not episode["open"] else "")


def _slip(clock: Clock, rules: Rules, episode: np.void) -> str:
    if not episode["slip"]:
        return ""
    hint = ": if the clocks have changed, set time_zone" * (
        clock.calendar == Calendar.UNIFORM and not rules.time_zone
    )
    return f" Its cycle seems to have come {'early' if episode['slip'] > 0 else 'late'}{hint}."


def _reason(clock: Clock, rules: Rules, hot: np.void, episode: np.void) -> str:
    """Where the expectation came from."""
    period = float(episode["period"])
    if not period:
        return "from its recent rate" if hot["habits"]["meter"] else "from its recent readings"
    if clock.calendar == Calendar.UNIFORM and period * clock.step in (DAY, 7 * DAY):
        moment = local_time(clock.time(hot["first_tick"] + episode["peak_tick"]), rules.time_zone)
        day = f"{moment:%A}" if period * clock.step > DAY else "for"
        return f"the usual {day} {moment.hour}:{moment:%M}, given its recent readings"
    return f"the usual at this point of its cycle of {duration(clock, period)}"
