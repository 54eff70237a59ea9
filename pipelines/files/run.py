"""The main job over files: read everything, then mine it slice by slice, with a snapshot after each."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pipelines import folder, runners
from pipelines.files import execution, warnings
from pipelines.files.intake import Intake
from pipelines.files.rehearsal import rehearsing
from pipelines.files.spool import Slice
from pipelines.files.start import find_start, identity_of
from pipelines.files.summary import write_summary
from pipelines.losses import lost_from_files
from pipelines.settings import Settings
from pipelines.verdicts import by_sensor, read_verdicts, write_verdicts
from state.errors import WavecrestError
from state.overview import stride_for
from transforms import snapshots, storage
from transforms.collate import Collated
from transforms.elements import Result
from transforms.formats.conventions import Conventions
from transforms.formats.files import Account, read_files
from transforms.formats.paths import find_files
from transforms.formats.readings import Readings
from transforms.sinks.files import FileWriter, rejected_result
from transforms.snapshots import Snapshot


class Progress:
    """Is told how far a run has come, and does nothing with it."""

    def read(self, readings: int) -> None:
        """This many more readings have been read."""

    def mined(self, share: float) -> None:
        """This much of the whole has been mined by now."""


@dataclass(frozen=True, slots=True)
class Request:
    """How to run, apart from the input and the settings."""

    resume: str | None = None
    overwrite: bool = False
    beam_arguments: Sequence[str] = ()
    keep_snapshot: bool = True
    fork: bool = False  # whether this process is ours to fork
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
    read = partial(read_files, [str(path) for path in paths], settings.read, accounts)
    with folder.locked(out):
        return _Run(out, settings, request or Request(), identity_of(paths, settings)).run(read, accounts)


def run_readings(
    batches: Iterable[Readings], out: str | Path, settings: Settings, request: Request | None = None
) -> dict[str, Any]:
    """As `run_files`, for readings from anywhere."""
    with folder.locked(out := folder.locate(out)):
        return _Run(out, settings, request or Request(), None).run(lambda _: batches, [])


class _Run:
    def __init__(self, out: str, settings: Settings, request: Request, identity: str | None) -> None:
        self._out, self._settings, self._request, self._identity = out, settings, request, identity
        arguments = [*settings.beam_arguments(), *request.beam_arguments]
        self._beam = runners.pipeline_options(arguments) if arguments else None
        resume = folder.locate(request.resume) if request.resume else None
        self._at = find_start(out, settings, identity, resume, request.overwrite)
        self._intake = Intake(settings, None if storage.is_remote(out) else out)
        self._slices: list[Slice] = []
        self._end = 0  # of the input, but for readings that are dated far ahead
        self._conventions = Conventions.from_json(self._at.recalled)
        self._earlier = self._at.resume and folder.of_resumed(self._at.resume)
        self._verdicts = read_verdicts(self._earlier, settings.rename) if self._earlier else {}

    def run(
        self, read: Callable[[Conventions], Iterable[Readings]], accounts: list[Account]
    ) -> dict[str, Any]:
        at, intake = self._at, self._intake
        with closing(intake), rehearsing(self._request.fork and not self._settings.independent):
            intake.read(read(self._conventions), self._request.progress.read)
            self._conventions.sensors = sorted(intake.sensors)
            if at.collator.in_ticks not in (None, intake.in_ticks):
                raise WavecrestError(
                    f"of the input and the snapshot in {at.resume}, one counts time in ticks and the other "
                    "in timestamps: run without --resume"
                )
            ahead = (
                None
                if self._settings.read.keep_strays
                else intake.timeline.ahead(intake.spool, at.recalled["sensors"])
            )
            self._end = ahead.end if ahead else intake.spool.end
            self._slices = intake.spool.slices(self._end)
            if not at.done:
                at.collator.expect(intake.spool.everything(), self._end)
            if at.owns_folder:
                folder.roll_back(self._out, at.done)
                self._write(intake.rejected(), 0)
            while at.done < len(self._slices):
                self._run_slice(at.done + 1)
                at.done += 1
        write_verdicts(self._out, self._verdicts)
        if self._settings.looks_back:
            self._look_back()
        folder.add_empty_tables(self._out, bool(intake.in_ticks), "ticks" in self._settings.emit)
        inputs = [account.as_dict() for account in accounts]
        summary = write_summary(
            self._out,
            intake,
            at.tally,
            self._end,
            {
                "slices": at.done,
                "resumed": at.resume,
                "time_zone": self._settings.time_zone,
                "inputs": inputs,
                "warnings": [
                    *warnings.renamed(at.recalled["sensors"], intake.sensors, self._settings.rename),
                    *warnings.dated_ahead(ahead, bool(intake.in_ticks)),
                    *lost_from_files(
                        intake.readings + at.tally.carried, intake.reasons, at.tally.late, at.tally.merged
                    ),
                ],
                "behind": sorted(at.collator.apart),
            },
        )
        if self._settings.looks_back and "ticks" not in self._settings.emit:
            storage.remove(storage.join(self._out, "ticks"))
        return summary

    def _look_back(self) -> None:
        from pipelines.repair import repair  # which loads SciPy's solvers

        intake, earlier = self._intake, self._earlier
        repair(self._out, self._settings, earlier, in_ticks=bool(intake.in_ticks), is_wide=intake.is_wide)

    def _run_slice(self, number: int) -> None:
        self._tell(0)
        final = number == len(self._slices)
        snapshot = number if self._request.keep_snapshot or not final else None
        collated = self._collate(self._slices[number - 1], final, snapshot)
        if not self._at.owns_folder:  # as late as can be: a setting that does not fit the input shows by now
            folder.claim(self._out, {"identity": self._identity, "resume": self._at.resume})
            self._at.owns_folder = True
            self._write(self._intake.rejected(), 0)
        self._write(map(rejected_result, collated.rejects()), number)
        self._mine(collated, number)
        if snapshot is not None:
            self._seal(snapshot, collated.snapshot_entries)

    def _collate(self, part: Slice, final: bool, snapshot: int | None) -> Collated:
        collator = self._at.collator
        for batch in self._intake.spool.take(part):
            collator.add(batch)
        collated = collator.advance(min(part.until, self._end), final=final, snapshot=snapshot)
        self._at.tally.add(collated, collator.held)
        return collated

    def _mine(self, collated: Collated, number: int) -> None:
        ticks = sum(len(block.values) for block in collated.blocks)
        options = replace(
            self._settings.stage_options(),
            overview_stride=stride_for(ticks),
            dismissed=by_sensor(self._verdicts),
        )
        job = execution.Job(collated, self._at.snapshot, options, self._out, f"{number:06d}", self._tell)
        if self._beam and runners.runner_name(self._beam):
            execution.run_pipeline(job, self._beam)
        else:
            execution.run_lanes(job, self._settings.threads, self._request.fork)

    def _seal(self, number: int, key_states: int) -> None:
        at = self._at
        notes = {
            "tally": asdict(at.tally),
            "conventions": self._conventions.to_json(),
            "recalled": at.recalled,
        }
        if not snapshots.seal(self._out, number, key_states, at.collator.to_bytes(), notes):
            raise WavecrestError(
                f"the runner has ended, but not all its output is in {self._out}: "
                "give --out a place that this machine and the workers share"
            )
        at.snapshot = Snapshot.open(snapshots.folder_of(self._out, number))
        snapshots.prune(self._out, keep=1)

    def _tell(self, share: float) -> None:
        self._request.progress.mined((self._at.done + share) / len(self._slices))

    def _write(self, results: Iterable[Result], number: int) -> None:
        writer = FileWriter(self._out, f"{number:06d}")
        for result in results:
            writer.add(result)
        writer.flush()
