"""The main job over files: read everything, then collate and mine it in legs, with a snapshot after each."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pipelines import folder
from pipelines.files import warnings
from pipelines.files.intake import Intake
from pipelines.files.legs import Mining, Step, Work, legs_of
from pipelines.files.local import LocalWork
from pipelines.files.start import find_start, identity_of
from pipelines.files.summary import write_summary
from pipelines.losses import lost_from_files
from pipelines.settings import Settings
from pipelines.verdicts import by_sensor, read_verdicts, write_verdicts
from state.errors import WavecrestError
from state.overview import stride_for
from transforms import snapshots, storage
from transforms.elements import Result
from transforms.formats.conventions import Conventions
from transforms.formats.paths import find_files
from transforms.formats.readings import Readings
from transforms.sinks.files import FileWriter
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

    If the same run was cut short in that folder, it goes on from what it had finished.
    """
    out, request = folder.locate(out), request or Request()
    _names_a_runner([*settings.beam_arguments(), *request.beam_arguments])  # inputs may lie in a store
    files = [file for file in find_files(inputs) if not folder.contains(out, file.place)]
    if not files:
        raise WavecrestError(f"every input lies in the output at {out}: choose another --out")
    with folder.locked(out):
        run = _Run(out, settings, request, identity_of(files, settings))
        return run.run(lambda work: work.read_files(files))


def run_readings(
    batches: Iterable[Readings], out: str | Path, settings: Settings, request: Request | None = None
) -> dict[str, Any]:
    """As `run_files`, for readings from anywhere."""
    with folder.locked(out := folder.locate(out)):
        return _Run(out, settings, request or Request(), None).run(lambda work: work.read_batches(batches))


def _names_a_runner(arguments: Sequence[str]) -> bool:
    """Also checks Beam's options, and reaches stores by them from now on."""
    if not arguments:
        return False
    from pipelines import runners  # which loads Beam

    return runners.runner_name(runners.pipeline_options(arguments)) is not None


class _Run:
    def __init__(self, out: str, settings: Settings, request: Request, identity: str | None) -> None:
        self._out, self._settings, self._request, self._identity = out, settings, request, identity
        arguments = [*settings.beam_arguments(), *request.beam_arguments]
        self._is_local = not _names_a_runner(arguments)
        resume = folder.locate(request.resume) if request.resume else None
        at = self._at = find_start(out, settings, identity, resume, request.overwrite)
        self._earlier = at.resume and folder.of_resumed(at.resume)
        self._verdicts = read_verdicts(self._earlier, settings.rename) if self._earlier else {}
        scratch = None if storage.is_remote(out) else out
        self._intake = Intake(settings, scratch, request.progress.read)
        self._intake.conventions = Conventions.from_json(at.recalled)
        storage.remove(storage.join(out, folder.EXCHANGE))
        self._work: Work
        if self._is_local:
            self._work = LocalWork(self._intake, at.collator, settings, scratch, request.fork)
        else:
            from pipelines.files.spread import SpreadWork  # which loads Beam

            self._work = SpreadWork(self._intake, at.collator, settings, out, arguments)
        self._end = 0  # of the input, but for readings that are dated far ahead

    def run(self, read: Callable[[Work], None]) -> dict[str, Any]:
        at, intake, work, settings = self._at, self._intake, self._work, self._settings
        with closing(intake), closing(work), ExitStack() as stack:
            read(work)
            intake.check()
            if self._is_local and self._request.fork and not settings.independent:
                from pipelines.files.rehearsal import rehearsing  # the models load while the input is read

                stack.enter_context(rehearsing())
            census = intake.census
            intake.conventions.sensors, in_ticks = sorted(census.sensors), bool(census.in_ticks)
            if at.collator.in_ticks not in (None, in_ticks):
                raise WavecrestError(
                    f"of the input and the snapshot in {at.resume}, one counts time in ticks and the other "
                    "in timestamps: run without --resume"
                )
            known = at.recalled["sensors"]
            ahead = None if settings.read.keep_strays else census.timeline.ahead(in_ticks, work.sides, known)
            self._end = ahead.end if ahead else census.end
            at.slices = at.slices or census.slices(settings.slice_readings, self._end)
            sensors = len(census.sensors.union(known))
            if at.owns_folder:
                folder.roll_back(self._out, at.done, keep_lanes=self._is_local)
                self._write(intake.rejected(), 0)
            for leg in legs_of(at.slices, census.size, sensors, self._end, self._request.keep_snapshot):
                if leg := leg[max(at.done + 1 - leg[0].number, 0) :]:
                    self._run_leg(leg)
                    at.done = leg[-1].number
            storage.remove(storage.join(self._out, folder.WORK))
        write_verdicts(self._out, self._verdicts)
        if self._settings.looks_back:
            self._look_back()
        folder.add_empty_tables(self._out, in_ticks, "ticks" in self._settings.emit)
        inputs = [account.as_dict() for account in intake.accounts]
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
                    *work.warnings,
                    *warnings.renamed(known, census.sensors, self._settings.rename),
                    *warnings.dated_ahead(ahead, in_ticks),
                    *lost_from_files(
                        census.readings + at.tally.carried, intake.reasons, at.tally.late, at.tally.merged
                    ),
                ],
                "behind": sorted(work.collator().apart),
            },
        )
        if self._settings.looks_back and "ticks" not in self._settings.emit:
            storage.remove(storage.join(self._out, "ticks"))
        return summary

    def _look_back(self) -> None:
        from pipelines.repair import repair  # which loads SciPy's solvers

        census, earlier = self._intake.census, self._earlier
        repair(self._out, self._settings, earlier, in_ticks=bool(census.in_ticks), is_wide=census.is_wide)

    def _run_leg(self, leg: list[Step]) -> None:
        at, ticks, key_states = self._at, 0, 0

        def tell(share: float) -> None:
            self._request.progress.mined((at.done + share * len(leg)) / len(at.slices))

        tell(0)
        for step, outcome in zip(leg, self._work.collate(leg, self._end), strict=True):
            self._claim()  # as late as can be: a setting that does not fit the input shows by now
            self._write(outcome.rejected, step.number)
            at.tally.add(outcome)
            ticks, key_states = ticks + outcome.ticks, outcome.key_states
        options = replace(
            self._settings.stage_options(),
            overview_stride=stride_for(ticks),
            dismissed=by_sensor(self._verdicts),
        )
        self._work.mine(Mining(leg[-1].number, at.snapshot, options, self._out, tell))
        if leg[-1].snapshot is not None:
            self._seal(leg[-1].snapshot, key_states)
        storage.remove(storage.join(self._out, folder.WORK))

    def _claim(self) -> None:
        if not self._at.owns_folder:
            folder.claim(self._out, {"identity": self._identity, "resume": self._at.resume})
            self._at.owns_folder = True
            self._write(self._intake.rejected(), 0)

    def _seal(self, number: int, key_states: int) -> None:
        at = self._at
        notes = {
            "tally": asdict(at.tally),
            "conventions": self._intake.conventions.to_json(),
            "recalled": at.recalled,
            **({"slices": at.slices} if len(at.slices) > 1 else {}),
        }
        if not snapshots.seal(self._out, number, key_states, self._work.collator().to_bytes(), notes):
            raise WavecrestError(
                f"the runner has ended, but not all its output is in {self._out}: "
                "give --out a place that this machine and the workers share"
            )
        if number < len(at.slices):
            at.snapshot = Snapshot.open(snapshots.folder_of(self._out, number))
        snapshots.prune(self._out, keep=1)

    def _write(self, results: Iterable[Result], number: int) -> None:
        writer = FileWriter(self._out, folder.batch_name(number))
        for result in results:
            writer.add(result)
        writer.flush()
