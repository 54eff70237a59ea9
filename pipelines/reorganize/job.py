"""Read recent history, run the batch on any runner, and publish the plan."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines import folder, runners
from pipelines.reorganize.inputs import gather
from pipelines.settings import Settings
from state.candidates.grouping import Room
from state.candidates.sketches import Effort
from state.errors import WavecrestError
from transforms import beam_patches, storage
from transforms.collate.cohort import Placement
from transforms.reorganize.drafts import Draft, assemble
from transforms.reorganize.folder import LOG, Warn, newest_plan, publish
from transforms.reorganize.history import LEAST_TICKS, History
from transforms.reorganize.plan import Plan
from transforms.reorganize.staging import Staged, stage
from transforms.reorganize.wiring import DraftPlan, read_draft

_WORK = ".work-"
# The settings are often a live job's. With these options, the batch would never end, or would replace it.
_LIVE_ONLY = {"streaming", "enable_streaming_engine", "checkpointing_interval", "number_of_execution_retries"}
_LIVE_ONLY |= {"savepoint_path", "update", "job_name", "create_from_snapshot"}
_LIVE_ONLY |= {"externalized_checkpoints_enabled", "retain_externalized_checkpoints_on_cancellation"}


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a reorganization did. docs/reorganize.md describes each field."""

    plan: str
    previous: str | None
    sensors: int
    groups: int
    guests: int
    predicted: int
    changed: int
    joined: int
    left: int
    unplanned: int
    unseated: int
    rejected: int
    error: float
    previous_error: float


def reorganize(
    inputs: Sequence[str],
    out: str,
    settings: Settings,
    beam_arguments: Sequence[str] = (),
    warn: Warn = LOG.warning,
) -> Outcome:
    """Write the next plan into the folder `out`."""
    options = batch_options(settings, beam_arguments)
    out, history = folder.locate(out), History(settings.reorganize.ticks)
    with folder.locked(out):
        previous, old = newest_plan(out, warn) or (None, Plan({}))
        rejected = gather(inputs, history, settings)
        _clear_work(out)
        work, seen = storage.join(out, _WORK + uuid.uuid4().hex), len(history.sensors)
        try:
            cohorts = _stage(history, old.placements, settings, work)
            del history  # the workers may be in this process, and need the memory
            drafts = _run(cohorts, settings, options)
        finally:
            storage.remove(work)
        plan = assemble(drafts, old.placements, settings.groups)
        path = publish(out, plan, settings.reorganize.keep)
    new, before = plan.placements, old.placements
    return Outcome(
        plan=path,
        previous=previous,
        sensors=len(new),
        groups=len({placement.group for placement in new.values()}),
        guests=sum(draft.guests for draft in drafts),
        predicted=sum(bool(placement.predictors) for placement in new.values()),
        changed=sum(new[name].predictors != before[name].predictors for name in new.keys() & before.keys()),
        joined=len(new.keys() - before.keys()),
        left=len(before.keys() - new.keys()),
        unplanned=seen - len(new),
        unseated=sum(draft.unseated for draft in drafts),
        rejected=rejected,
        error=round(sum(draft.error for draft in drafts) / sum(c.sensors for c in cohorts), 4),
        previous_error=round(sum(draft.old_error for draft in drafts) / sum(c.sensors for c in cohorts), 4),
    )


def batch_options(settings: Settings, arguments: Sequence[str]) -> PipelineOptions:
    kept = {name: value for name, value in settings.beam.items() if name not in _LIVE_ONLY}
    return runners.pipeline_options(
        [*settings.model_copy(update={"beam": kept}).beam_arguments(), *arguments]
    )


def _clear_work(out: str) -> None:
    """Remove what a killed batch left."""
    for name in storage.names(out, hidden=True):
        if name.startswith(_WORK):
            storage.remove(storage.join(out, name))


def _stage(history: History, old: Mapping[str, Placement], settings: Settings, work: str) -> list[Staged]:
    windows, options = history.windows(settings.reorganize.held_out), settings.collate_options()
    cohorts = [stage(w, old, options, storage.join(work, str(number))) for number, w in enumerate(windows)]
    if not cohorts:
        raise WavecrestError(
            f"there is nothing to plan: that takes two sensors with the same step and {LEAST_TICKS} "
            "recent ticks in common. Give more history; `wavecrest inspect` shows how a file was read"
        )
    return cohorts


def _run(cohorts: list[Staged], settings: Settings, options: PipelineOptions) -> list[Draft]:
    own = settings.reorganize
    room = Room(settings.group_size, settings.group_size if own.guests is None else own.guests)
    pipeline = beam.Pipeline(runners.runner_name(options) or runners.LOCAL_RUNNER, options)
    _ = pipeline | "Reorganize" >> DraftPlan(cohorts, Effort(rounds=own.rounds), room, settings.threads)
    with beam_patches.plain_errors():
        pipeline.run().wait_until_finish()
    try:
        return [read_draft(cohort) for cohort in cohorts]
    except FileNotFoundError:
        raise WavecrestError(
            "the runner has ended without a plan: give --out a place that this machine and the workers share"
        ) from None
