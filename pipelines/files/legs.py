"""A run is collated slice by slice, and mined leg by leg. A leg is some slices, and ends in a snapshot."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pipelines.files.ending import Sides
from pipelines.files.spool import Slice
from transforms.collate import Collator
from transforms.collate.rounds import Counts
from transforms.elements import Result
from transforms.formats.paths import InputFile
from transforms.formats.readings import Readings
from transforms.options import StageOptions
from transforms.snapshots import Snapshot

# Work is counted in ticks of the sensor stage. A key's state, forecast and snapshot take about this many.
KEY_TICKS = 4000
# So a leg has at least this many ticks for each sensor. More stores less often, and keeps more on the disk.
LEG_TICKS = 65_536
FEW_SENSORS = 64  # are stored in no time beside a slice of any size


class Step(NamedTuple):
    """One slice, and how the collator is to advance with it."""

    number: int  # from 1
    part: Slice
    until: int
    final: bool
    snapshot: int | None


class Outcome(NamedTuple):
    """What collating one slice gave."""

    counts: Counts
    waiting: int  # readings that are held
    start: int | None  # the time of its first tick
    ticks: int
    key_states: int  # that its snapshot will have
    rejected: Iterable[Result]


@dataclass(frozen=True, slots=True)
class Mining:
    """How one leg is to be mined."""

    number: int  # of its last slice
    key_states: Snapshot | None
    options: StageOptions
    out: str
    tell: Callable[[float], None]  # takes the share of the leg that is done


class Work(Protocol):
    """Where a run's readings are handled: on this machine, or by a runner's workers."""

    warnings: list[str]

    def read_files(self, files: Sequence[InputFile]) -> None:
        """Fill the run's intake."""

    def read_batches(self, batches: Iterable[Readings]) -> None:
        """The same, for readings that are in this process."""

    def sides(self, cut: int) -> Sides:
        """Look through all the input."""

    def collate(self, leg: Sequence[Step], end: int) -> Iterator[Outcome]:
        """One outcome for each step. All must be taken before the leg is mined."""

    def mine(self, mining: Mining) -> None:
        """Run both stages over what was collated last, and write their results."""

    def collator(self) -> Collator:
        """As it stands after the last leg."""

    def close(self) -> None: ...


def legs_of(
    slices: Sequence[Slice], size: int, sensors: int, end: int, keep_snapshot: bool
) -> Iterator[list[Step]]:
    """`size` counts the cells of all slices, and `end` is the last time that is to be mined."""
    length, leg = LEG_TICKS * (sensors - FEW_SENSORS) * len(slices) / size, list[Step]()
    for number, part in enumerate(slices, 1):
        final = number == len(slices)
        ends = final or len(leg) + 1 >= length
        snapshot = number if ends and (keep_snapshot or not final) else None
        leg.append(Step(number, part, min(part.until, end), final, snapshot))
        if ends:
            yield leg
            leg = []
