"""One shard and its coordinator as one resumable whole."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from state.clock import Clock
from state.storage.packing import pack
from transforms.collate.cohort import Placement
from transforms.collate.rounds import Counts
from transforms.collate.shards import LATE, Coordinator, Shard, open_state
from transforms.collate.tickets import join
from transforms.elements import Block, Keyed, Roster
from transforms.formats.outputs import as_rejected
from transforms.formats.readings import Readings, Rejected
from transforms.options import CollateOptions


@dataclass(slots=True)
class Collated:
    """What one advance gave."""

    blocks: list[Block]
    rosters: list[Roster]
    counts: Counts
    late: list[Readings] = field(default_factory=list)
    snapshot_entries: int = 0  # how many results of kind "snapshots" these elements will lead to
    drafted: int = 0  # readings that are counted, and also still held: see `Collator.advance`

    def elements(self) -> Iterator[Keyed]:
        yield from (roster.encode() for roster in self.rosters)
        yield from (block.encode() for block in self.blocks)

    def rejects(self) -> Iterator[Rejected]:
        return (rejected for batch in self.late for rejected in as_rejected(batch, LATE))


class Collator:
    """Turns readings, in any order, into the blocks and rosters that the stages take.

    The ticks, values and groups that come out depend on the readings alone, not on how they were batched or
    on the steps in which progress was made. A reading that comes after progress has passed it is still used
    if it is its sensor's newest: see `delays`.
    """

    def __init__(self, options: CollateOptions) -> None:
        self._take(Shard(options), Coordinator(options))

    def _take(self, shard: Shard, coordinator: Coordinator) -> None:
        self._shard, self._coordinator = shard, coordinator
        self._grid, self._grouper = shard.grid, coordinator.grouper

    @property
    def progress(self) -> int:
        return self._grid.progress

    @property
    def in_ticks(self) -> bool | None:
        """Whether times are plain ticks; None before the first reading."""
        return self._grid.in_ticks

    @property
    def held(self) -> int:
        """How many readings wait for progress, or for their sensor's step to be known."""
        return self._grid.held

    @property
    def sensors(self) -> list[str]:
        """The names of those that are living, or whose readings wait."""
        return self._grid.sensors

    @property
    def apart(self) -> list[str]:
        """The names of those that are delivered too late to be in a group."""
        return self._grid.apart

    def seats(self) -> Iterator[tuple[str, str, Clock, str | None]]:
        """The key, name, clock and group of each living sensor."""
        return self._grouper.seats()

    def add(self, readings: Readings) -> None:
        """Hold a batch until progress reaches it. Its `rejected` records stay the caller's to write."""
        self._grid.add(readings)

    def expect(self, batches: Iterable[Readings], end: int) -> None:
        """Show it a whole input before adding that in slices of time, so that the slices change nothing."""
        self._grid.expect(batches, end)

    def adopt(self, plan: Mapping[str, Placement]) -> None:
        """Follow a plan from the next edge on. Groups named in the settings come first."""
        self._grouper.adopt(plan)

    def rename(self) -> None:
        """Apply `renames` to what was restored. Groups do so as they load the same snapshot."""
        if self._grid.options.renames:
            self._grid.rename()
            self._grouper.rename()

    def advance(
        self, progress: int, *, final: bool = False, forecast: bool = False, snapshot: int | None = None
    ) -> Collated:
        """Close the ticks that `progress` allows: no reading at or before it is still to come.

        `final` says that the input ends here, for now, and implies `forecast`. Sensors with too few readings
        to be sure of their step are then put out as drafts, and their readings stay held for a later run.
        """
        stretches, digest, late = self._shard.advance(progress, final)
        routed = self._coordinator.route([digest], forecast=forecast, snapshot=snapshot)
        blocks = join(stretches, routed.tickets[0])
        return Collated(blocks, routed.rosters, routed.counts, late, routed.snapshot_entries, routed.drafted)

    def to_bytes(self) -> bytes:
        return pack(self._grid.to_arrays() | self._grouper.to_arrays())

    @classmethod
    def restore(cls, options: CollateOptions, data: bytes) -> "Collator":
        (collator := cls(options))._take(*open_state(options, data))
        return collator
