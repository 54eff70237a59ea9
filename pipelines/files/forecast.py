"""Forecasts from a snapshot alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms.cells import Cells
from transforms.collate import Collator
from transforms.elements import KeyState, Mark, Result, decode
from transforms.options import matches
from transforms.snapshots import Snapshot
from transforms.stages.sensor import SensorKey


class _Cell:
    """A cell of state that lasts for one forecast."""

    value: bytes | None = None

    def read(self) -> bytes | None:
        return self.value

    def write(self, value: bytes) -> None:
        self.value = value

    def clear(self) -> None:
        self.value = None


class _Bag(list[bytes]):
    def read(self) -> list[bytes]:
        return list(self)

    def add(self, value: bytes) -> None:
        self.append(value)


def forecasts_from(place: str, settings: Settings, horizon: int, patterns: Sequence[str]) -> Iterator[Result]:
    """The forecast of each living sensor that matches a pattern, as a run that ended there makes it."""
    snapshot = Snapshot.find(place)
    options = replace(settings.stage_options(), horizon=horizon)
    collator = Collator.restore(replace(settings.collate_options(), independent=False), snapshot.collator())
    # Ending the input once more gives each sensor a last block, with any readings that were still held.
    blocks = collator.advance(collator.progress, final=True).blocks
    living = {block.key: block.sensor for block in blocks if block.marks & Mark.FORECAST}
    for pattern in patterns:
        if not any(matches(sensor, pattern) for sensor in living.values()):
            some = ", ".join(sorted(living.values())[:5])
            raise WavecrestError(f"no sensor in {place} matches {pattern!r}: give a name such as {some}")
    key, stage = None, None
    for block in sorted(blocks, key=lambda block: (block.sensor, block.key, block.sequence)):
        if block.key not in living or (patterns and not any(matches(block.sensor, p) for p in patterns)):
            continue
        if stage is None or block.key != key:
            key, stage = block.key, SensorKey(Cells(_Cell(), _Cell(), _Bag()), options)
            for key_state in (decode(*keyed) for keyed in snapshot.key_states([key])):
                assert isinstance(key_state, KeyState)
                list(stage.take(key_state))
        outputs = stage.take(replace(block, marks=block.marks & ~Mark.FINAL))
        yield from (out for out in outputs if isinstance(out, Result) and out.kind == "forecasts")
