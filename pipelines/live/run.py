"""A live job: check it, start it on its runner, and follow it until it ends or is told to."""

import json
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam

from pipelines import folder
from pipelines.live.graph import build
from pipelines.live.job import Job
from pipelines.live.options import source_options
from pipelines.live.runner import Runner
from pipelines.live.start import check_offsets, find_start, take_folder
from pipelines.settings import Settings
from transforms import beam_patches, notes, snapshots, storage
from transforms.sources.kafka import stop_requested

Summary = dict[str, Any]
MOST_READERS = 32  # by default; each has a cost in every poll, however little it reads
WATCH_SECONDS = 0.5
OUTBOX_SECONDS = 150.0  # for the last snapshot's outboxes, which follow a last try at delivery


@dataclass(frozen=True, slots=True)
class LiveRequest:
    """How to run, apart from the topic and the settings."""

    resume: str | None = None
    overwrite: bool = False
    beam_arguments: Sequence[str] = ()
    watch: Callable[[Summary | None], None] = lambda _: None  # called twice a second once the job is launched
    should_stop: Callable[[], bool] = lambda: False
    config: str | None = None  # the file that the settings came from


@dataclass(frozen=True, slots=True)
class Outcome:
    state: str  # "stopped" or "ended", as in the summary; "detached" if it runs on; "checked" after a dry run
    summary: Summary | None = None
    counters: dict[str, int] = field(default_factory=dict)  # Beam's metrics, if the runner hands them back


def run_live(address: str, out: str, settings: Settings, request: LiveRequest | None = None) -> Outcome:
    """Mine a topic into `out`. Asked to stop, a job in this process takes a snapshot; any other runs on."""
    request, out = request or LiveRequest(), folder.locate(out)
    settings.check_streaming()
    source = source_options(address, settings)
    runner = Runner([*settings.beam_arguments(), *request.beam_arguments])
    start = replace(
        find_start(request.resume, source, settings), config=request.config and folder.locate(request.config)
    )
    partitions = 1
    if settings.kafka.check_at_launch and not runner.is_dry_run:
        partitions = source.topic.check()
        check_offsets(start, source, partitions)
    readers = settings.kafka.readers or (1 if runner.is_local else min(partitions, MOST_READERS))
    pipeline = beam.Pipeline(options=runner.options)
    build(pipeline, source, out, settings, start, readers, runner.is_local)
    if runner.is_dry_run:
        return _check_only(pipeline, runner.name)
    # A restored job goes on in its folder, where the one that it replaces may still be watched.
    with nullcontext() if runner.restores else folder.locked(out), beam_patches.without_state_cache():
        if not runner.restores:
            take_folder(out, start, request.overwrite)
        return _follow(pipeline, out, request, runner)


def _check_only(pipeline: beam.Pipeline, runner: str) -> Outcome:
    """Only Dataflow's runner knows --dry_run. Any other would start the job."""
    if "dataflow" in runner.lower():
        pipeline.run()
    else:
        pipeline.to_runner_api()
    return Outcome("checked")


def _follow(pipeline: beam.Pipeline, out: str, request: LiveRequest, runner: Runner) -> Outcome:
    stop_requested.clear()
    earlier, job = _read_summary(out), Job(pipeline, runner.is_local)
    while True:
        is_over = bool(wait([job.end], WATCH_SECONDS).done)
        summary = _read_summary(out)
        summary = None if summary == earlier else summary
        if is_over:
            counters = job.end.result()
            return Outcome(summary["state"] if summary else notes.STOPPED, summary, counters)
        request.watch(summary)
        # A job on Flink outlives its source, for the sake of checkpoints.
        if summary and summary["state"] != notes.RUNNING:
            _await_outboxes(out, summary, job)
            if job.cancel_after_grace():
                return Outcome(summary["state"], summary)
        if request.should_stop():
            if not runner.is_here:
                return Outcome("detached", summary)
            stop_requested.set()


def _await_outboxes(out: str, summary: Summary, job: Job) -> None:
    last, deadline = snapshots.folder_of(out, summary["snapshot"]), time.monotonic() + OUTBOX_SECONDS
    while snapshots.missing_outboxes(last) and time.monotonic() < deadline and not job.end.done():
        wait([job.end], WATCH_SECONDS)


def _read_summary(out: str) -> Summary | None:
    with suppress(OSError, ValueError):
        summary = json.loads(storage.read(storage.join(out, folder.SUMMARY)))
        return summary if isinstance(summary, dict) and "state" in summary else None
    return None
