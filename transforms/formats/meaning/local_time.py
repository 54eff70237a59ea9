"""From what a local clock showed to UTC, through the hours that a clock change doubles or skips."""

from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo

import numpy as np

from state.clock import DAY, SECOND

MINUTE, HOUR = 60 * SECOND, 3_600 * SECOND


class LocalClock:
    """Converts one file's times, in the order of its rows, which alone tells the two doubled hours apart."""

    def __init__(self, zone: tzinfo, newest_first: bool) -> None:
        self._zone = zone
        self._direction = -1 if newest_first else 1
        # By series and day: its last time in the doubled hour, and whether the clock has gone back yet.
        self._doubled: dict[tuple[str, int], tuple[int, bool]] = {}

    def to_utc(self, shown: np.ndarray, series: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray]:
        """The times in UTC, and true where the clock never showed that time. `series` names a row's."""
        before, after = offsets_around(self._zone, shown)
        times = shown - before
        for row in np.flatnonzero(before > after).tolist():
            time = int(shown[row])
            key = (series(row), (time + DAY // 2) // DAY)
            last, again = self._doubled.get(key, (None, False))
            again = again or (last is not None and (time - last) * self._direction <= 0)
            self._doubled[key] = (time, again)
            if again == (self._direction > 0):
                times[row] = time - after[row]
        return times, before < after


def offsets_around(zone: tzinfo, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets before and after a clock change. They differ only in a doubled or skipped hour."""
    days, day_of = np.unique(shown // DAY, return_inverse=True)
    before = _lookup(zone, days * DAY, 0)[day_of]
    after = _lookup(zone, days * DAY + DAY - 1, 1)[day_of]
    changing = before != after
    minutes, minute_of = np.unique(shown[changing] // MINUTE * MINUTE, return_inverse=True)
    before[changing], after[changing] = (_lookup(zone, minutes, fold)[minute_of] for fold in (0, 1))
    return before, after


def _lookup(zone: tzinfo, shown: np.ndarray, fold: int) -> np.ndarray:
    times: list[datetime] = shown.astype("M8[us]").tolist()
    offsets = (zone.utcoffset(time.replace(fold=fold)) or timedelta() for time in times)
    return np.array([offset // timedelta(microseconds=1) for offset in offsets], np.int64)


def repeated_night_hour(shown: np.ndarray) -> int | None:
    """A time at which rows go back by up to an hour on a Sunday night in a month when clocks do."""
    steps = np.diff(shown)
    steps = steps if np.sum(steps > 0) >= np.sum(steps < 0) else -steps
    back = shown[1:][(steps <= 0) & (steps > -HOUR)]
    if len(back) > 2:  # times repeat all over this file
        return None
    months = back.astype("M8[us]").astype("M8[M]").astype(np.int64) % 12 + 1
    likely = back[(back // DAY % 7 == 3) & (back % DAY < 4 * HOUR) & np.isin(months, (3, 4, 10, 11))]
    return int(likely[0]) if len(likely) else None
