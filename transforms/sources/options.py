"""What the Kafka source needs to know of the settings, as plain values. Durations are in seconds."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from transforms.formats.messages import MessageOptions
from transforms.topic import Topic


@dataclass(frozen=True, slots=True)
class Timing:
    """How a partition's progress follows from its readings. docs/live.md has the rules."""

    lateness: float = 15.0
    max_ahead: float = 600.0
    idle_after: float = 5.0


class Place(NamedTuple):
    """Where a snapshot left a partition. The fields are those of `Position`."""

    offset: int
    latest: int | None
    topic_id: str | None = None


@dataclass(frozen=True, slots=True)
class SourceOptions:
    topic: Topic
    messages: MessageOptions = field(default_factory=MessageOptions)
    timing: Timing = field(default_factory=Timing)
    group: str = "wavecrest"
    start: Literal["earliest", "latest", "committed"] | int = "earliest"  # or microseconds since 1970
    places: tuple[Place, ...] = ()  # one for each partition, whatever `start` says
    stop_at_end: bool = False
    poll_every: float = 1.0
