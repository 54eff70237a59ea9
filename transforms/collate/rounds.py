"""One round of the grid: lay out each sensor's open ticks, put readings on them, and close what is due."""

from dataclasses import dataclass, field, replace

import numpy as np

from state.clock import Clock
from state.records import ASIDE, NO_ASIDES
from transforms.collate import kernels
from transforms.collate.holes import Holes
from transforms.collate.kernels import CODED_ASIDE, EXPIRED, GOES_ON, HELD, HOLE, LATE, OTHER, OTHER_PACE
from transforms.collate.layout import FIRST_TIMES, FRESH, LASTING, NEVER, NO_CLOCK
from transforms.collate.pacing import new_clock
from transforms.collate.ticks import nearest_tick
from transforms.elements import clock_of
from transforms.formats.readings import Readings


@dataclass(slots=True)
class Counts:
    """What became of readings."""

    used: int = 0
    duplicates: int = 0
    late: int = 0
    merged: int = 0  # of the duplicates: those that are no copy of a reading, and only share its tick


@dataclass(slots=True)
class Stretch:
    """The ticks of one life of a sensor, on one clock, that have just closed. There may be none."""

    key: str
    sensor: str
    clock: Clock
    first_tick: int
    values: np.ndarray
    asides: np.ndarray
    ready: int | None  # the tick from which it has enough readings to join a group
    apart: bool  # whether it is too far behind to be in one
    last: bool = False
    next_pace: tuple[Clock, int] | None = None  # the clock that follows, and its first tick
    before: float = np.nan  # the value of the tick before its first


@dataclass(slots=True)
class Closed:
    """What one advance of the grid gave."""

    stretches: list[Stretch] = field(default_factory=list)  # each sensor's in order
    late: list[Readings] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    _latest: dict[str, Stretch] = field(default_factory=dict)

    def add(self, stretch: Stretch) -> None:
        earlier = self._latest.get(stretch.key)
        if earlier is None or earlier.next_pace:
            self._latest[stretch.key] = stretch
            self.stretches.append(stretch)
            return
        earlier.values = np.concatenate([earlier.values, stretch.values])
        earlier.asides = np.concatenate([earlier.asides, stretch.asides])
        earlier.ready, earlier.last, earlier.next_pace = stretch.ready, stretch.last, stretch.next_pace

    def reject(self, late: Readings, names: list[str]) -> None:
        if late.values.size:
            self.late.append(replace(late, sensors=names))
            self.counts.late += late.values.size


@dataclass(slots=True)
class Round:
    """Works on the grid's own rows and moves, and adds to its holes and to `closed`."""

    rows: np.ndarray
    moves: np.ndarray
    names: list[str]
    holes: Holes
    closed: Closed

    def run(self, batches: list[Readings], final: bool) -> tuple[list[Readings], bool]:
        """Returns the readings that are still held, and whether another round is needed."""
        rows, open_ticks = self.rows, np.zeros(len(self.rows), np.int64)
        kernels.find_open_ticks(rows, open_ticks)
        wanted = np.where(rows["calendar"] == NO_CLOCK, 0, np.maximum(open_ticks + 1 - rows["next_tick"], 0))
        lengths = np.minimum(wanted, self._reach(batches))
        rows["stop"], rows["offset"] = rows["next_tick"] + lengths, np.cumsum(lengths) - lengths
        rows["verdict"] = rows["has_asides"] = 0
        times, values = np.empty(lengths.sum(), np.int64), np.full(lengths.sum(), np.nan)
        spent, shared, fates = _scatter(batches, rows, times, values)
        others = _others(batches, rows, times, values, fates, shared)
        before, held = rows.copy(), np.zeros(len(values), bool)
        asides = np.empty(len(others) + len(rows), CODED_ASIDE)
        holes = np.empty(min(spent - shared, len(values) - spent + shared) + len(rows) + 1, HOLE)
        merged, aside_count, hole_count = kernels.close_ticks(
            rows, self.moves, open_ticks, final, (times, values, held), others, asides, holes
        )
        self.holes.add(holes[:hole_count].copy())
        if (halted := rows["verdict"] != GOES_ON).any():  # what lies beyond belongs to the next life or clock
            before["stop"], before["until"] = rows["next_tick"], rows["until"]
            spent, _, fates = _scatter(batches, before, times, values)
        counts, used = self.closed.counts, int((rows["readings"] - before["readings"]).sum())
        counts.used, counts.duplicates = counts.used + used, counts.duplicates + spent - used
        counts.merged += merged
        batches, has_pace = self._sift(batches, fates), (rows["verdict"] == OTHER_PACE).any()
        self._cut(before["next_tick"], values, held, asides[:aside_count])
        self._expire(rows["verdict"] == EXPIRED)
        return batches, bool(has_pace or (halted.any() and batches) or (lengths < wanted)[~halted].any())

    def _reach(self, batches: list[Readings]) -> np.ndarray:
        """The most ticks that a round lays out for each sensor: in step with the readings at hand."""
        counts = np.zeros(len(self.rows), np.int64)
        for batch in batches:
            counts += np.bincount(batch.codes.ravel(), minlength=len(counts)) * (
                batch.values.size // batch.codes.size
            )
        age = self.rows["next_tick"] - self.rows["first_tick"]
        return np.maximum(counts + counts // 4 + 256, np.minimum(age, 8 * counts + 4096))

    def _sift(self, batches: list[Readings], fates: list[np.ndarray]) -> list[Readings]:
        held = []
        for batch, fate in zip(batches, fates, strict=True):
            if fate.any():
                held.append(select(batch, fate == HELD))
                self.closed.reject(select(batch, fate == LATE), self.names)
        return [batch for batch in held if batch.values.size]

    def _cut(self, starts: np.ndarray, values: np.ndarray, held: np.ndarray, asides: np.ndarray) -> None:
        """A sensor that is apart always gets a stretch, since its group may not know of that yet."""
        rows = self.rows
        apart = (rows["apart"] | rows["ruled_delay"] > 0) & (rows["readings"] > 0)
        codes = np.flatnonzero((rows["next_tick"] > starts) | apart)
        bounds = np.searchsorted(asides["code"], np.arange(len(rows) + 1))
        fields = [
            "calendar",
            "step",
            "phase",
            "birth",
            "next_tick",
            "ready",
            "offset",
            "verdict",
            "has_asides",
            "last_closed",
        ]
        columns = (codes, starts[codes], apart[codes], rows[fields][codes])
        moved = rows["next_tick"] > starts
        rows["last_closed"][moved] = values[(rows["offset"] + rows["next_tick"] - starts - 1)[moved]]
        for code, start, is_apart, row in zip(*(column.tolist() for column in columns), strict=True):
            calendar, step, phase, birth, stop, ready, offset, verdict, has_asides, before = row
            name, own, notes = self.names[code], slice(offset, offset + stop - start), NO_ASIDES
            if has_asides:
                notes = _joined(
                    asides["aside"][bounds[code] : bounds[code + 1]], start + np.flatnonzero(held[own])
                )
            head = (f"s{birth}:{name}", name, clock_of(calendar, step, phase), start)
            stretch = Stretch(
                *head, values[own], notes, None if ready == NEVER else ready, is_apart, verdict == EXPIRED
            )
            stretch.before = before
            stretch.next_pace = pace = (
                self._change_pace(code, stretch.clock) if verdict == OTHER_PACE else None
            )
            self.closed.add(stretch)
            if pace:
                self.closed.add(Stretch(stretch.key, name, *pace, values[:0], NO_ASIDES, None, is_apart))

    def _change_pace(self, code: int, old: Clock) -> tuple[Clock, int] | None:
        row = self.rows[code]
        new = new_clock(row, self.moves[code])
        row["needed"] *= 2
        if new is None:
            return None
        clock = (int(new.calendar), new.step, new.phase)
        first = 1 + nearest_tick(*clock, max(int(row["last_time"]), old.time(row["last_reading"])))
        row["calendar"], row["step"], row["phase"] = clock
        row["first_tick"] = row["next_tick"] = row["settled"] = first
        row["last_reading"], row["ready"] = first - 1, first + FIRST_TIMES
        row["jittery"] = row["streak"] = row["watched"] = 0
        row["last_closed"] = np.nan
        return new, first

    def _expire(self, expired: np.ndarray) -> None:
        if expired.any():
            lasting = self.rows[expired]
            self.rows[expired] = FRESH
            for name in LASTING:
                self.rows[name][expired] = lasting[name]


def _scatter(
    batches: list[Readings], rows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> tuple[int, int, list[np.ndarray]]:
    fates = [np.zeros(batch.values.shape, np.uint8) for batch in batches]
    counts = [
        kernels.scatter(batch.codes, batch.times, batch.values, rows, times, values, fate)
        for batch, fate in zip(batches, fates, strict=True)
    ]
    return sum(spent for spent, _ in counts), sum(shared for _, shared in counts), fates


def _others(
    batches: list[Readings],
    rows: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    fates: list[np.ndarray],
    shared: int,
) -> np.ndarray:
    """The distinct readings that share a tick with an earlier one, in order. Each row gets its range."""
    others, count = np.empty(shared, OTHER), 0
    if shared:
        for batch, fate in zip(batches, fates, strict=True):
            readings = (batch.codes, batch.times, batch.values)
            count += kernels.gather_others(*readings, rows, times, values, fate, others[count:])
        others = others[np.lexsort([others[name][:count] for name in ("value", "time", "code")])]
        others = others[np.append(True, others[1:] != others[:-1])[:count]]
    bounds = np.searchsorted(others["code"], np.arange(len(rows) + 1))
    rows["other"], rows["others_stop"] = bounds[:-1], bounds[1:]
    return others


def _joined(shared: np.ndarray, held_ticks: np.ndarray) -> np.ndarray:
    held = np.full(len(held_ticks), np.array((0, np.nan, np.nan), ASIDE))
    held["tick"] = held_ticks
    asides = np.concatenate([shared, held])
    return asides[np.argsort(asides["tick"], kind="stable")]


def select(batch: Readings, chosen: np.ndarray) -> Readings:
    """The chosen readings, as a long table."""
    shape = batch.values.shape
    chosen = np.broadcast_to(chosen, shape)
    columns = (batch.codes, batch.times, batch.values, batch.places)
    codes, times, values, places = (np.broadcast_to(column, shape)[chosen][None] for column in columns)
    return for_kernels(replace(batch, codes=codes, times=times, values=values, places=places))


def for_kernels(batch: Readings) -> Readings:
    """Contiguous and read-only, so that each kernel is compiled for one type only."""
    for name, dtype in (("codes", np.int32), ("times", np.int64), ("values", np.float64)):
        column = np.ascontiguousarray(getattr(batch, name), dtype).view()
        column.flags.writeable = False
        setattr(batch, name, column)
    return batch
