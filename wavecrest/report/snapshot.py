"""What a live job's newest snapshot says of its sensors, since such a job writes no overview."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from state.alerts.rules import Rules
from state.sensor import SensorModel
from transforms import snapshots
from transforms.collate import Collator
from transforms.elements import KeyState, decode, unframe
from transforms.options import CollateOptions
from transforms.stages.results import in_ticks
from wavecrest.outputs import Record


class Portrait(NamedTuple):
    description: Record  # as in sensors/
    in_ticks: bool
    times: np.ndarray
    values: np.ndarray  # the latest readings


def portraits(out: str, wanted: Callable[[str], bool], most_readings: int) -> Iterator[Portrait]:
    """One for each living sensor that is wanted, with `most_readings` shared among all."""
    for number in snapshots.sealed_numbers(out)[-1:]:
        snapshot = snapshots.Snapshot.open(snapshots.folder_of(out, number))
        collator = Collator.restore(CollateOptions(), snapshot.collator())
        seats = {key: (name, clock) for key, name, clock, _ in collator.seats() if wanted(name)}
        for key, data in snapshot.key_states(seats):
            (name, clock), key_state = seats[key], decode(key, data)
            assert isinstance(key_state, KeyState)
            model = SensorModel.restore(
                name, clock, Rules(), bytes(unframe(key_state.hot)[2]), key_state.cold.__bytes__
            )
            values = model.recent_readings()[-(most_readings // len(seats)) :]
            step = clock.step if in_ticks(clock) else clock.length / 1e6
            times = clock.times(np.arange(model.next_tick - len(values), model.next_tick))
            yield Portrait({"sensor": name, "step": step, **model.describe()}, in_ticks(clock), times, values)
