"""What the transforms need to know of the settings, as plain values that travel to workers."""

from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

from state.alerts.rules import Rules


@dataclass(frozen=True, slots=True)
class Span:
    """A length of time: microseconds, or plain ticks."""

    length: int
    in_ticks: bool = False


@dataclass(frozen=True, slots=True)
class CollateOptions:
    """How readings become blocks and groups. Patterns are shell-style, and match a sensor's whole name."""

    steps: tuple[tuple[str, Span], ...] = ()  # (pattern, step); the last match holds
    groups: tuple[tuple[str, str], ...] = ()  # (pattern, group); the first match holds
    group_size: int = 128
    expire_after: int = 16_384
    independent: bool = False

    def step_of(self, sensor: str) -> Span | None:
        return next((step for pattern, step in reversed(self.steps) if matches(sensor, pattern)), None)

    def group_of(self, sensor: str) -> str | None:
        return next((group for pattern, group in self.groups if matches(sensor, pattern)), None)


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
    remembered: int = 0  # the most sensors whose models a worker keeps in memory between their blocks

    def rules_of(self, sensor: str) -> Rules:
        rules = self.defaults
        for pattern, changes in self.overrides:
            if matches(sensor, pattern):
                rules = replace(rules, **changes | {"muted": rules.muted + changes.get("muted", ())})
        return rules


def matches(sensor: str, pattern: str) -> bool:
    """A name always matches itself, even if it holds brackets, as in `flow [l/s]`."""
    return sensor == pattern or fnmatchcase(sensor, pattern)
