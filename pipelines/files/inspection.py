"""What the inputs hold, in one pass and without models: for `wavecrest inspect`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipelines.settings import Settings
from state.clock import Calendar, Clock
from state.errors import WavecrestError
from state.jit import kernel
from transforms.collate.layout import FIRST_TIMES, NEVER
from transforms.collate.steps import infer_clock
from transforms.formats.files import Account, read_files
from transforms.formats.readings import Readings, Rejected

# The columns of a sensor's tally. Its earliest distinct times follow them, rising.
_COUNT, _REPEATS, _SHUFFLED, _LAST, _GAP, _GAP_START, _FIRST = range(7)
_FRESH = np.array([[0, 0, 0, -NEVER, 0, 0, *[NEVER] * FIRST_TIMES]])
_EXAMPLES = 5


@dataclass(frozen=True, slots=True)
class SensorFacts:
    name: str
    readings: int
    start: int
    end: int
    clock: Clock | None  # None after a single reading
    missing: int  # ticks between start and end less readings, so too few where readings share a tick
    longest_gap: tuple[int, int] | None  # the readings on either side; unknown if rows are in no order


@dataclass(frozen=True, slots=True)
class Inspection:
    sensors: list[SensorFacts]
    in_ticks: bool
    accounts: list[Account]
    rejected: list[Rejected]  # the first few

    @property
    def clock(self) -> Clock | None:
        """That of a sensor with the commonest step."""
        clocks = [sensor.clock for sensor in self.sensors if sensor.clock]
        lengths = Counter(clock.length for clock in clocks)
        return max(clocks, key=lambda clock: lengths[clock.length], default=None)


def inspect_files(inputs: Sequence[str], settings: Settings) -> Inspection:
    accounts, rejected, codes = list[Account](), list[Rejected](), dict[str, int]()
    tallies, first = _FRESH[:0], None
    for readings in read_files(inputs, settings.read, accounts):
        rejected += readings.rejected[: _EXAMPLES - len(rejected)]
        if not readings.values.size:
            continue
        first = first or (readings.source, readings.in_ticks)
        _check_kind(readings, *first)
        slots = np.array([codes.setdefault(name, len(codes)) for name in readings.sensors], np.int64)
        if len(codes) > len(tallies):
            tallies = np.concatenate([tallies, _FRESH.repeat(max(len(codes), len(tallies)), axis=0)])
        _tally(
            slots[readings.codes], np.array(readings.times, order="C"), ~np.isnan(readings.values), tallies
        )
    in_ticks = first is not None and first[1]
    options = settings.collate_options()
    sensors = []
    for name, tally in zip(codes, tallies.tolist(), strict=False):
        if tally[_COUNT]:
            step = options.step_of(name)
            given = step.length if step and step.in_ticks == in_ticks else None
            sensors.append(_facts(name, tally, in_ticks, given))
    return Inspection(sensors, in_ticks, accounts, rejected)


def _check_kind(readings: Readings, source: str, in_ticks: bool) -> None:
    if readings.in_ticks != in_ticks:
        raise WavecrestError(
            f"one of {source} and {readings.source} counts time in ticks and the other in timestamps: "
            "give each kind a run of its own"
        )


def _facts(name: str, tally: list[int], in_ticks: bool, step: int | None) -> SensorFacts:
    times = tuple(time for time in tally[_FIRST:] if time != NEVER)
    start, end = times[0], tally[_LAST]
    if len(times) == 1 and step is None:
        return SensorFacts(name, tally[_COUNT], start, end, None, 0, None)
    clock = infer_clock(times, in_ticks, step)
    missing = max(_ticks_between(clock, start, end) + 1 - tally[_COUNT] + tally[_REPEATS], 0)
    gap = (tally[_GAP_START], tally[_GAP_START] + tally[_GAP])
    known = not tally[_SHUFFLED] and _ticks_between(clock, *gap) > 1
    return SensorFacts(name, tally[_COUNT], start, end, clock, missing, gap if known else None)


def _ticks_between(clock: Clock, start: int, end: int) -> int:
    if clock.calendar == Calendar.BUSINESS_DAYS:
        days = (np.array([start, end]) - clock.phase + clock.length // 2) // clock.length
        return int(np.busday_count(*days.astype("M8[D]")))
    return round((end - start) / clock.length)


@kernel
def _tally(codes: np.ndarray, times: np.ndarray, present: np.ndarray, tallies: np.ndarray) -> None:
    """Gaps are seen as a sensor's span grows, forwards or backwards."""
    for i in range(present.shape[0]):
        code_row, time_row = min(i, codes.shape[0] - 1), min(i, times.shape[0] - 1)
        for j in range(present.shape[1]):
            if not present[i, j]:
                continue
            code, time = codes[code_row, min(j, codes.shape[1] - 1)], times[time_row, j]
            first, last = tallies[code, _FIRST], tallies[code, _LAST]
            if first < time < last:
                tallies[code, _SHUFFLED] = 1
            elif time in (first, last):
                tallies[code, _REPEATS] += 1
            elif tallies[code, _COUNT] and max(time - last, first - time) > tallies[code, _GAP]:
                tallies[code, _GAP], tallies[code, _GAP_START] = (
                    max(time - last, first - time),
                    min(time, last),
                )
            tallies[code, _COUNT] += 1
            tallies[code, _LAST] = max(time, last)
            if time < tallies[code, -1]:
                for column in range(_FIRST, tallies.shape[1]):
                    if time == tallies[code, column]:
                        break
                    if time < tallies[code, column]:
                        time, tallies[code, column] = tallies[code, column], time
