"""The records in which alerts live. An *episode* is one fault of one sensor, whether or not it is told."""

from enum import IntEnum

import numpy as np

from state.storage.records import record


class Outcome(IntEnum):
    """How an episode ended. The numbers are stored in state."""

    NONE = 0
    RECOVERED = 1
    ACCEPTED = 2
    EXPIRED = 3


class Hold(IntEnum):
    """Why an episode is not told, or not yet. The numbers are stored in state."""

    NONE = 0
    MUTED = 1
    DIRECTION = 2
    SMALLEST_CHANGE = 3
    COOL_DOWN = 4
    SCHEDULE = 5
    CLOCK_CHANGE = 6
    RETURN = 7  # to what was normal before a change was accepted
    COVERED = 8  # by an alert of the other stage
    TREND = 9  # it carries on a gradual change that was accepted
    DISMISSED = 10  # its like was no fault


HOLDS = len(Hold)


def _small(names: str, kind: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


EPISODE = record(
    # Ticks: the fault's first and latest; when it was raised; its worst; when evidence other than its
    # detector's last joined it.
    "start last detected peak_tick stirred",
    # From the evidence, at the worst; `detail` is the latest.
    "score value expected change detail period",
    *_small("detector family", "<i4"),
    # Readings since the fault last showed; records given after the first; the length in the last of them.
    *_small("calm updates told_length", "<i4"),
    # The score in the last record; the score or size that ends a hold; how high abrupt evidence has lately
    # been within the episode; the longest that a scheduled event may last.
    *_small("told_score needed turbulence allowed_length", "<f4"),
    # `mixed`: the readings were off to both sides. `ordinal` tells apart the alerts raised at one tick.
    *_small("open raised held outcome nature precedence form mixed clock_change ordinal changed", "i1"),
)

# An episode that has ended, for telling whether the next keeps a schedule.
PAST = record("start", "", ("family", "<i4"), ("length", "<i4"), ("change", "<f8"))

# What a sensor's episodes share.
LIFE = record(
    # The count of open episodes; the last one's final tick and family; when a change was last accepted.
    "open_count ended_at ended_family accepted_at trend_at is_trending "
    # The clock change that was told, and until when its like is held back.
    "clock_change clock_change_until "
    # What the latest tick means for learning: the length of the oldest episode that is no failure, and
    # whether the reading is part of an episode, of one that has not yet lasted, and of an alert.
    "suspect_for strange fresh alerting",
    # How far above 1 a ratio must be in the cool-down; a fading count of episodes; the accepted change's
    # size.
    "cool_down recent_episodes accepted_change "
    # Of the last episode that began gradually: the sensor's level then, and its size.
    "trend_level trend_change",
    ("held_back", "<i4", HOLDS),
)


def alerts_record(episodes: int, past: int) -> np.dtype:
    """All that is kept of one sensor's alerts, with room for so many open and so many past episodes."""
    return record("", "", ("life", LIFE), ("episodes", EPISODE, (episodes,)), ("past", PAST, (past,)))


def held_back(alerts: np.void) -> dict[str, int]:
    """How many faults have not been told, by the reason. Those that are held now count too."""
    life = alerts["life"]
    counts = life["held_back"].tolist()
    for episode in alerts["episodes"] if life["open_count"] else ():
        counts[episode["held"]] += int(episode["open"] and not episode["raised"])
    return {Hold(hold).name.lower(): count for hold, count in enumerate(counts) if hold and count}
