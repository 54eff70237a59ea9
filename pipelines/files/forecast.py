"""Forecasts from a snapshot alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms.cells import Cells, LocalBag, LocalCell
from transforms.collate import Collator
from transforms.elements import Block, KeyState, Mark, Result, decode
from transforms.options import StageOptions, matches
from transforms.snapshots import Snapshot
from transforms.stages import outlooks
from transforms.stages.segments import SegmentBuffer
from transforms.stages.sensor import Addressed, SensorKey


def forecasts_from(place: str, settings: Settings, horizon: int, patterns: Sequence[str]) -> Iterator[Result]:
    """The forecast of each living sensor that matches a pattern, as a run that ended there makes it."""
    snapshot = Snapshot.find(place)
    options = replace(settings.stage_options(), horizon=horizon)
    collator = Collator.restore(replace(settings.collate_options(), independent=False), snapshot.collator())
    # Ending the input once more gives each sensor a last block, with any readings that were still held.
    ending = collator.advance(collator.progress, final=True)
    living = {block.key: block.sensor for block in ending.blocks if block.marks & Mark.FORECAST}
    for pattern in patterns:
        if not any(matches(sensor, pattern) for sensor in living.values()):
            some = ", ".join(sorted(living.values())[:5])
            raise WavecrestError(f"no sensor in {place} matches {pattern!r}: give a name such as {some}")
    wanted = {s for s in living.values() if not patterns or any(matches(s, pattern) for pattern in patterns)}
    blocks = defaultdict(list)
    for block in sorted(ending.blocks, key=lambda block: block.sequence):
        if block.key in living:
            blocks[block.sensor].append(block)
    for roster in ending.rosters if outlooks.are_shared(options) else ():
        if not wanted.isdisjoint(roster.outlooks):
            outputs = chain.from_iterable(_run(blocks.pop(s), snapshot, options) for s in roster.outlooks)
            sent = SegmentBuffer(out[1] for out in outputs if not isinstance(out, Result) and out[1].outlook)
            yield from (
                out for out in outlooks.forecasts(roster, sent.outlooks, options) if out.key in wanted
            )
    for sensor in sorted(wanted.intersection(blocks)):
        own = _run(blocks[sensor], snapshot, options)
        yield from (out for out in own if isinstance(out, Result) and out.kind == "forecasts")


def _run(blocks: list[Block], snapshot: Snapshot, options: StageOptions) -> Iterator[Result | Addressed]:
    """One sensor's last blocks, from its stored state."""
    stage = SensorKey(Cells(LocalCell(), LocalCell(), LocalBag()), options)
    for key_state in (decode(*keyed) for keyed in snapshot.key_states([blocks[0].key])):
        assert isinstance(key_state, KeyState)
        list(stage.take(key_state))
    for block in blocks:
        yield from stage.take(replace(block, marks=block.marks & ~Mark.FINAL))
