"""Collation in shards of sensors, with one coordinator that sees no value. No Beam.

    readings ─ split_readings ─► Shard.add
                                 Shard.advance ─► Stretches ────────────────────────────► join ─► blocks
                                               └► Digest ─► Coordinator.route ─► Tickets ──┘
                                                                              └► rosters

One step goes so:

1. Every shard, even one with no readings, is told `advance` with the same progress and `final`.
2. The coordinator's `route` takes their digests, in the order of the shards, and gives `Tickets` for each.
3. `tickets.join` makes one shard's blocks of its stretches and its tickets.

`Stretches`, `Digest` and `Tickets` have `encode` and `decode`, and a shard and the coordinator have
`to_bytes` and `restore`. `split_state` makes their states of a snapshot's collator, and `merge_states` does
the reverse, so a snapshot opens with any number of shards. `shard_key` gives a key for a runner.

Blocks, rosters, counts and merged states are the same for any number of shards. `Collator` is the case of
one. Before an input is added in slices, every shard is told `expect`, with its own part of it. A limit on the
number of sensors is the caller's to keep: `Routed.sensors` counts them.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from functools import cache
from hashlib import blake2b
from itertools import compress, count
from typing import NamedTuple, Self

import numpy as np

from state.errors import WavecrestError
from state.storage.packing import pack, unpack
from transforms.collate.cohort import Placement
from transforms.collate.grid import Grid
from transforms.collate.grouper import Grouper
from transforms.collate.outlines import Digest, outline
from transforms.collate.rounds import Counts, select
from transforms.collate.tickets import Stretches, Tickets
from transforms.elements import Mark, Roster
from transforms.formats.outputs import as_rejected
from transforms.formats.readings import Readings, Rejected
from transforms.options import CollateOptions

LATE = "late: its tick was already closed"
FULL = "a new sensor, and the job has as many as it may: raise the setting `most_sensors`"
_KEY_GROUP_BITS = 7  # Flink has 128 key groups, unless `max_parallelism` says otherwise


def sensor_ids(sensors: Iterable[str], renames: Mapping[str, str]) -> np.ndarray:
    """A stable hash of each name, or of its new one, as uint64. Stored state depends on it."""
    names = (renames.get(sensor, sensor).encode(errors="surrogatepass") for sensor in sensors)
    return np.frombuffer(b"".join(blake2b(name, digest_size=8).digest() for name in names), "<u8")


def shard_of(sensors: Iterable[str], shards: int, renames: Mapping[str, str]) -> np.ndarray:
    """The shard of each sensor."""
    return (sensor_ids(sensors, renames) % shards).astype(np.int64)


def split_readings(readings: Readings, shards: int, renames: Mapping[str, str]) -> dict[int, Readings]:
    """The part of each shard that has one. A wide table stays wide. `rejected` stays the caller's."""
    owners = shard_of(readings.sensors, shards, renames)
    return {shard: of_sensors(readings, owners == shard) for shard in np.unique(owners).tolist()}


def of_sensors(readings: Readings, chosen: np.ndarray) -> Readings:
    """The readings of the sensors that are `chosen`, without the rejected records."""
    if chosen.all():
        return replace(readings, rejected=[])
    own, names = chosen[readings.codes], ("codes", "times", "values", "places")
    if own.shape == (len(readings.values), 1) and len(own) > 1:
        rows = {n: column[own[:, 0]] for n in names if len(column := getattr(readings, n)) > 1}
        part = replace(readings, **rows)
    else:
        part = select(readings, own)
    sensors, codes = list(compress(readings.sensors, chosen)), np.cumsum(chosen, dtype=np.int32) - 1
    return replace(part, sensors=sensors, codes=codes[part.codes], rejected=[])


@cache
def shard_key(shard: int) -> str:
    """Keys that Flink spreads evenly, however many are taken from the first on. They are stored in state.

    Flink gives each worker a range of key groups. Shard n gets a key in the group that is n with its bits
    reversed, so each new shard falls in the middle of the largest gap.
    """
    wanted = int(f"{shard % 2**_KEY_GROUP_BITS:0{_KEY_GROUP_BITS}b}"[::-1], 2)
    return next(key for salt in count() if key_group(key := f"k{shard}.{salt}") == wanted)


def key_group(key: str) -> int:
    """Where Flink puts a short ASCII key: Java's hash of its encoded bytes, then MurmurHash3."""

    def mixed(word: int, factor: int, rotation: int = 0) -> int:
        word = word * factor % 2**32
        return (word << rotation | word >> 32 - rotation) % 2**32

    code = 1
    for byte in reversed(bytes([len(key)]) + key.encode()):
        code = 31 * code + byte
    code = mixed(mixed(code, 0xCC9E2D51, 15), 0x1B873593, 13)
    code = (5 * code + 0xE6546B64) % 2**32 ^ 4
    code = mixed(code ^ code >> 16, 0x85EBCA6B)
    code = mixed(code ^ code >> 13, 0xC2B2AE35)
    code ^= code >> 16
    return min(code, 2**32 - code) % 2**_KEY_GROUP_BITS


class Advanced(NamedTuple):
    """What one advance of a shard gave."""

    stretches: Stretches
    digest: Digest
    late: list[Readings]

    def rejects(self) -> Iterator[Rejected]:
        return (rejected for batch in self.late for rejected in as_rejected(batch, LATE))


class Shard:
    """Puts some of the sensors on their ticks."""

    def __init__(self, options: CollateOptions, grid: Grid | None = None) -> None:
        self.grid = grid or Grid(options)

    def add(self, readings: Readings) -> None:
        """Hold a batch until progress reaches it."""
        self.grid.add(readings)

    def add_within(self, readings: Readings, most_sensors: int) -> list[Rejected]:
        """As `add`, but give back the readings of new sensors for which there is no room."""
        refused = self.grid.without_room(readings.sensors, most_sensors)
        self.add(of_sensors(readings, ~refused))
        if not refused.any():
            return []
        return list(as_rejected(select(readings, refused[readings.codes] & ~np.isnan(readings.values)), FULL))

    def expect(self, batches: Iterable[Readings], end: int) -> None:
        """Show it all its input before adding that in slices of time, so that the slices change nothing."""
        self.grid.expect(batches, end)

    def advance(self, progress: int, final: bool = False) -> Advanced:
        """Close the ticks that `progress` allows. `final` is as in `Collator.advance`."""
        grid, previous = self.grid, self.grid.progress
        closed = grid.advance(progress, final)
        outlines = [outline(s, None if grid.options.independent else previous) for s in closed.stretches]
        values, asides = [s.values for s in closed.stretches], [s.asides for s in closed.stretches]
        when = (previous, grid.progress, final, grid.in_ticks)
        digest = Digest(outlines, *when, closed.counts, 0, grid.held, len(grid.sensors), Counter())
        if unsure := grid.unsure() if final else None:
            drafts = unsure.draft(None)
            digest.counts.used += drafts.counts.used
            digest.counts.duplicates += drafts.counts.duplicates
            digest.drafted = drafts.counts.used + drafts.counts.duplicates
            guessed = (s for s in drafts.stretches if np.count_nonzero(~np.isnan(s.values)) > 1)
            digest.steps.update(stretch.clock.length for stretch in guessed)
        if final:
            digest.steps.update(grid.steps())
        return Advanced(Stretches(outlines, values, asides, unsure), digest, closed.late)

    def to_bytes(self) -> bytes:
        return self.grid.to_bytes()

    @classmethod
    def restore(cls, options: CollateOptions, data: bytes) -> Self:
        with _checked():
            return cls(options, Grid.restore(options, data))


@dataclass(slots=True)
class Routed:
    """What one step gave. The numbers are sums over the shards."""

    tickets: list[Tickets]  # by shard
    rosters: list[Roster]
    counts: Counts
    snapshot_entries: int  # these two as in `Collated`
    drafted: int
    held: int
    sensors: int
    # Whether it only passed ticks on. Such a step does the same when it is run again under other settings.
    is_plain: bool


class Coordinator:
    """Forms the groups, and numbers and addresses every block."""

    def __init__(self, options: CollateOptions, grouper: Grouper | None = None) -> None:
        self.grouper = grouper or Grouper(options)

    def adopt(self, plan: Mapping[str, Placement]) -> None:
        """Follow a plan from the next edge on. Groups named in the settings come first."""
        self.grouper.adopt(plan)

    def route(
        self, digests: Sequence[Digest], *, forecast: bool = False, snapshot: int | None = None
    ) -> Routed:
        """Take every shard's digest of one step. The keywords are as in `Collator.advance`."""
        (previous, progress, final), *others = {(d.previous, d.progress, d.final) for d in digests}
        assert not others, "the shards were not advanced alike"
        if {True, False} <= {digest.in_ticks for digest in digests}:
            raise WavecrestError(
                "some readings count time in ticks and others in timestamps: give each kind a run of its own"
            )
        grouper, outlines = self.grouper, [digest.outlines for digest in digests]
        tickets, rosters, has_seated = grouper.route(outlines, previous, progress)
        marks = Mark.FINAL | Mark.FORECAST if final else Mark.FORECAST if forecast else Mark.NONE
        is_marked, entries = bool(marks) or snapshot is not None, 0
        if is_marked:
            entries = grouper.mark(outlines, tickets, rosters, marks, snapshot) * (snapshot is not None)
        steps = sum((digest.steps for digest in digests), Counter[int]())
        for own in tickets:
            own.usual_step = max(steps, key=lambda length: (steps[length], length), default=None)
        counts = Counts(*map(sum, zip(*(astuple(digest.counts) for digest in digests), strict=True)))
        drafted, held, sensors = map(
            sum, zip(*((d.drafted, d.held, d.sensors) for d in digests), strict=True)
        )
        return Routed(
            tickets, rosters, counts, entries, drafted, held, sensors, not (has_seated or is_marked)
        )

    def to_bytes(self) -> bytes:
        return pack(self.grouper.to_arrays())

    @classmethod
    def restore(cls, options: CollateOptions, data: bytes) -> Self:
        with _checked():
            grouper = Grouper.from_arrays(options, unpack(data))
        if options.independent and grouper.has_groups:
            raise WavecrestError(
                "this state has groups, which --independent cannot go on with: leave it out, or start afresh"
            )
        return cls(options, grouper)


def open_state(options: CollateOptions, collator: bytes) -> tuple[Shard, Coordinator]:
    """A stored collator, as one shard and its coordinator."""
    shard, coordinator = Shard.restore(options, collator), Coordinator.restore(options, collator)
    with _checked():
        shard.grid.recall(coordinator.grouper.last_values)
    return shard, coordinator


def split_state(options: CollateOptions, collator: bytes, shards: int) -> tuple[list[bytes], bytes]:
    """The states of the shards and of the coordinator. `Collator.rename` comes before this."""
    whole, coordinator = open_state(options, collator)
    owners = shard_of(whole.grid.sensors, shards, options.renames)
    parts = [whole.grid.part(np.flatnonzero(owners == shard)).to_bytes() for shard in range(shards)]
    return parts, coordinator.to_bytes()


def merge_states(options: CollateOptions, shards: Iterable[bytes], coordinator: bytes) -> bytes:
    """What `Collator.restore` takes, with the sensors in the order of their names."""
    grid = Grid.joined([Shard.restore(options, data).grid for data in shards])
    (grouper := Coordinator.restore(options, coordinator).grouper).sort()
    return pack(grid.to_arrays() | grouper.to_arrays())


@contextmanager
def _checked() -> Iterator[None]:
    try:
        yield
    except WavecrestError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise WavecrestError(f"this state is damaged ({error!r}): use an earlier snapshot") from error
