"""What a live job's newest snapshot says of its sensors, since such a job writes no overview."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from state.alerts.rules import Rules
from state.clock import Clock
from state.group import GroupModel
from state.sensor import SensorModel
from transforms import snapshots
from transforms.collate import Collator
from transforms.elements import KeyState, decode, group_name, is_group_key, unframe
from transforms.options import CollateOptions
from transforms.stages.results import in_ticks
from wavecrest.outputs import Record
from wavecrest.report.folder import Folder


class Portrait(NamedTuple):
    description: Record  # as in sensors/
    in_ticks: bool
    times: np.ndarray
    values: np.ndarray  # the latest readings


def portraits(folder: Folder, wanted: Callable[[str], bool], most_readings: int) -> list[Portrait]:
    """One for each living sensor that is wanted, with `most_readings` shared among all."""
    for number in snapshots.sealed_numbers(folder.out)[-1:]:
        if number not in folder.galleries:
            folder.galleries = {number: _Gallery(snapshots.folder_of(folder.out, number))}
        return folder.galleries[number].portraits(wanted, most_readings)
    return []


class _Gallery:
    """One snapshot's portraits, each made when it is first wanted."""

    def __init__(self, place: str) -> None:
        self._snapshot = snapshots.Snapshot.open(place)
        collator = Collator.restore(CollateOptions(), self._snapshot.collator())
        self._seats = {key: (name, clock) for key, name, clock, _ in collator.seats()}
        self._made: dict[str, Portrait] = {}
        self._held_by_groups: dict[str, dict[str, int]] = {}
        for key_state in self._key_states(filter(is_group_key, self._snapshot.entries)):
            model = GroupModel.restore(group_name(key_state.key), Clock(), key_state.hot, bytes)
            self._held_by_groups |= model.held_back()

    def portraits(self, wanted: Callable[[str], bool], most_readings: int) -> list[Portrait]:
        keys = [key for key, (name, _) in self._seats.items() if wanted(name)]
        for key_state in self._key_states([key for key in keys if key not in self._made]):
            name, clock = self._seats[key_state.key]
            made = self._made[key_state.key] = _portrait(key_state, name, clock, most_readings // len(keys))
            made.description["held_back"] |= self._held_by_groups.get(name, {})
        return [self._made[key] for key in keys if key in self._made]

    def _key_states(self, keys: Iterable[str]) -> Iterator[KeyState]:
        for key, data in self._snapshot.key_states(keys):
            key_state = decode(key, data)
            assert isinstance(key_state, KeyState)
            yield key_state


def _portrait(key_state: KeyState, name: str, clock: Clock, most_readings: int) -> Portrait:
    model = SensorModel.restore(
        name, clock, Rules(), bytes(unframe(key_state.hot)[2]), key_state.cold.__bytes__
    )
    values = model.recent_readings()[-most_readings:]
    step = clock.step if in_ticks(clock) else clock.length / 1e6
    times = clock.times(np.arange(model.next_tick - len(values), model.next_tick))
    return Portrait({"sensor": name, "step": step, **model.describe()}, in_ticks(clock), times, values)
