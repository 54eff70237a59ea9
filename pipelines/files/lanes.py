"""One leg's elements, shared out among pipelines that need nothing of each other."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TypeVar

from pipelines.files.legs import KEY_TICKS
from transforms.elements import CHUNK_TICKS, Block, Mark, Roster

Work = Block | Roster
_Element = TypeVar("_Element", Block, Roster)
_GROUP_WEIGHT = 0.4  # of one member's tick in the cross-stream stage


@dataclass(slots=True)
class Lane:
    """Whole groups with the sensors that they need, and sensors that have no group."""

    groups: dict[str, int] = field(default_factory=dict)  # each one's turn
    elements: list[tuple[tuple[int, int, bool], Work]] = field(default_factory=list)

    def __iter__(self) -> Iterator[list[Work]]:
        """Group by group and chunk by chunk, so that little waits in state at any time.

        A key's elements of one chunk come together, so that its model is packed once for them.
        """
        ranked = sorted(self.elements, key=lambda item: item[0])
        for _, alike in groupby(ranked, key=lambda item: (item[0], item[1].key)):
            yield [element for _, element in alike]

    @property
    def weight(self) -> int:
        return sum(weight(element) for _, element in self.elements)

    def add_group(self, rosters: list[Roster]) -> None:
        turn = self.groups[rosters[0].key] = len(self.groups)
        self.elements += [((turn, roster.start // CHUNK_TICKS, True), roster) for roster in rosters]

    def add_sensor(self, blocks: list[Block], elsewhere: set[str], owned: bool) -> None:
        """`elsewhere` holds the groups of other lanes."""
        turns = [self.groups[key] for key in _fed_by(blocks) if key in self.groups]
        turn = min(turns, default=len(self.groups) + len(self.elements))
        for block in blocks:
            guest_of = tuple(key for key in block.guest_of if key not in elsewhere)
            if guest_of != block.guest_of or not owned:
                block = replace(block, guest_of=guest_of, marks=block.marks | Mark.TRACK_ONLY * (not owned))
            self.elements.append(((turn, block.first_tick // CHUNK_TICKS, False), block))


def weight(element: Work) -> int:
    if isinstance(element, Block):
        return len(element.values) + KEY_TICKS * bool(element.marks)
    return round((element.stop - element.start) * len(element.members) * _GROUP_WEIGHT)


def share_out(blocks: Sequence[Block], rosters: Sequence[Roster], count: int) -> list[Lane]:
    """At most `count` lanes of about equal work. A sensor that serves several lanes runs in each."""
    sensors, groups = _by_key(blocks), _by_key(rosters)
    owners = {key: own[-1].home if own[-1].home in groups else key for key, own in sensors.items()}
    loads: dict[str | None, int] = defaultdict(int)
    for element in list[Work]((*blocks, *rosters)):
        loads[owners.get(element.key, element.key)] += weight(element)
    seats, lanes = _balance(loads, count), [Lane() for _ in range(count)]
    for key in groups:
        lanes[seats[key]].add_group(groups[key])
    elsewhere = [groups.keys() - lane.groups.keys() for lane in lanes]
    for key, own in sensors.items():
        home = seats[owners[key]]
        for seat in {home, *(seats[group] for group in _fed_by(own) if group in groups)}:
            lanes[seat].add_sensor(own, elsewhere[seat], owned=seat == home)
    return [lane for lane in lanes if lane.elements]


def _by_key(elements: Sequence[_Element]) -> dict[str, list[_Element]]:
    """Each key's last element is marked: its state need not outlast that."""
    keyed = defaultdict(list)
    for element in elements:
        keyed[element.key].append(element)
    for own in keyed.values():
        own[-1].marks |= Mark.DISCARD_STATE
    return keyed


def _fed_by(blocks: list[Block]) -> set[str]:
    return {key for block in blocks for key in (block.home, *block.guest_of) if key is not None}


def _balance(loads: dict[str | None, int], count: int) -> dict[str | None, int]:
    lanes, seats = [(0, seat) for seat in range(count)], {}
    for key in sorted(loads, key=lambda key: -loads[key]):
        load, seats[key] = lanes[0]
        heapq.heapreplace(lanes, (load + loads[key], seats[key]))
    return seats
