"""What the models report. Times are as the sensor's clock counts them: microseconds, or plain ticks."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

# Of two records with one id, the one with the higher revision holds.
RAISED, LINKED, ENDED = 1, 2, 999_999

# The bits of `Track.flags`.
COUNT = 1  # every reading so far was a whole number, and none was negative
STRANGE = 2  # the reading is part of a fault that began lately, whether or not that is told
STUCK = 4  # the sensor repeats one value, which says nothing about the world
METER = 8  # the sensor is a running total, modelled by its rate
EXPLAINED = 16  # set by the cross-stream stage: the reading was a surprise, but its peers foretold it
RELEARNED = 16  # the same bit of a reading on its way to that stage: the model has taken up other periods
NEW = 32  # the sensor is in its first ticks, and may yet start afresh
ALERTING = 64  # the reading is part of an alert
MUTED = 128  # no alert is raised at this tick

# What else is known of a tick. `low` and `high` are the extremes of the readings that shared the last filled
# tick before it. They are NaN if the tick has no reading of its own, and the sensor's last value holds.
ASIDE = np.dtype([("tick", "<i8"), ("low", "<f8"), ("high", "<f8")], align=True)
NO_ASIDES = np.zeros(0, ASIDE)


def content_id(*parts: str | int) -> str:
    """An id that follows from what it names, so that every run and retry gives the same one."""
    text = "\0".join(map(str, parts))
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).hexdigest()


@dataclass(slots=True)
class Alert:
    """One episode of one sensor. It is reported when raised, as it grows or changes kind, and at its end."""

    id: str
    sensor: str
    kind: str
    start: int
    end: int | None
    detected: int
    score: float
    value: float | None
    expected: float | None
    message: str
    incident: str | None = None
    outcome: str | None = None  # "recovered", "accepted" or "expired"; None while it is open
    updates: int = 0  # higher in each later record of the alert

    @property
    def revision(self) -> int:
        if self.end is not None:
            return ENDED
        return min(2 * self.updates + (RAISED if self.incident is None else LINKED), ENDED - 1)


@dataclass(slots=True)
class Incident:
    """Alerts of related sensors at one time."""

    id: str
    group: str | None
    start: int
    end: int | None
    detected: int
    score: float
    nature: str  # "sensor" if one sensor went its own way, "shared" if several sensors moved or fell silent
    cause: str  # the sensor that most likely came first
    sensors: list[str]
    alerts: list[str]
    message: str
    open_alerts: int = 0
    updates: int = 0  # those of its alerts, summed

    @property
    def revision(self) -> int:
        if self.end is not None:
            return ENDED
        return min(2 * len(self.alerts) - self.open_alerts + self.updates, ENDED - 1)


@dataclass(slots=True)
class Relation:
    """A predictor's part in a sensor's estimate, from `start` to `end`."""

    sensor: str
    predictor: str
    lag: int
    weight: float
    start: int
    end: int


@dataclass(slots=True)
class Track:
    """What a stage says of one sensor for consecutive ticks, starting at `first_tick`."""

    first_tick: int
    value: np.ndarray  # float64; NaN where the reading is missing
    expected: np.ndarray  # float64; NaN before the first reading
    width: np.ndarray  # float32; the 90% band is `expected` plus and minus this, cut to the bounds
    score: np.ndarray  # float32; higher is stranger
    season: np.ndarray  # float32; the part of `expected` that comes from the sensor's periods
    flags: np.ndarray  # uint8; bits that the sensor stage sets for the cross-stream stage


@dataclass(slots=True)
class Findings:
    """The records that a stretch of ticks gave. Of each alert and incident, only the latest is here."""

    alerts: list[Alert] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
