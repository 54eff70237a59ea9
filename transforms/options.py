"""What the transforms need to know of the settings, as plain values that travel to workers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from fnmatch import fnmatchcase
from typing import Any

from state.alerts.rules import Rules
from state.alerts.verdicts import Dismissal
from state.clock import DAY
from state.errors import WavecrestError

# How long after its tick has closed a reading is still used, by whether time is in ticks. Waiting costs
# nothing, so this outlasts a monthly delivery.
_USUAL_MOST_DELAY = {False: 60 * DAY, True: 100_000}
USUAL_SHARDS = 8  # on a cluster. More lets more workers collate, and makes more messages in each step
ADDED_UP = ("muted", "unlearned")  # the periods of several rules add up


class Reports(IntEnum):
    """When a sensor reports."""

    AUTO = 0
    ON_CHANGE = 1
    REGULARLY = 2


@dataclass(frozen=True, slots=True)
class Span:
    """A length of time: microseconds, or plain ticks."""

    length: int
    in_ticks: bool = False

    def checked(self, name: str, in_ticks: bool) -> int:
        """The length, if it is of the input's kind. `name` is for the error."""
        if self.length and self.in_ticks != in_ticks:
            mend = "a whole number of ticks" if in_ticks else 'a duration, such as "5m"'
            raise WavecrestError(f"{name} does not fit its times: write it as {mend}")
        return self.length


@dataclass(frozen=True, slots=True)
class CollateOptions:
    """How readings become blocks and groups. Patterns are shell-style, and match a sensor's whole name."""

    steps: tuple[tuple[str, Span], ...] = ()  # (pattern, step); the last match holds
    groups: tuple[tuple[str, str], ...] = ()  # (pattern, group); the first match holds
    group_size: int = 128
    expire_after: int = 16_384
    independent: bool = False
    # (pattern, some of `reports`, `heartbeat` and `delay`), applied in order
    reporting: tuple[tuple[str, dict[str, Any]], ...] = ()
    most_delay: Span | None = None
    overlaps: bool = False  # whether inputs may repeat much of earlier ones, as nightly exports do
    renames: Mapping[str, str] = field(default_factory=dict)  # no new name is an old one too

    def longest_delay(self, in_ticks: bool) -> int:
        if self.most_delay is None:
            return _USUAL_MOST_DELAY[in_ticks]
        return self.most_delay.checked("the `most_delay` set for this input", in_ticks)

    def reporting_of(self, sensor: str, in_ticks: bool) -> tuple[Reports, int, int]:
        """When it reports, and its heartbeat and delay, which are 0 if no rule gives them."""
        said = {k: v for pattern, own in self.reporting if matches(sensor, pattern) for k, v in own.items()}
        heartbeat, delay = (
            said.get(key, Span(0)).checked(f"the `{key}` set for {sensor!r}", in_ticks)
            for key in ("heartbeat", "delay")
        )
        return Reports[said.get("reports", "on_change" if heartbeat else "auto").upper()], heartbeat, delay

    def step_of(self, sensor: str) -> Span | None:
        return next((step for pattern, step in reversed(self.steps) if matches(sensor, pattern)), None)

    def group_of(self, sensor: str) -> str | None:
        return next((group for pattern, group in self.groups if matches(sensor, pattern)), None)


@dataclass(frozen=True, slots=True)
class Sharding:
    """How a stream is collated."""

    collate: CollateOptions = field(default_factory=CollateOptions)
    shards: int = 1
    most_sensors: int = 1_000_000

    @property
    def most_in_shard(self) -> int:
        """No shard knows how full the others are. Each allows its share, and six standard deviations more."""
        share = self.most_sensors / self.shards
        return min(self.most_sensors, math.ceil(share + 6 * math.sqrt(share)) + 6)


@dataclass(frozen=True, slots=True)
class StageOptions:
    """What the two stages do and put out."""

    defaults: Rules = field(default_factory=Rules)
    overrides: tuple[tuple[str, dict[str, Any]], ...] = ()  # (pattern, fields of Rules), applied in order
    horizon: int = 24
    forecaster: str = "auto"
    emit_ticks: bool = False
    overview_stride: int = 0  # ticks in a row of the overview; 0 leaves it out
    early_alerts: bool = False  # also put out a grouped sensor's alert when raised, before its group has run
    dismissed: Mapping[str, tuple[Dismissal, ...]] = field(default_factory=dict)  # by sensor
    renames: Mapping[str, str] = field(default_factory=dict)
    # In a live job: given these options, those that hold by now. It is one object until they change.
    updates: Callable[["StageOptions"], "StageOptions"] | None = None

    def current(self) -> "StageOptions":
        return self.updates(self) if self.updates else self

    def rules_of(self, sensor: str) -> Rules:
        rules = self.defaults
        for pattern, changes in self.overrides:
            if matches(sensor, pattern):
                rules = replace(
                    rules, **changes | {k: getattr(rules, k) + changes.get(k, ()) for k in ADDED_UP}
                )
        return replace(rules, dismissed=self.dismissed[sensor]) if sensor in self.dismissed else rules


def matches(sensor: str, pattern: str) -> bool:
    """A name always matches itself, even if it holds brackets, as in `flow [l/s]`."""
    return sensor == pattern or fnmatchcase(sensor, pattern)
