"""The recent history that a job keeps anyway: each sensor's model holds its latest ticks."""

from collections.abc import Iterator

from state.alerts.rules import Rules
from state.clock import Clock
from state.sensor import SensorModel
from transforms import snapshots, storage
from transforms.collate import Collator
from transforms.elements import Block, KeyState, decode, unframe
from transforms.options import CollateOptions


def holds_snapshots(place: str) -> bool:
    """Whether this is a snapshot, a folder of them, or a job's output folder."""
    inner = (snapshots.MANIFEST, "snapshots")
    numbered = (storage.join(name, snapshots.MANIFEST) for name in storage.names(place) if name.isdigit())
    return any(storage.exists(storage.join(place, name)) for name in (*inner, *numbered))


def kept_blocks(place: str, options: CollateOptions) -> Iterator[Block]:
    """A block for each living sensor of the newest snapshot, with the name of its group for a home."""
    snapshot = snapshots.Snapshot.find(place)
    seats = {seat[0]: seat[1:] for seat in Collator.restore(options, snapshot.collator()).seats()}
    for key, data in snapshot.key_states(key for key in snapshot.entries if key in seats):
        key_state = decode(key, data)
        assert isinstance(key_state, KeyState)
        yield _block(key_state, *seats[key])


def _block(key_state: KeyState, sensor: str, clock: Clock, group: str | None) -> Block:
    model = SensorModel.restore(
        sensor, clock, Rules(), bytes(unframe(key_state.hot)[2]), lambda: key_state.cold
    )
    values = model.recent().astype(float)
    return Block(key_state.key, 0, sensor, clock, model.next_tick - len(values), values, group)
