"""Turn an episode into an alert that says what was seen, what was expected and why, and for how long."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from state.alerts.episodes import Outcome
from state.alerts.rules import Rules
from state.alerts.words import duration, listing, local_time, number
from state.clock import DAY, Calendar, Clock
from state.records import Alert, content_id


@dataclass(frozen=True, slots=True)
class Subject:
    """The sensor that an alert is about."""

    name: str
    clock: Clock
    rules: Rules
    first_tick: int = 0  # from which its episodes count their ticks
    is_meter: bool = False
    peers: Sequence[str] | None = None  # if it is judged by them: those that say most about it, first
    first_name: str | None = None  # from which ids are made, so that an open alert outlasts a renaming


@dataclass(frozen=True, slots=True)
class Phrases:
    """An episode in words, from which its detector makes a sentence."""

    subject: Subject
    episode: np.void

    @property
    def ticks(self) -> int:
        return int(self.episode["last"] - self.episode["start"] + 1)

    @property
    def lasted(self) -> str:
        return duration(self.subject.clock, self.ticks) + " so far" * int(self.episode["open"])

    @property
    def expected(self) -> float:
        return float(
            min(max(self.episode["expected"], self.subject.rules.minimum), self.subject.rules.maximum)
        )

    @property
    def is_high(self) -> bool:
        return bool(self.episode["value"] > self.episode["expected"])

    @property
    def peers(self) -> str:
        return listing((self.subject.peers or ())[:3]) or "its peers"

    @property
    def against(self) -> str:
        """The worst reading, beside what was expected of it and why."""
        seen, usual = (
            number(self.episode["value"], self.expected),
            number(self.expected, self.episode["value"]),
        )
        if self.subject.peers is not None:
            return f"read {seen} where {self.peers} pointed to {usual}"
        return f"read {seen} where {usual} was expected ({self._reason()})"

    @property
    def ran_off(self) -> str:
        """What to say of a stretch of readings that were off."""
        side = "high" if self.is_high else "low"
        course = "was off its usual course" if self.episode["mixed"] else f"ran {side}"
        return f"{course} for {self.lasted}; at the worst it {self.against}"

    def _reason(self) -> str:
        period, subject, clock = float(self.episode["period"]), self.subject, self.subject.clock
        if not period:
            return "from its recent rate" if subject.is_meter else "from its recent readings"
        if clock.calendar == Calendar.UNIFORM and period * clock.step in (DAY, 7 * DAY):
            time = clock.time(subject.first_tick + self.episode["peak_tick"])
            moment = local_time(time, subject.rules.time_zone)
            day = f"{moment:%A}" if period * clock.step > DAY else "for"
            return f"the usual {day} {moment.hour}:{moment:%M}, given its recent readings"
        return f"the usual at this point of its cycle of {duration(clock, period)}"


# Gives the alert's kind, and what follows the sensor's name in its message.
Describe = Callable[[Phrases], tuple[str, str]]
_ENDINGS = {
    Outcome.ACCEPTED: " This now counts as its normal.",
    Outcome.EXPIRED: " It is no longer followed.",
}


def to_alert(subject: Subject, episode: np.void, describe: Describe) -> Alert:
    start, last, detected = (
        subject.clock.time(subject.first_tick + episode[field]) for field in ("start", "last", "detected")
    )
    phrases, outcome = Phrases(subject, episode), Outcome(episode["outcome"])
    kind, account = describe(phrases)
    # The kind may change while the alert is open, and its id must not.
    source = kind if kind in ("silence", "group") else "readings" if subject.peers is None else "relation"
    return Alert(
        id=content_id(
            subject.first_name or subject.name,
            source,
            detected,
            *[int(episode["ordinal"])] * bool(episode["ordinal"]),
        ),
        sensor=subject.name,
        kind=kind,
        start=start,
        end=None if episode["open"] else last,
        detected=detected,
        score=round(float(episode["score"]), 3),
        value=None if np.isnan(episode["value"]) else float(episode["value"]),
        expected=None if np.isnan(episode["expected"]) else phrases.expected,
        message=f"{subject.name} {account}.{_clock_change(subject, episode)}{_ENDINGS.get(outcome, '')}",
        outcome=outcome.name.lower() if outcome else None,
        updates=int(episode["updates"]),
    )


def _clock_change(subject: Subject, episode: np.void) -> str:
    if not episode["clock_change"]:
        return ""
    could_be_set = subject.clock.calendar == Calendar.UNIFORM and not subject.rules.time_zone
    hint = ": if the clocks have changed, set time_zone" * could_be_set
    return f" Its cycle seems to have come {'early' if episode['clock_change'] > 0 else 'late'}{hint}."
