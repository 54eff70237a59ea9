"""Sensors that read an angle in degrees, as a wind vane does: the mean of 359 and 1 is not 180."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from state.bands import COVERAGE
from state.records import EXPLAINED
from state.storage.packing import from_json_array, to_json_array

TURN = 360.0
# A flag of a missing tick, where `EXPLAINED` has no meaning: its fill is an angle's, and has been given out.
FILLED = EXPLAINED
# An angle has come this near to both ends of its range, and crossed them this often each way.
_NEAR_END, _CROSSINGS = 10.0, 3
# Of the changes of over half a turn, this share are over three quarters. By chance alone, a quarter would be.
_CLEAN = 0.5
# A switch between two values also jumps from end to end, so an angle must have had this many.
_LEAST_VALUES = 12
# A fill is the mean direction of the last readings, with these weights, the latest last.
_WEIGHTS = np.array([0.15, 0.25, 0.6])
_LAGS = (1, 4, 16, 64)
_STORED = "compass"


def wrap(angles: np.ndarray, lowest: float = -TURN / 2) -> np.ndarray:
    return (angles - lowest) % TURN + lowest


def unwrap(angles: np.ndarray) -> np.ndarray:
    """The same directions, with no jump of over half a turn from one reading to the next."""
    known, unwrapped = ~np.isnan(angles), angles.astype(float)
    unwrapped[known] = np.unwrap(unwrapped[known], period=TURN)
    return unwrapped


def about_mean(angles: np.ndarray) -> np.ndarray:
    """The same directions, within half a turn of the prevailing one."""
    return wrap(angles, np.angle(np.nansum(np.exp(1j * np.radians(angles))), deg=True) - TURN / 2)


def lowest_angle(readings: np.ndarray) -> float | None:
    """Where the range begins, at 0 or -180, if the readings show that they are angles."""
    low, high = (extreme.reduce(readings, initial=np.nan) for extreme in (np.fmin, np.fmax))
    lowest = 0.0 if low > -_NEAR_END else -TURN / 2
    if not (-0.01 <= low - lowest <= _NEAR_END and -0.01 <= lowest + TURN - high <= _NEAR_END):
        return None
    changes = np.diff(known := readings[~np.isnan(readings)])
    up, down = (np.count_nonzero(side * changes > 0.75 * TURN) for side in (1, -1))
    is_clean = up + down >= _CLEAN * np.count_nonzero(np.abs(changes) > TURN / 2)
    return (
        lowest
        if is_clean and min(up, down) >= _CROSSINGS and len(np.unique(known.round())) >= _LEAST_VALUES
        else None
    )


@dataclass(slots=True)
class Compass:
    """What an angle's fills are made from."""

    lowest: float
    widths: list[float]  # of the band, at each of `_LAGS` after a reading
    latest: list[float] = field(default_factory=list)
    gap: int = 0

    @classmethod
    def of(cls, readings: np.ndarray, known: Self | None) -> Self | None:
        """From a history. An angle stays one for as long as it keeps to its range."""
        if known and not (np.abs(readings - known.lowest - TURN / 2) > TURN / 2 + 0.01).any():
            lowest: float | None = known.lowest
        else:
            lowest = lowest_angle(readings)
        if lowest is None or np.isnan(readings).all():
            return None
        turns = (np.abs(wrap(readings[lag:] - readings[:-lag])) for lag in _LAGS)
        widths = [TURN / 2 if np.isnan(t).all() else float(np.nanquantile(t, COVERAGE)) for t in turns]
        compass = cls(lowest, np.maximum.accumulate(widths).tolist())
        compass.fill(readings)
        return compass

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        return cls(**from_json_array(arrays[_STORED])) if _STORED in arrays else None

    def store(self) -> dict[str, np.ndarray]:
        return {_STORED: to_json_array(asdict(self))}

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Take the next ticks. Gives two rows, the fill and its band's width; NaN at a reading."""
        missing, count = np.isnan(values), len(_WEIGHTS)
        known = np.concatenate([self.latest or values[~missing][:1].repeat(count), values[~missing]])
        places, seen = np.flatnonzero(missing), np.cumsum(~missing)[missing]
        read_at = np.append(-1 - self.gap, np.flatnonzero(~missing))
        before = known[seen[:, None] + np.arange(count)]
        fills = np.full((2, len(values)), np.nan)
        fills[0, places] = wrap(
            before[:, -1] + (wrap(before - before[:, -1:]) * _WEIGHTS).sum(axis=1), self.lowest
        )
        fills[1, places] = np.interp(places - read_at[seen], _LAGS, self.widths)
        self.latest, self.gap = known[-count:].tolist(), int(len(values) - 1 - read_at[-1])
        return fills
