"""Numbers such as -9999 that loggers write in place of a missing reading.

A candidate is a sentinel for a sensor only if none of the sensor's other readings in the file gets halfway to
it. One batch can disprove that but never prove it, so the file is surveyed only when a batch fails to
disprove it, and the verdict does not depend on where batches end.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from transforms.formats.account import Account
from transforms.formats.arrays import from_numpy, truths
from transforms.formats.conventions import Conventions
from transforms.formats.readings import Readings

# Nobody measures these.
CERTAIN = (
    *(-999.0, -999.9, -999.99, -999.25, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -6999.0, -7999.0),
    *(-32767.0, -32768.0, -2147483648.0, 9.9e37, 9.91e37, -9.9e37, 9.96921e36, 3.4028235e38, -3.4028235e38),
)
# These could be a true spike or a setpoint, so they must recur, and among readings that vary.
POSSIBLE = (
    *(-99.0, -99.9, -99.99, -127.0, -200.0, 999.0, 999.9, 999.99, 6999.0, 7999.0, 9999.0, 9999.9, 9999.99),
    *(32767.0, 65535.0, 99999.0, 999999.0, 2147483647.0, 4294967295.0),
)
# A common reading too, so it counts only in a file that fills other sensors' fields with nines as well.
SHORT_NINES = (99.0, 99.9, 99.99)
FEWEST_REPEATS = 3  # lower finds sentinels in shorter files, and hides more true spikes
_VARIED = 3  # distinct other readings
_CANDIDATES = np.array(CERTAIN + POSSIBLE + SHORT_NINES)


@dataclass(slots=True)
class _Others:
    """What a sensor reads apart from candidates."""

    low: float = np.inf
    high: float = -np.inf
    some: set[float] = field(default_factory=set)

    def add(self, values: np.ndarray) -> None:
        if len(values):
            self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
            if len(self.some) < _VARIED:
                self.some.update(np.unique(values)[:_VARIED].tolist())

    def far_from(self, candidate: float) -> bool:
        return self.low > candidate / 2 if candidate < 0 else self.high < candidate / 2


class Sentinels:
    """Blanks the sentinels of one file, and counts them."""

    def __init__(
        self,
        given: Sequence[float] | None,
        survey: Callable[[], Iterable[Readings]],
        account: Account,
        conventions: Conventions,
    ) -> None:
        self._given, self._survey, self._account, self._conventions = given, survey, account, conventions
        self._verdicts: dict[str, list[float]] | None = None

    def blank(self, readings: Readings) -> None:
        flat = readings.values.reshape(-1)
        if self._given is not None:
            self._blank(flat, np.flatnonzero(np.isin(flat, self._given)) if self._given else np.zeros(0, int))
            return
        for sensor, positions in _by_sensor(readings, _suspects(readings)):
            candidates, others = _split(flat[positions], _Others())
            known = candidates.keys() & self._conventions.earlier_sentinels.get(sensor, ())
            if self._verdicts is None and (known or any(map(others.far_from, candidates))):
                self._verdicts = self._judge()
            if self._verdicts and sensor in self._verdicts:
                self._blank(flat, positions[np.isin(flat[positions], self._verdicts[sensor])])

    def _blank(self, flat: np.ndarray, positions: np.ndarray) -> None:
        counts = self._account.sentinels
        for value, count in zip(*np.unique(flat[positions], return_counts=True), strict=True):
            counts[f"{value:.10g}"] = counts.get(f"{value:.10g}", 0) + int(count)
            why = "as set" if self._given else "far from all other readings of their sensors"
            self._account.guess("sentinels", list(map(float, counts)), why)
        flat[positions] = np.nan

    def _judge(self) -> dict[str, list[float]]:
        others, counts = defaultdict[str, _Others](_Others), Counter[tuple[str, float]]()
        for readings in self._survey():
            flat = readings.values.reshape(-1)
            for sensor, positions in _by_sensor(readings, np.arange(len(readings.sensors))):
                candidates, _ = _split(flat[positions], others[sensor])
                counts.update({(sensor, value): count for value, count in candidates.items()})
        apart = [(sensor, value) for sensor, value in counts if others[sensor].far_from(value)]
        repeats = Counter[float]()
        for sensor, value in apart:
            repeats[value] += counts[sensor, value] * (len(others[sensor].some) >= _VARIED)
        proven = {value for _, value in apart if value in CERTAIN or repeats[value] >= FEWEST_REPEATS}
        nines = {value for _, value in apart if repeats[value] and value > 0 and not str(value).strip("9.0")}
        # Fields of several widths that are each filled with nines prove one another.
        fills_fields = nines & proven and nines - {*SHORT_NINES} and len(nines) > 1
        proven = proven | nines if fills_fields else proven - {*SHORT_NINES}
        verdicts = defaultdict(list)
        for sensor, value in counts:
            known = value in self._conventions.earlier_sentinels.get(sensor, ())
            if others[sensor].far_from(value) and (known or value in proven):
                verdicts[sensor].append(value)
            elif known:
                self._account.warn(f"{value:.10g} no longer counts as missing for sensors that read near it")
        for sensor, values in verdicts.items():
            kept = self._conventions.sentinels
            kept[sensor] = sorted({*kept.get(sensor, ()), *values})
        return dict(verdicts)


def _is_candidate(values: np.ndarray) -> np.ndarray:
    return truths(pc.is_in(from_numpy(values), value_set=from_numpy(_CANDIDATES)))


def _split(values: np.ndarray, others: _Others) -> tuple[dict[float, int], _Others]:
    """Count the candidates, and add the rest to `others`."""
    marked = _is_candidate(values)
    others.add(values[~marked & ~np.isnan(values)])
    candidates, counts = np.unique(values[marked], return_counts=True)
    return dict(zip(candidates.tolist(), counts.tolist(), strict=True)), others


def _suspects(readings: Readings) -> np.ndarray:
    """The codes of sensors whose lowest or highest reading is a candidate, as it must be for a sentinel."""
    values = readings.values
    if not values.size:
        return np.zeros(0, int)
    if readings.codes.shape[1] == 1:
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        return readings.codes[_is_candidate(low) | _is_candidate(high), 0]
    low, high = np.full((2, len(readings.sensors)), np.nan)
    if _is_candidate(values[0]).any():
        np.fmin.at(low, readings.codes[0], values[0])
        np.fmax.at(high, readings.codes[0], values[0])
    return np.flatnonzero(_is_candidate(low) | _is_candidate(high))


def _by_sensor(readings: Readings, codes: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """These sensors, each with the positions of its values once flattened."""
    if not len(codes) or not readings.values.size:
        return
    rows = readings.values.shape[1]
    if readings.codes.shape[1] == 1:
        for row in np.flatnonzero(np.isin(readings.codes[:, 0], codes)):
            yield readings.sensors[readings.codes[row, 0]], np.arange(row * rows, (row + 1) * rows)
        return
    positions = np.flatnonzero(np.isin(readings.codes[0], codes))
    positions = positions[np.argsort(readings.codes[0, positions], kind="stable")]
    found, starts = np.unique(readings.codes[0, positions], return_index=True)
    for code, part in zip(found, np.split(positions, starts[1:]), strict=False):
        yield readings.sensors[code], part
