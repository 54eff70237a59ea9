"""Readings onto each sensor's ticks, as progress closes them. No sensor's ticks depend on another's."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from state.clock import DAY, SECOND, Calendar, Clock
from state.errors import WavecrestError
from state.storage.packing import from_json_array, pack, to_json_array, unpack
from transforms.collate import delays, kernels
from transforms.collate.holes import Holes
from transforms.collate.layout import (
    BEGINNING,
    FIRST_TIMES,
    FRESH,
    MOVE,
    NEVER,
    NO_CLOCK,
    WINDOW,
    load_rows,
    store_rows,
)
from transforms.collate.rounds import Closed, Round, for_kernels, select
from transforms.collate.steps import infer_clock
from transforms.collate.ticks import tick_begins, tick_time
from transforms.formats.readings import Readings
from transforms.options import CollateOptions

# A sensor that stops before its step is known is given up on after this many of its longest gaps, but not
# within the least wait. After a single reading the wait must outlast a yearly sensor's step.
WAITED_GAPS = 64
LEAST_WAIT = {False: 3600 * SECOND, True: 64}  # by whether time is in ticks
WAIT_AFTER_ONE = {False: 400 * DAY, True: 1_000_000}
# Of each sensor, if inputs overlap. More tells duplicates from late readings further back, in a larger state.
KEPT_HOLES = 4096


class Grid:
    """Holds each sensor's clock, and the readings whose ticks are still open."""

    def __init__(self, options: CollateOptions) -> None:
        self.options = options
        self.progress = BEGINNING
        self.in_ticks: bool | None = None
        self._codes: dict[str, int] = {}
        self._rows, self._moves = FRESH[:0].copy(), np.zeros((0, WINDOW), MOVE)
        self._holes = Holes()
        self._held: list[Readings] = []  # with this grid's codes
        self._added: list[Readings] = []  # likewise, since the last advance
        self._in_slices = False  # from `expect` to the input's end

    @property
    def held(self) -> int:
        """How many readings wait for progress, or for their sensor's step to be known."""
        return sum(int(np.count_nonzero(~np.isnan(batch.values))) for batch in (*self._held, *self._added))

    @property
    def sensors(self) -> list[str]:
        return list(self._codes)

    @property
    def apart(self) -> list[str]:
        """The living sensors that are delivered too late to be in a group."""
        rows = self._rows
        return list(
            compress(self._codes, rows["apart"] | rows["ruled_delay"] * (rows["calendar"] != NO_CLOCK))
        )

    def add(self, readings: Readings) -> None:
        if readings.values.size:
            self._added.append(self._coded(readings))

    def _coded(self, readings: Readings) -> Readings:
        check_same_time(self.in_ticks, readings)
        self.in_ticks = readings.in_ticks
        codes = np.array(
            [self._codes.setdefault(s, len(self._codes)) for s in self._renamed(readings.sensors)], np.int32
        )
        return for_kernels(replace(readings, sensors=[], codes=codes[readings.codes], rejected=[]))

    def _renamed(self, sensors: list[str]) -> list[str]:
        renames = self.options.renames
        return [renames.get(sensor, sensor) for sensor in sensors] if renames else sensors

    def rename(self) -> None:
        """Give the sensors that it holds their new names."""
        names = self._renamed(self.sensors)
        if clashes := [name for name, count in Counter(names).items() if count > 1]:
            raise WavecrestError(
                f"`rename` would make {clashes[0]!r} of two sensors that the snapshot has models of: "
                "resume from a run that had only one of them, or leave that line out"
            )
        self._codes = {name: code for code, name in enumerate(names)}
        self._follow_rules(0)

    def without_room(self, sensors: list[str], most: int) -> np.ndarray:
        """Which of these would make more than `most` sensors. Those that are known already have room."""
        is_new = np.array([sensor not in self._codes for sensor in self._renamed(sensors)], bool)
        return is_new & (len(self._codes) + np.cumsum(is_new) > most)

    def expect(self, batches: Iterable[Readings], end: int) -> None:
        """Look over a whole input that will be added in slices of time, to see who is late in it."""
        self._in_slices = True
        if self.progress != BEGINNING:
            oldest, newest, _ = self._survey(map(self._coded, batches), self._reopenable(self.progress))
            self._judge(oldest, newest, self.progress, max(end, self.progress))

    def advance(self, progress: int, final: bool, guess: int | None = None) -> Closed:
        """Close what `progress` allows.

        With `guess`, a step is inferred from however few readings, and is that guess if there is only one.
        """
        before, self.progress = self.progress, max(self.progress, min(progress, -BEGINNING))
        closed, names = Closed(), list(self._codes)
        if not names:
            self._in_slices &= not final
            return closed
        self._make_rows()
        self._admit(before, names, closed)
        # A slice may end before an earlier input did, and the next one go on with the same sensors.
        until = self._own_progress(
            min(progress, self.progress) if self._in_slices and not final else self.progress
        )
        self._in_slices &= not final
        # A round ends where a sensor expires, so one row dated 1970 never becomes fifty years of ticks.
        goes_on = True
        while goes_on:
            self._rows["until"] = until
            self._find_clocks(names, guess)
            self._held, goes_on = Round(self._rows, self._moves, names, self._holes, closed).run(
                self._held, final
            )
        self._forget(names)
        return closed

    def steps(self) -> Counter[int]:
        """How many sensors have a step of each length."""
        clocks = Counter(self._rows[["calendar", "step"]][self._rows["calendar"] != NO_CLOCK].tolist())
        return sum((Counter({Clock(Calendar(c), s).length: n}) for (c, s), n in clocks.items()), Counter())

    def unsure(self) -> "Grid | None":
        """The sensors whose step is not yet known, if there are any."""
        unknown = np.flatnonzero(self._rows["calendar"] == NO_CLOCK)
        return self.part(unknown) if len(unknown) else None

    def draft(self, usual_step: int | None) -> Closed:
        """The ticks of an `unsure` grid, on a guess at each step. Changes nothing."""
        copy = self.part(np.arange(len(self._codes)))
        drafts = copy.advance(self.progress, final=True, guess=usual_step or self._default_step())
        drafts.stretches = [stretch for stretch in drafts.stretches if len(stretch.values)]
        return drafts

    def part(self, codes: np.ndarray) -> "Grid":
        """A grid of these sensors alone. Like `to_arrays`, it takes what was just added for punctual."""
        return self._of([self], codes)

    @classmethod
    def joined(cls, grids: Sequence["Grid"]) -> "Grid":
        """One grid of those that have been advanced alike, in an order that does not show how many."""
        names = [name for grid in grids for name in grid._codes]
        whole = cls._of(grids, np.array(sorted(range(len(names)), key=names.__getitem__), np.int64))
        codes, times, values = _columns(whole._held)
        order = np.lexsort((values, times, codes))
        whole._hold(codes[order], times[order], values[order])
        return whole

    @classmethod
    def _of(cls, grids: Sequence["Grid"], chosen: np.ndarray) -> "Grid":
        """`chosen` counts through the sensors of all the grids."""
        new, names = cls(grids[0].options), [name for grid in grids for name in grid._codes]
        new.progress, new._in_slices = grids[0].progress, grids[0]._in_slices
        new.in_ticks = next((grid.in_ticks for grid in grids if grid.in_ticks is not None), None)
        new._codes = {names[old]: code for code, old in enumerate(chosen.tolist())}
        recoded, held = np.full(len(names), -1), []
        recoded[chosen] = np.arange(len(chosen))
        ends = np.cumsum([len(grid._codes) for grid in grids])
        for grid, own in zip(grids, np.split(recoded, ends[:-1]), strict=True):
            grid._make_rows()
            new._holes.take(grid._holes, own)
            codes, times, values = _columns([*grid._held, *grid._added])
            held.append([column[own[codes] >= 0] for column in (own[codes], times, values)])
        new._rows = np.concatenate([grid._rows for grid in grids])[chosen]
        new._moves = np.concatenate([grid._moves for grid in grids])[chosen]
        new._hold(*map(np.concatenate, zip(*held, strict=True)))
        return new

    def recall(self, last_values: Mapping[str, float]) -> None:
        """Take the values of sensors' last closed ticks, which format 1 kept with the groups."""
        for sensor in last_values.keys() & self._codes.keys():
            self._rows["last_closed"][self._codes[sensor]] = last_values[sensor]

    def _make_rows(self) -> None:
        if newcomers := len(self._codes) - (known := len(self._rows)):
            self._rows = np.concatenate([self._rows, FRESH.repeat(newcomers)])
            moves, self._moves = self._moves, np.zeros((len(self._rows), WINDOW), MOVE)
            self._moves[:known] = moves
            self._follow_rules(known)

    def _follow_rules(self, first: int) -> None:
        options, in_ticks = self.options, bool(self.in_ticks)
        if options.steps or options.reporting:
            for row, sensor in zip(self._rows[first:], self.sensors[first:], strict=True):
                row["fixed_step"] = options.step_of(sensor) is not None
                row["reports"], row["ruled_heartbeat"], row["ruled_delay"] = options.reporting_of(
                    sensor, in_ticks
                )

    def _reopenable(self, progress: int) -> tuple[int, int]:
        return max(progress - self.options.longest_delay(bool(self.in_ticks)), BEGINNING) + 1, NEVER

    def _survey(
        self, batches: Iterable[Readings], span: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """Each sensor's oldest and newest new reading within `span`, and each batch's count of old ones."""
        oldest, newest, counts = np.full(len(self._rows), NEVER), np.full(len(self._rows), BEGINNING), []
        for batch in batches:
            self._make_rows()
            if newcomers := len(self._rows) - len(oldest):
                oldest = np.append(oldest, np.full(newcomers, NEVER))
                newest = np.append(newest, np.full(newcomers, BEGINNING))
            counts.append(
                delays.survey(batch.codes, batch.times, batch.values, self._rows, span, oldest, newest)
            )
        return oldest, newest, counts

    def _judge(self, oldest: np.ndarray, newest: np.ndarray, before: int, after: int) -> None:
        in_ticks = bool(self.in_ticks)
        limits = (
            self.options.longest_delay(in_ticks),
            delays.GROUP_WAITS[in_ticks],
            delays.STRIKES_APART[in_ticks],
        )
        delays.judge(self._rows, oldest, newest, before, after, limits)

    def _admit(self, before: int, names: list[str], closed: Closed) -> None:
        """Hold what was added. Reopen ticks for what is new, and sort out what is not."""
        added, self._added = self._added, []
        if added and before != BEGINNING:
            oldest, newest, counts = self._survey(added, self._reopenable(before))
            if not self._in_slices:
                self._judge(oldest, newest, before, self.progress)
            delays.reopen(self._rows, oldest)
            added = [
                self._new_of(b, names, closed) if old else b for b, old in zip(added, counts, strict=True)
            ]
        self._held += added

    def _new_of(self, batch: Readings, names: list[str], closed: Closed) -> Readings:
        """A reading no newer than its sensor's last is a duplicate if its tick has one, or else late.

        Unless inputs overlap, that is known only of the last tick.
        """
        is_old = (batch.times <= self._rows["last_time"][batch.codes]) & ~np.isnan(batch.values)
        old = select(batch, is_old)
        codes, times = old.codes[0], old.times[0]
        is_late = delays.before_last_tick(self._rows, codes, times)
        if self.options.overlaps:
            is_late &= (times < self._rows["known_since"][codes]) | self._holes.cover(codes, times)
        closed.reject(select(old, is_late), names)
        closed.counts.duplicates += int(np.count_nonzero(~is_late))
        return for_kernels(replace(batch, values=np.where(is_old, np.nan, batch.values)))

    def _own_progress(self, progress: int) -> np.ndarray | int:
        """A sensor with a delay has come as far as its readings, and at least to that delay ago."""
        delay = np.maximum(self._rows["delay"], self._rows["ruled_delay"])
        if not delay.any():
            return progress
        _, newest, _ = self._survey(self._held, (BEGINNING, progress))
        return np.maximum(progress - delay, newest)

    def _find_clocks(self, names: list[str], guess: int | None) -> None:
        unknown = np.flatnonzero(self._rows["calendar"] == NO_CLOCK)
        if not len(unknown):
            return
        slots = np.full(len(names), -1)
        slots[unknown] = np.arange(len(unknown))
        first = np.full((len(unknown), FIRST_TIMES), NEVER)
        for batch in self._held:
            kernels.collect_first_times(batch.codes, batch.times, batch.values, slots, first)
        counts, known = self._settled(first, self._rows["until"][unknown, None])
        chosen = np.flatnonzero((counts > 0) & (known | (guess is not None)))
        heads = self._rows[["calendar", "step", "phase", "birth", "patience"]]
        for slot in chosen:
            code, times = unknown[slot], tuple(first[slot, : counts[slot]].tolist())
            step = self._given_step(names[code])
            if len(times) == 1 and step is None:
                step = self._default_step() if known[slot] else guess
            clock = infer_clock(times, bool(self.in_ticks), step)
            patience = 0 if len(times) == 1 and known[slot] else self.options.expire_after
            heads[code] = (clock.calendar, clock.step, clock.phase, times[0], patience)

    def _settled(self, first: np.ndarray, progress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many of each sensor's first times count, and whether no more of them can come."""
        in_ticks, present = bool(self.in_ticks), first <= progress
        following = np.minimum(first, progress + 1)
        gaps = np.diff(following, append=progress + 1).astype(float)
        waits = np.full(first.shape, float(WAIT_AFTER_ONE[in_ticks]))
        waits[:, 1:] = np.maximum(WAITED_GAPS * np.maximum.accumulate(gaps[:, :-1], 1), LEAST_WAIT[in_ticks])
        ends = present & (gaps > waits)
        ends[:, -1] = present[:, -1]
        known = ends.any(axis=1)
        return np.where(known, ends.argmax(axis=1) + 1, present.sum(axis=1)), known

    def _given_step(self, sensor: str) -> int | None:
        step = self.options.step_of(sensor)
        return step.checked(f"the `step` set for {sensor!r}", bool(self.in_ticks)) if step else None

    def _default_step(self) -> int:
        return 1 if self.in_ticks else SECOND

    def _forget(self, names: list[str]) -> None:
        """Drop sensors that have neither a clock nor a reading, and join what is held into one batch."""
        codes, times, values = _columns(self._held)
        rows = self._rows
        kept = (rows["calendar"] != NO_CLOCK) | ((rows["delay"] > 0) & self._in_slices)
        kept[codes] = True
        if self.options.overlaps:  # the next input may hold an expired sensor's readings once more
            kept |= rows["last_time"] >= self._reopenable(self.progress)[0]
        self._holes.tidy(rows["known_since"], KEPT_HOLES * self.options.overlaps, kept)
        if not kept.all():
            self._rows, self._moves, codes = rows[kept], self._moves[kept], (np.cumsum(kept) - 1)[codes]
            self._codes = {names[old]: new for new, old in enumerate(np.flatnonzero(kept).tolist())}
        self._hold(codes, times, values)

    def _hold(self, codes: np.ndarray, times: np.ndarray, values: np.ndarray) -> None:
        columns = (codes[None], times[None], values[None], np.zeros((1, 1), np.int64))
        batch = Readings([], *columns, "held from earlier input", bool(self.in_ticks))
        self._held = [for_kernels(batch)] if len(values) else []

    def to_bytes(self) -> bytes:
        return pack(self.to_arrays())

    @classmethod
    def restore(cls, options: CollateOptions, data: bytes) -> "Grid":
        return cls.from_arrays(options, unpack(data))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """What was added since the last advance counts as punctual."""
        self._make_rows()
        codes, times, values = _columns([*self._held, *self._added])
        about = to_json_array([self.progress, self.in_ticks, list(self._codes), self._in_slices])
        held = {"codes": codes, "times": times, "values": values}
        return {"grid": about, **store_rows(self._rows, self._moves), **self._holes.to_arrays(), **held}

    @classmethod
    def from_arrays(cls, options: CollateOptions, arrays: dict[str, np.ndarray]) -> "Grid":
        grid = cls(options)
        grid.progress, grid.in_ticks, names, *in_slices = from_json_array(arrays["grid"])
        grid._codes, grid._in_slices = dict(zip(names, range(len(names)), strict=True)), any(in_slices)
        grid._rows, grid._moves = load_rows(arrays, len(grid._codes))
        grid._holes, codes = Holes.from_arrays(arrays, len(grid._codes)), arrays["codes"]
        if ((codes < 0) | (codes >= len(grid._codes))).any():
            raise ValueError("a reading belongs to no sensor")
        if "rows" in arrays:
            _complete_format_1(grid._rows)
        grid._rows["patience"][grid._rows["patience"] > 0] = options.expire_after
        grid._follow_rules(0)
        grid._hold(codes, arrays["times"], arrays["values"])
        return grid


def _complete_format_1(rows: np.ndarray) -> None:
    """Its models have run every closed tick for good. It kept no holes, so only their absence is known."""
    for code in np.flatnonzero(rows["readings"]):
        row = rows[code]
        clock, last = (row["calendar"], row["step"], row["phase"]), row["last_reading"]
        is_whole = row["readings"] == last - row["first_tick"] + 1
        row["known_since"] = tick_begins(*clock, row["first_tick"] if is_whole else last)
        row["last_time"], row["settled"] = tick_time(*clock, last), row["next_tick"]


def _columns(batches: Sequence[Readings]) -> list[np.ndarray]:
    """The codes, times and values of their readings."""
    batches = [select(batch, ~np.isnan(batch.values)) for batch in batches]
    types = {"codes": np.int32, "times": np.int64, "values": np.float64}
    return [
        np.concatenate([np.empty(0, dtype), *(getattr(batch, name)[0] for batch in batches)])
        for name, dtype in types.items()
    ]


def check_same_time(in_ticks: bool | None, readings: Readings) -> None:
    if in_ticks not in (None, readings.in_ticks):
        kinds = ("timestamps", "ticks")
        raise WavecrestError(
            f"{readings.source} counts time in {kinds[readings.in_ticks]}, but the readings before it "
            f"count in {kinds[not readings.in_ticks]}: give each kind a run of its own"
        )
