"""A run's work on this machine: one collator, and a pipeline on each core."""

import importlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

import numpy as np

from pipelines.files import workers
from pipelines.files.backlog import Backlog
from pipelines.files.ending import Sides
from pipelines.files.intake import Intake
from pipelines.files.legs import Mining, Outcome, Step
from pipelines.files.spool import Spilled, Spool
from pipelines.settings import Settings
from transforms.collate import Collator
from transforms.formats.files import read_files
from transforms.formats.paths import InputFile
from transforms.formats.readings import Readings
from transforms.options import CollateOptions
from transforms.sinks.files import rejected_result

READ_ASIDE = 16 * 2**20  # bytes of input from which it pays to read them while Beam loads


class LocalWork:
    """See `Work`. `scratch` is the folder for what does not fit in memory."""

    def __init__(
        self, intake: Intake, collator: Collator, settings: Settings, scratch: str | None, fork: bool
    ) -> None:
        self.warnings: list[str] = []
        self._intake, self._collator, self._settings = intake, collator, settings
        self._scratch, self._fork = scratch, fork
        self._spool, self._backlog = Spool(settings.slice_readings, scratch), Backlog(scratch)

    def read_files(self, files: Sequence[InputFile]) -> None:
        intake = self._intake
        batches = read_files(files, self._settings.read, intake.accounts, intake.conventions)

        def read_and_spill() -> list[Spilled]:
            self.read_batches(batches)
            self._spool.spill()
            return self._spool.spilled

        is_large = sum(file.size for file in files) >= READ_ASIDE
        if is_large and self._fork and workers.CAN_FORK and workers.cores() > 1:
            self._spool.spilled = intake.aside(read_and_spill, meanwhile=load_ahead)
        else:
            self.read_batches(batches)

    def read_batches(self, batches: Iterable[Readings]) -> None:
        self._intake.read(batches, self._spool.add)

    def sides(self, cut: int) -> Sides:
        return Sides.joined(Sides.of(batch, cut) for batch in self._spool.everything())

    def collate(self, leg: Sequence[Step], end: int) -> Iterator[Outcome]:
        if leg[0].number == 1:
            self._collator.expect(self._spool.everything(), end)
        return (self._collate(step, spill=step != leg[-1]) for step in leg)

    def _collate(self, step: Step, spill: bool) -> Outcome:
        for batch in self._spool.take(step.part):
            self._collator.add(batch)
        collated = self._collator.advance(step.until, final=step.final, snapshot=step.snapshot)
        blocks = [block for block in collated.blocks if len(block.values)]
        start = min((block.clock.time(block.first_tick) for block in blocks), default=None)
        ticks, waiting = sum(len(block.values) for block in blocks), self._collator.held - collated.drafted
        self._backlog.add(collated.blocks, collated.rosters, spill)
        collated.blocks = []
        rejected = map(rejected_result, collated.rejects())
        return Outcome(collated.counts, waiting, start, ticks, collated.snapshot_entries, rejected)

    def mine(self, mining: Mining) -> None:
        from pipelines.files.execution import run_lanes  # which loads Beam: see `load_ahead`

        with closing(self._backlog) as backlog:
            self._backlog = Backlog(self._scratch)
            run_lanes(backlog, mining, self._settings.threads, self._fork)

    def collator(self) -> Collator:
        return self._collator

    def close(self) -> None:
        self._spool.close()
        self._backlog.close()


def load_ahead() -> None:
    """Load Beam, Numba's runtime and the kernels, which takes about as long as reading a large input."""
    from pipelines.files.rehearsal import load_kernels

    importlib.import_module("pipelines.files.execution")
    load_kernels()
    collator, ticks = Collator(CollateOptions()), np.arange(64)[None]
    collator.add(Readings(["a"], np.zeros((1, 1), np.int32), ticks, np.ones(ticks.shape), ticks, "", True))
    collator.advance(ticks.size)
