"""One slice's elements, shared out among pipelines that need nothing of each other."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from transforms.collate import Collated
from transforms.elements import WINDOW_TICKS, Block, Keyed, Mark, Roster
from transforms.snapshots import Snapshot

_KEY_WEIGHT = 4000  # a key's state, forecast and snapshot take about as long as this many ticks


@dataclass(slots=True)
class Lane:
    """Whole groups with the sensors that they need, and sensors that have no group."""

    groups: dict[str, int] = field(default_factory=dict)  # each one's turn
    elements: list[tuple[tuple[int, int, bool], Block | Roster]] = field(default_factory=list)

    def ordered(self) -> list[Block | Roster]:
        """Group by group and window by window, so that little waits in state at any time."""
        return [element for _, element in sorted(self.elements, key=lambda item: item[0])]

    def add_group(self, rosters: list[Roster]) -> None:
        turn = self.groups[rosters[0].key] = len(self.groups)
        self.elements += [((turn, roster.start // WINDOW_TICKS, True), roster) for roster in rosters]

    def add_sensor(self, blocks: list[Block], owned: bool) -> None:
        turns = [self.groups[key] for key in _fed_by(blocks) if key in self.groups]
        turn = min(turns, default=len(self.groups) + len(self.elements))
        for block in blocks:
            guest_of = tuple(key for key in block.guest_of if key in self.groups)
            if guest_of != block.guest_of or not owned:
                block = replace(block, guest_of=guest_of, marks=block.marks | Mark.QUIET * (not owned))
            self.elements.append(((turn, block.first_tick // WINDOW_TICKS, False), block))


def weight(element: Block | Roster) -> int:
    """The work of an element, in ticks."""
    if isinstance(element, Block):
        return len(element.values) + _KEY_WEIGHT * bool(element.marks)
    return (element.stop - element.start) * len(element.members)


def share_out(collated: Collated, count: int) -> list[Lane]:
    """At most `count` lanes of about equal work. A sensor that serves several lanes runs in each."""
    sensors: dict[str, list[Block]] = defaultdict(list)
    groups: dict[str, list[Roster]] = defaultdict(list)
    for block in collated.blocks:
        sensors[block.key].append(block)
    for roster in collated.rosters:
        groups[roster.key].append(roster)
    elements: list[Block | Roster] = [*collated.blocks, *collated.rosters]
    for last in {element.key: element for element in elements}.values():
        last.marks |= Mark.PARK
    owners = {key: blocks[-1].home if blocks[-1].home in groups else key for key, blocks in sensors.items()}
    loads: dict[str | None, int] = defaultdict(int)
    for element in elements:
        loads[owners.get(element.key, element.key)] += weight(element)
    seats, lanes = _balance(loads, count), [Lane() for _ in range(count)]
    for key, rosters in groups.items():
        lanes[seats[key]].add_group(rosters)
    for key, blocks in sensors.items():
        own = seats[owners[key]]
        for seat in {own, *(seats[group] for group in _fed_by(blocks) if group in groups)}:
            lanes[seat].add_sensor(blocks, owned=seat == own)
    return [lane for lane in lanes if lane.elements]


def _fed_by(blocks: list[Block]) -> set[str]:
    return {key for block in blocks for key in (block.home, *block.guest_of) if key is not None}


def _balance(loads: dict[str | None, int], count: int) -> dict[str | None, int]:
    lanes, seats = [(0, seat) for seat in range(count)], {}
    for key in sorted(loads, key=lambda key: -loads[key]):
        load, seats[key] = lanes[0]
        heapq.heapreplace(lanes, (load + loads[key], seats[key]))
    return seats


def encoded(lane: Lane, snapshot: Snapshot | None) -> Iterator[tuple[Keyed, int]]:
    """A lane's elements and their weights, each key's seed just before its first."""
    seen = set()
    for element in lane.ordered():
        if snapshot and element.key not in seen:
            seen.add(element.key)
            yield from ((seed, 0) for seed in snapshot.seeds([element.key]))
        yield element.encode(), weight(element)
