"""The main job over files: read everything, then mine it slice by slice, with a snapshot after each."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pipelines import folder
from pipelines.intake import Intake
from pipelines.settings import Settings
from pipelines.spool import Slice
from pipelines.summary import Tally, write_summary
from state.errors import WavecrestError
from state.overview import stride_for
from state.records import content_id
from transforms import snapshots, storage
from transforms.collate import Collated, Collator
from transforms.elements import Result
from transforms.formats.files import Account, read_files
from transforms.formats.paths import find_files
from transforms.formats.readings import Readings
from transforms.reorganize.folder import load_plan
from transforms.sinks.files import FileWriter, rejected_result
from transforms.snapshots import Snapshot


class Progress:
    """Is told how far a run has come, and does nothing with it."""

    def read(self, readings: int) -> None:
        """This many more readings have been read."""

    def mined(self, share: float) -> None:
        """This much more of the whole has been mined. It may be called from any thread."""


@dataclass(frozen=True, slots=True)
class Request:
    """How to run, apart from the input and the settings."""

    resume: str | None = None
    overwrite: bool = False
    beam_arguments: Sequence[str] = ()
    keep_snapshot: bool = True
    progress: Progress = field(default_factory=Progress)


def run_files(
    inputs: Sequence[str], out: str | Path, settings: Settings, request: Request | None = None
) -> dict[str, Any]:
    """Mine files, globs and folders into `out`, and return the summary.

    If the same run was cut short in that folder, it goes on from its last finished slice.
    """
    out, accounts = folder.locate(out), list[Account]()
    paths = [path for path in find_files(inputs) if not folder.contains(out, path)]
    if not paths:
        raise WavecrestError(f"every input lies in the output at {out}: choose another --out")
    stamps = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    identity = content_id(json.dumps(stamps), repr(settings.model_copy(update={"threads": None, "beam": {}})))
    batches = read_files([str(path) for path in paths], settings.read, accounts)
    return _Run(out, settings, request or Request()).run(batches, identity, accounts)


def run_readings(
    batches: Iterable[Readings], out: str | Path, settings: Settings, request: Request | None = None
) -> dict[str, Any]:
    """As `run_files`, for readings from anywhere."""
    return _Run(folder.locate(out), settings, request or Request()).run(batches, None, [])


class _Run:
    def __init__(self, out: str, settings: Settings, request: Request) -> None:
        self._out, self._settings, self._request = out, settings, request
        self._arguments = [*settings.beam_arguments(), *request.beam_arguments]
        self._resume = folder.locate(request.resume) if request.resume else None
        self._snapshot: Snapshot | None = None
        self._tally, self._done = Tally(), 0

    def run(
        self, batches: Iterable[Readings], identity: str | None, accounts: list[Account]
    ) -> dict[str, Any]:
        out, execute = self._out, self._executor()
        scratch = None if storage.is_remote(out) else out
        with folder.locked(out), closing(Intake(self._settings, scratch)) as intake:
            going_on = self._find_start(identity)
            collator = self._collator()
            intake.read(batches, self._request.progress.read)
            if collator.in_ticks not in (None, intake.in_ticks):
                raise WavecrestError(
                    f"the input and the snapshot in {self._resume} do not both count time in ticks: "
                    "run without --resume"
                )
            if going_on:
                folder.roll_back(out, self._done)
            else:
                folder.claim(out, {"identity": identity, "resume": self._resume})
            self._write(intake.rejected(), 0)
            slices = intake.spool.slices()
            self._request.progress.mined(self._done / len(slices))
            for part in slices[self._done :]:
                self._mine(
                    self._collate(collator, intake, part, part is slices[-1]), execute, len(slices), collator
                )
            folder.add_empty_tables(out, bool(intake.in_ticks), "ticks" in self._settings.emit)
            about = {
                "slices": len(slices),
                "resumed": self._resume,
                "inputs": [a.as_dict() for a in accounts],
            }
            return write_summary(out, intake, self._tally, about)

    def _executor(self) -> Callable[[Any], None]:
        from pipelines import execution, runners  # Beam takes seconds to import

        if self._arguments:
            options = runners.pipeline_options(self._arguments)
            if runners.runner_name(options):
                return lambda job: execution.run_pipeline(job, options)
        return lambda job: execution.run_lanes(job, self._settings.threads or execution.cores())

    def _find_start(self, identity: str | None) -> bool:
        """Find the snapshot to start from, and say whether an unfinished run goes on."""
        out, note = self._out, folder.unfinished(self._out) or {}
        same = identity is not None and note.get("identity") == identity
        going_on = same and not self._request.overwrite and self._resume in (out, note.get("resume"))
        if going_on:
            self._resume = note.get("resume")
        elif self._resume and (
            Path(self._resume).resolve() == Path(out).resolve() or folder.contains(out, Path(self._resume))
        ):
            raise WavecrestError(
                f"--resume and --out both name {out}, and a run never mixes its output into an older run's: "
                "give --out a new folder"
            )
        else:
            folder.check_free(out, self._request.overwrite)
        if going_on and snapshots.sealed_numbers(out):
            self._snapshot = Snapshot.find(out)
            self._done, self._tally = self._snapshot.number, Tally(**self._snapshot.notes["tally"])
        elif self._resume:
            self._snapshot = Snapshot.find(self._resume)
        return going_on

    def _collator(self) -> Collator:
        options = self._settings.collate_options()
        collator = (
            Collator.restore(options, self._snapshot.collator()) if self._snapshot else Collator(options)
        )
        if not self._done:
            self._tally.carried = collator.held
            if self._settings.plan and options.independent:
                raise WavecrestError(
                    "a plan is for groups, and --independent forms none: leave one of them out"
                )
            if self._settings.plan:
                collator.adopt(load_plan(folder.locate(self._settings.plan)).placements)
        return collator

    def _collate(self, collator: Collator, intake: Intake, part: Slice, final: bool) -> Collated:
        for batch in intake.spool.take(part):
            collator.add(batch)
        snapshot = self._done + 1 if self._request.keep_snapshot or not final else None
        collated = collator.advance(part.until, final=final, snapshot=snapshot)
        self._tally.add(collated, collator.held)
        self._write(map(rejected_result, collated.rejects()), self._done + 1)
        return collated

    def _mine(
        self, collated: Collated, execute: Callable[[Any], None], slices: int, collator: Collator
    ) -> None:
        from pipelines.execution import Job

        number, progress = self._done + 1, self._request.progress
        ticks = sum(len(block.values) for block in collated.blocks)
        options = replace(self._settings.stage_options(), overview_stride=stride_for(ticks))
        execute(
            Job(
                collated,
                self._snapshot,
                options,
                self._out,
                f"{number:06d}",
                lambda share: progress.mined(share / slices),
            )
        )
        if number < slices or self._request.keep_snapshot:
            notes = {"tally": asdict(self._tally)}
            if not snapshots.seal(self._out, number, collated.snapshot_entries, collator.to_bytes(), notes):
                raise WavecrestError(
                    f"the runner has ended, but not all its output is in {self._out}: "
                    "give --out a place that this machine and the workers share"
                )
            self._snapshot = Snapshot.open(snapshots.folder_of(self._out, number))
            snapshots.prune(self._out, keep=1)
        self._done = number

    def _write(self, results: Iterable[Result], number: int) -> None:
        writer = FileWriter(self._out, f"{number:06d}")
        for result in results:
            writer.add(result)
        writer.flush()
