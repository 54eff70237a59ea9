"""What the grid keeps of each sensor, and its stored form."""

from collections.abc import Mapping

import numpy as np

from state.storage.records import record

FIRST_TIMES = 16  # readings from which a step is inferred, and before which a sensor joins no group
EDGE = 32  # sensors join, leave and expire only at multiples of this many ticks
WINDOW = 32  # readings from which it is told whether a sensor reports on change
NEVER = np.iinfo(np.int64).max
BEGINNING = -(2**62)  # progress before there is any
NO_CLOCK = -1

# The columns of format 1, in their order. `stop` and `offset` are scratch: the tick before which this round
# ends, and where `next_tick` lies in the round's arrays.
_FORMAT_1 = (
    # `calendar` is NO_CLOCK until the clock is known. `birth` is the time of this life's first reading.
    "calendar step phase birth "
    # Ticks: the first of this clock, the first that is not closed, and the last that has a reading.
    "first_tick next_tick last_reading readings "
    # The tick from which it may join a group; whether a reading has been off its tick's time; the most silent
    # ticks that it is allowed.
    "ready jittery patience stop offset"
)
# Scratch too: its own progress, the range of its readings that share a tick, and what the round came to.
_SCRATCH = "until other others_stop verdict has_asides"
# What the rules say. These are taken from the settings of each run.
_RULED = "fixed_step reports ruled_heartbeat ruled_delay"

ROW = record(
    f"{_FORMAT_1} {_SCRATCH} {_RULED} "
    # The latest reading's time; the time from which its holes are known; the first tick that can be reopened.
    "last_time known_since settled "
    # See `delays`: how far its time lags, and whether that keeps it out of groups; its run of late (above 0)
    # or punctual deliveries, and when the last late one was counted.
    "delay apart strikes struck_at "
    # See `pacing`: gaps in a row that were long (above 0) or short, since when, and how many show a new pace;
    # gaps in a row that fit the step; gaps in its window; whether it reports on change, and its heartbeat.
    "streak streak_since needed calm watched votes heartbeat "
    # Its longest gap while it has reported on change, and how often that has come.
    "longest_gap longest_gaps",
    # The latest reading; the extremes of those that shared a tick and are yet to be judged; its deadband; the
    # value of its last closed tick.
    "last_value low high band last_closed",
)
# A reading's distance from the one before, in time and in value.
MOVE = np.dtype([("gap", "<i8"), ("change", "<f4")])

FRESH = np.zeros(1, ROW)
FRESH["calendar"], FRESH["ready"], FRESH["needed"] = NO_CLOCK, NEVER, FIRST_TIMES
FRESH["last_time"] = FRESH["settled"] = FRESH["struck_at"] = BEGINNING
FRESH["known_since"] = NEVER
FRESH["last_value"] = FRESH["low"] = FRESH["high"] = FRESH["last_closed"] = np.nan

_STORED = [name for name in ROW.names or () if name not in f"stop offset {_SCRATCH} {_RULED}".split()]
# What an expired sensor leaves to its next life.
LASTING = ["last_time", "known_since", *_RULED.split()]


def store_rows(rows: np.ndarray, moves: np.ndarray) -> dict[str, np.ndarray]:
    """A column that is the same throughout is stored once, and a fresh one not at all."""
    arrays = {}
    for name in _STORED if len(rows) else ():
        bits = rows[name].view(np.int64)
        if (bits != bits[0]).any():
            arrays[f"rows.{name}"] = rows[name]
        elif bits[0] != FRESH[name].view(np.int64)[0]:
            arrays[f"rows.{name}"] = rows[name][:1]
    watched = moves[_watched(rows)]
    return arrays | {f"moves.{name}": watched[name] for name in MOVE.names or ()}


def load_rows(arrays: Mapping[str, np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """What `store_rows` stored of this many sensors, or format 1's table."""
    rows, moves = FRESH.repeat(count), np.zeros((count, WINDOW), MOVE)
    if "rows" in arrays:
        names = _FORMAT_1.split()
        for name, column in zip(names, arrays["rows"].reshape(-1, len(names)).T, strict=True):
            rows[name][: len(column)] = column
        return rows, moves
    for name in _STORED:
        rows[name] = arrays.get(f"rows.{name}", FRESH[name])
    for name in MOVE.names or ():
        moves[name][_watched(rows)] = arrays[f"moves.{name}"]
    return rows, moves


def _watched(rows: np.ndarray) -> np.ndarray:
    return np.arange(WINDOW) < rows["watched"][:, None]
