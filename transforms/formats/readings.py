"""What every reader hands on: readings in columns, and the records it could not use."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, slots=True)
class Rejected:
    """A record that was not used."""

    source: str  # a file, or a topic and partition
    place: int  # the line or row, counted from 1, or the offset
    reason: str
    record: str


@dataclass(slots=True)
class Readings:
    """A batch of readings in any order.

    The four arrays are two-dimensional and broadcast to the shape of `values`, so a wide table is not spelt
    out: it has `codes` of shape (sensors, 1), and `times` and `places` of shape (1, rows). A long table has
    shape (1, rows) throughout. A NaN value is no reading, but its time still counts towards the input's end.
    """

    sensors: list[str]
    codes: np.ndarray  # int32 positions in `sensors`
    times: np.ndarray  # int64 microseconds since 1970, UTC, or plain ticks if `in_ticks`
    values: np.ndarray  # float64, finite or NaN
    places: np.ndarray  # int64, as in `Rejected`
    source: str
    in_ticks: bool = False
    rejected: list[Rejected] = field(default_factory=list)
