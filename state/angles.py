"""Sensors that read an angle, as a wind vane does: the mean of 359 and 1 is not 180."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from state.bands import COVERAGE
from state.jit import kernel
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
# A reading this share of a turn below 0 shows that the range is centred on 0.
_BELOW_ZERO = 0.001
_LAGS = (1, 4, 16, 64)
_STORED = "compass"


def wrap(angles: np.ndarray, turn: float = TURN, lowest: np.ndarray | float | None = None) -> np.ndarray:
    """The same directions, from `lowest` up, or else within half a turn of 0."""
    lowest = -turn / 2 if lowest is None else lowest
    return (angles - lowest) % turn + lowest


def unwrap(angles: np.ndarray, turn: float) -> np.ndarray:
    """The same directions, with no jump of over half a turn from one reading to the next."""
    known, unwrapped = ~np.isnan(angles), angles.astype(float)
    unwrapped[known] = np.unwrap(unwrapped[known], period=turn)
    return unwrapped


def about_mean(angles: np.ndarray, turn: float) -> np.ndarray:
    """The same directions, within half a turn of the prevailing one."""
    radian = turn / (2 * np.pi)
    return wrap(angles, turn, radian * np.angle(np.nansum(np.exp(1j * angles / radian))) - turn / 2)


@kernel
def may_be_angles(signal: np.ndarray) -> bool:
    """Whether it spans about one turn, which rules out most sensors at little cost."""
    low, high = np.inf, -np.inf
    for value in signal:
        low, high = value if value < low else low, value if value > high else high
    return abs(high - low - TURN) < 3 * _NEAR_END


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
    turn: float = TURN

    @classmethod
    def of(cls, readings: np.ndarray, known: Self | None, declared: float | None) -> Self | None:
        """From a history. `declared` is as `Rules.angle`. Without it, an angle must keep to its range."""
        if declared is not None:
            lowest = (known.lowest if known else 0.0) if declared else None
        elif known and not (np.abs(readings - known.lowest - TURN / 2) > TURN / 2 + 0.01).any():
            lowest = known.lowest
        else:
            lowest = lowest_angle(readings)
        if lowest is None:
            return None
        turn = declared or TURN
        if np.isnan(readings).all():
            return (known or cls(lowest, [turn / 2] * len(_LAGS), turn=turn)) if declared else None
        changes = (np.abs(wrap(readings[lag:] - readings[:-lag], turn)) for lag in _LAGS)
        widths = [turn / 2 if np.isnan(c).all() else float(np.nanquantile(c, COVERAGE)) for c in changes]
        compass = cls(lowest, np.maximum.accumulate(widths).tolist(), turn=turn)
        compass.fill(readings)
        return compass

    @staticmethod
    def obeys(compass: "Compass | None", declared: float | None) -> bool:
        """Whether having this compass, or none, agrees with the rule."""
        turn = compass.turn if compass else 0.0
        return turn in (0.0, TURN) if declared is None else turn == declared

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        return cls(**from_json_array(arrays[_STORED])) if _STORED in arrays else None

    def store(self) -> dict[str, np.ndarray]:
        return {_STORED: to_json_array(asdict(self))}

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Take the next ticks. Gives two rows, the fill and its band's width; NaN at a reading."""
        missing, count, turn = np.isnan(values), len(_WEIGHTS), self.turn
        fills = np.full((2, len(values)), np.nan)
        known = np.concatenate([self.latest or values[~missing][:1].repeat(count), values[~missing]])
        if not len(known):
            return fills
        places = np.flatnonzero(missing & (bool(self.latest) | np.logical_or.accumulate(~missing)))
        seen, read_at = np.cumsum(~missing)[places], np.append(-1 - self.gap, np.flatnonzero(~missing))
        lowest = np.minimum.accumulate(np.append(self.lowest, -turn / 2 * (values < -_BELOW_ZERO * turn)))
        before = known[seen[:, None] + np.arange(count)]
        mean = before[:, -1] + (wrap(before - before[:, -1:], turn) * _WEIGHTS).sum(axis=1)
        fills[0, places] = wrap(mean, turn, lowest[places])
        fills[1, places] = np.interp(places - read_at[seen], _LAGS, self.widths)
        self.latest, self.gap = known[-count:].tolist(), int(len(values) - 1 - read_at[-1])
        self.lowest = float(lowest[-1]) or 0.0  # never -0.0
        return fills
