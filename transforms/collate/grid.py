"""Readings onto each sensor's ticks, as progress closes them."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from state.clock import DAY, SECOND, Calendar, Clock
from state.errors import WavecrestError
from state.storage.packing import from_json_array, to_json_array
from transforms.collate import kernels
from transforms.collate.kernels import FIRST_TIMES, HELD, LATE, NEVER, NO_CLOCK, ROW
from transforms.collate.steps import infer_clock
from transforms.formats.readings import Readings
from transforms.options import CollateOptions

# A sensor that stops before its step is known is given up on after this many of its longest gaps, but not
# within the least wait. After a single reading the wait must outlast a yearly sensor's step.
WAITED_GAPS = 64
LEAST_WAIT = {False: 3600 * SECOND, True: 64}  # by whether time is in ticks
WAIT_AFTER_ONE = {False: 400 * DAY, True: 1_000_000}
BEGINNING = -(2**62)  # progress before there is any
_FRESH = np.zeros(1, ROW)
_FRESH["calendar"], _FRESH["ready"] = NO_CLOCK, NEVER


@dataclass(slots=True)
class Counts:
    """What became of readings."""

    used: int = 0
    duplicates: int = 0
    late: int = 0


@dataclass(slots=True)
class Stretch:
    """The ticks of one life of a sensor that have just closed."""

    key: str
    sensor: str
    clock: Clock
    first_tick: int
    values: np.ndarray
    ready: int | None  # the tick from which it has enough readings to join a group
    last: bool


@dataclass(slots=True)
class Closed:
    """What one advance of the grid gave."""

    stretches: dict[str, Stretch] = field(default_factory=dict)
    late: list[Readings] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)


class Grid:
    """Holds each sensor's clock, and the readings whose ticks are still open."""

    def __init__(self, options: CollateOptions) -> None:
        self.options = options
        self.progress = BEGINNING
        self.in_ticks: bool | None = None
        self._codes: dict[str, int] = {}
        self._rows = _FRESH[:0].copy()
        self._held: list[Readings] = []  # with this grid's codes

    @property
    def held(self) -> int:
        """How many readings wait for progress, or for their sensor's step to be known."""
        return sum(int(np.count_nonzero(~np.isnan(batch.values))) for batch in self._held)

    @property
    def sensors(self) -> list[str]:
        return list(self._codes)

    def add(self, readings: Readings) -> None:
        if not readings.values.size:
            return
        check_same_time(self.in_ticks, readings)
        self.in_ticks = readings.in_ticks
        codes = np.array([self._codes.setdefault(s, len(self._codes)) for s in readings.sensors], np.int32)
        self._held.append(
            _for_kernels(replace(readings, sensors=[], codes=codes[readings.codes], rejected=[]))
        )

    def without_room(self, sensors: list[str], most: int) -> np.ndarray:
        """Which of these would make more than `most` sensors. Those that are known already have room."""
        is_new = np.array([sensor not in self._codes for sensor in sensors], bool)
        return is_new & (len(self._codes) + np.cumsum(is_new) > most)

    def advance(self, progress: int, final: bool, guess: bool = False) -> Closed:
        """Close what `progress` allows. With `guess`, a step is inferred from however few readings."""
        self.progress = max(self.progress, min(progress, -BEGINNING))
        if newcomers := len(self._codes) - len(self._rows):
            self._rows = np.concatenate([self._rows, _FRESH.repeat(newcomers)])
        closed, names = Closed(), list(self._codes)
        # A round ends where a sensor expires, so one row dated 1970 never becomes fifty years of ticks.
        while names:
            self._find_clocks(names, guess)
            if not self._close(names, final, closed):
                break
        self._forget(names)
        return closed

    def draft(self) -> Closed:
        """The ticks of sensors whose step is not yet known, on a guess at it. Changes nothing."""
        unknown = self._rows["calendar"] == NO_CLOCK
        if not unknown.any():
            return Closed()
        copy = Grid(self.options)
        copy.in_ticks, copy._codes, copy._rows = self.in_ticks, dict(self._codes), self._rows.copy()
        copy._held = [select(batch, unknown[batch.codes]) for batch in self._held]
        return copy.advance(self.progress, final=True, guess=True)

    def _find_clocks(self, names: list[str], guess: bool) -> None:
        unknown = np.flatnonzero(self._rows["calendar"] == NO_CLOCK)
        if not len(unknown):
            return
        slots = np.full(len(names), -1)
        slots[unknown] = np.arange(len(unknown))
        first = np.full((len(unknown), FIRST_TIMES), NEVER)
        for batch in self._held:
            kernels.collect_first_times(batch.codes, batch.times, batch.values, slots, first)
        counts, known = self._settled(first)
        chosen = np.flatnonzero((counts > 0) & (known | guess))
        usual = None
        for slot in chosen[np.argsort(-counts[chosen], kind="stable")]:
            code, times = unknown[slot], tuple(first[slot, : counts[slot]].tolist())
            step = self._given_step(names[code])
            if len(times) == 1 and step is None:
                step = self._default_step() if known[slot] else (usual := usual or self._usual_step())
            clock = infer_clock(times, bool(self.in_ticks), step)
            patience = 0 if len(times) == 1 and known[slot] else self.options.expire_after
            head = (clock.calendar, clock.step, clock.phase, times[0])
            self._rows[code] = (*head, 0, 0, 0, 0, NEVER, 0, patience, 0, 0)

    def _settled(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many of each sensor's first times count, and whether no more of them can come."""
        in_ticks, present = bool(self.in_ticks), first <= self.progress
        following = np.minimum(first, self.progress + 1)
        gaps = np.diff(following, append=self.progress + 1).astype(float)
        waits = np.full(first.shape, float(WAIT_AFTER_ONE[in_ticks]))
        waits[:, 1:] = np.maximum(WAITED_GAPS * np.maximum.accumulate(gaps[:, :-1], 1), LEAST_WAIT[in_ticks])
        ends = present & (gaps > waits)
        ends[:, -1] = present[:, -1]
        known = ends.any(axis=1)
        return np.where(known, ends.argmax(axis=1) + 1, present.sum(axis=1)), known

    def _given_step(self, sensor: str) -> int | None:
        step = self.options.step_of(sensor)
        if step and step.in_ticks != self.in_ticks:
            mend = "a whole number of ticks" if self.in_ticks else 'a duration, such as "5m"'
            raise WavecrestError(f"the `step` set for {sensor!r} does not fit its times: write it as {mend}")
        return step.length if step else None

    def _default_step(self) -> int:
        return 1 if self.in_ticks else SECOND

    def _usual_step(self) -> int:
        rows = self._rows[self._rows["calendar"] != NO_CLOCK]
        lengths = Counter(Clock(Calendar(c), step).length for c, step in rows[["calendar", "step"]].tolist())
        return max(lengths, key=lambda length: (lengths[length], length), default=self._default_step())

    def _close(self, names: list[str], final: bool, closed: Closed) -> bool:
        """Run one round, and say whether another is needed."""
        rows, open_ticks = self._rows, np.zeros(len(names), np.int64)
        kernels.find_open_ticks(rows, self.progress, open_ticks)
        wanted = np.where(rows["calendar"] == NO_CLOCK, 0, np.maximum(open_ticks + 1 - rows["next_tick"], 0))
        lengths = np.minimum(wanted, self._reach())
        rows["stop"], rows["offset"] = rows["next_tick"] + lengths, np.cumsum(lengths) - lengths
        times, values = np.empty(lengths.sum(), np.int64), np.full(lengths.sum(), np.nan)
        spent, fates = self._scatter(rows, times, values)
        before, expired = rows.copy(), np.zeros(len(rows), bool)
        kernels.close_ticks(rows, open_ticks, self.progress if final else BEGINNING, times, values, expired)
        if expired.any():  # what lies past an expiry belongs to the sensor's next life
            before["stop"] = rows["next_tick"]
            spent, fates = self._scatter(before, times, values)
        used = int((rows["readings"] - before["readings"]).sum())
        closed.counts.used += used
        closed.counts.duplicates += spent - used
        self._sift(fates, names, closed)
        self._cut(before["next_tick"], values, expired, names, closed)
        rows[expired] = _FRESH
        return bool((expired.any() and self._held) or (lengths < wanted)[~expired].any())

    def _reach(self) -> np.ndarray:
        """The most ticks that a round lays out for each sensor: in step with the readings at hand."""
        counts = np.zeros(len(self._rows), np.int64)
        for batch in self._held:
            counts += np.bincount(batch.codes.ravel(), minlength=len(counts)) * (
                batch.values.size // batch.codes.size
            )
        age = self._rows["next_tick"] - self._rows["first_tick"]
        return np.maximum(counts + counts // 4 + 256, np.minimum(age, 8 * counts + 4096))

    def _scatter(
        self, rows: np.ndarray, times: np.ndarray, values: np.ndarray
    ) -> tuple[int, list[np.ndarray]]:
        fates = [np.zeros(batch.values.shape, np.uint8) for batch in self._held]
        spent = sum(
            kernels.scatter(batch.codes, batch.times, batch.values, rows, self.progress, times, values, fate)
            for batch, fate in zip(self._held, fates, strict=True)
        )
        return spent, fates

    def _sift(self, fates: list[np.ndarray], names: list[str], closed: Closed) -> None:
        held = []
        for batch, fate in zip(self._held, fates, strict=True):
            if fate.any():
                held.append(select(batch, fate == HELD))
                if (late := select(batch, fate == LATE)).values.size:
                    closed.late.append(replace(late, sensors=names))
                    closed.counts.late += late.values.size
        self._held = [batch for batch in held if batch.values.size]

    def _cut(
        self, starts: np.ndarray, values: np.ndarray, expired: np.ndarray, names: list[str], closed: Closed
    ) -> None:
        moved = np.flatnonzero(self._rows["next_tick"] > starts)
        columns = self._rows[moved][["calendar", "step", "phase", "birth", "next_tick", "ready", "offset"]]
        for code, start, row in zip(moved.tolist(), starts[moved].tolist(), columns.tolist(), strict=True):
            calendar, step, phase, birth, stop, ready, offset = row
            key, ticks = f"s{birth}:{names[code]}", values[offset : offset + stop - start]
            if earlier := closed.stretches.get(key):
                start, ticks = earlier.first_tick, np.concatenate([earlier.values, ticks])
            clock, ready = Clock(Calendar(calendar), step, phase), None if ready == NEVER else ready
            closed.stretches[key] = Stretch(key, names[code], clock, start, ticks, ready, bool(expired[code]))

    def _forget(self, names: list[str]) -> None:
        """Drop sensors that have neither a clock nor a reading, and join what is held into one batch."""
        codes, times, values = self._held_columns()
        kept = self._rows["calendar"] != NO_CLOCK
        kept[codes] = True
        if not kept.all():
            self._rows, codes = self._rows[kept], (np.cumsum(kept) - 1)[codes]
            self._codes = {names[old]: new for new, old in enumerate(np.flatnonzero(kept).tolist())}
        self._hold(codes, times, values)

    def _held_columns(self) -> list[np.ndarray]:
        batches = [select(batch, ~np.isnan(batch.values)) for batch in self._held]
        types = {"codes": np.int32, "times": np.int64, "values": np.float64}
        return [
            np.concatenate([np.empty(0, dtype), *(getattr(batch, name)[0] for batch in batches)])
            for name, dtype in types.items()
        ]

    def _hold(self, codes: np.ndarray, times: np.ndarray, values: np.ndarray) -> None:
        columns = (codes[None], times[None], values[None], np.zeros((1, 1), np.int64))
        batch = Readings([], *columns, "held from earlier input", bool(self.in_ticks))
        self._held = [_for_kernels(batch)] if len(values) else []

    def to_arrays(self) -> dict[str, np.ndarray]:
        codes, times, values = self._held_columns()
        about = to_json_array([self.progress, self.in_ticks, list(self._codes)])
        return {
            "grid": about,
            "rows": self._rows.view(np.int64),
            "codes": codes,
            "times": times,
            "values": values,
        }

    @classmethod
    def from_arrays(cls, options: CollateOptions, arrays: dict[str, np.ndarray]) -> "Grid":
        grid = cls(options)
        grid.progress, grid.in_ticks, names = from_json_array(arrays["grid"])
        grid._codes, grid._rows = dict(zip(names, range(len(names)), strict=True)), arrays["rows"].view(ROW)
        codes = arrays["codes"]
        if len(grid._rows) > len(grid._codes) or ((codes < 0) | (codes >= len(grid._codes))).any():
            raise ValueError("a reading belongs to no sensor")
        grid._rows["patience"][grid._rows["patience"] > 0] = options.expire_after
        grid._hold(codes, arrays["times"], arrays["values"])
        return grid


def check_same_time(in_ticks: bool | None, readings: Readings) -> None:
    if in_ticks not in (None, readings.in_ticks):
        kinds = ("timestamps", "ticks")
        raise WavecrestError(
            f"{readings.source} counts time in {kinds[readings.in_ticks]}, but the readings before it "
            f"count in {kinds[not readings.in_ticks]}: give each kind a run of its own"
        )


def select(batch: Readings, chosen: np.ndarray) -> Readings:
    """The chosen readings, as a long table."""
    shape = batch.values.shape
    chosen = np.broadcast_to(chosen, shape)
    columns = (batch.codes, batch.times, batch.values, batch.places)
    codes, times, values, places = (np.broadcast_to(column, shape)[chosen][None] for column in columns)
    return _for_kernels(replace(batch, codes=codes, times=times, values=values, places=places))


def _for_kernels(batch: Readings) -> Readings:
    """Contiguous and read-only, so that each kernel is compiled for one type only."""
    for name, dtype in (("codes", np.int32), ("times", np.int64), ("values", np.float64)):
        column = np.ascontiguousarray(getattr(batch, name), dtype).view()
        column.flags.writeable = False
        setattr(batch, name, column)
    return batch
