"""A live job: check it, start it on its runner, and follow it until it ends or is told to."""

import json
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines import folder, live_graph, live_options, live_start, runners
from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms import storage
from transforms.live import notes
from transforms.live.source import stop_requested

Summary = dict[str, Any]
MOST_READERS = 32  # by default; each has a cost in every poll, however little it reads
FLINK_CHECKPOINTS = "--checkpointing_interval=10000"  # without any, a failed job would start from nothing
WATCH_SECONDS = 0.5


@dataclass(frozen=True, slots=True)
class LiveRequest:
    """How to run, apart from the topic and the settings."""

    resume: str | None = None
    overwrite: bool = False
    beam_arguments: Sequence[str] = ()
    watch: Callable[[Summary | None], None] = lambda _: None  # called twice a second once the job is launched
    should_stop: Callable[[], bool] = lambda: False


@dataclass(frozen=True, slots=True)
class Outcome:
    state: str  # "stopped" or "ended", as in the summary; "detached" if it runs on; "checked" after a dry run
    summary: Summary | None = None
    counters: dict[str, int] = field(default_factory=dict)  # Beam's metrics, if the runner hands them back


def run_live(address: str, out: str, settings: Settings, request: LiveRequest | None = None) -> Outcome:
    """Mine a topic into `out`. Asked to stop, a job in this process takes a snapshot; any other runs on."""
    request, out = request or LiveRequest(), folder.locate(out)
    source = live_options.source_options(address, settings)
    options = _beam_options([*settings.beam_arguments(), *request.beam_arguments])
    flags = options.get_all_options(retain_unknown_options=True, drop_default=True)
    start = live_start.find_start(request.resume, source, settings)
    partitions = 1
    if settings.kafka.check_at_launch and not flags.get("dry_run"):
        partitions = source.topic.check()
        live_start.check_offsets(start, source, partitions)
    is_local = flags["runner"] in (runners.LOCAL_RUNNER, "DirectRunner")
    readers = settings.kafka.readers or (1 if is_local else min(partitions, MOST_READERS))
    pipeline = beam.Pipeline(options=options)
    live_graph.build(pipeline, source, out, settings, start, readers)
    if flags.get("dry_run"):
        return _check_only(pipeline, flags["runner"])
    # The runner's own state says where such a job goes on, and the one it replaces may still be watched.
    is_restored = bool(flags.get("savepoint_path") or flags.get("update"))
    with nullcontext() if is_restored else folder.locked(out), runners.without_state_cache():
        if not is_restored:
            live_start.take_folder(out, start, request.overwrite)
        return _follow(pipeline, out, request, is_local or _is_loopback(flags))


def _beam_options(arguments: list[str]) -> PipelineOptions:
    runner = runners.runner_name(runners.pipeline_options(arguments)) or runners.LOCAL_RUNNER
    if runner == "BundleBasedDirectRunner":
        raise WavecrestError(f"{runner} cannot read a topic: leave --runner out to run in this process")
    defaults = [FLINK_CHECKPOINTS] if "flink" in runner.lower() else []
    return PipelineOptions([f"--runner={runner}", "--streaming", *defaults, *arguments])


def _is_loopback(flags: dict[str, Any]) -> bool:
    """Whether a portable runner has the transforms run in this process."""
    runner = flags["runner"].lower()
    is_embedded = "flink" in runner and flags.get("flink_master", "[auto]").startswith("[")
    default = "LOOPBACK" if is_embedded or "prism" in runner else None
    return flags.get("environment_type", default) == "LOOPBACK"


def _check_only(pipeline: beam.Pipeline, runner: str) -> Outcome:
    """Only Dataflow's runner knows --dry_run. Any other would start the job."""
    if "dataflow" in runner.lower():
        pipeline.run()
    else:
        pipeline.to_runner_api()
    return Outcome("checked")


def _follow(pipeline: beam.Pipeline, out: str, request: LiveRequest, is_here: bool) -> Outcome:
    stop_requested.clear()
    earlier, job = _read_summary(out), _Job(pipeline)
    while True:
        is_over = bool(wait([job.end], WATCH_SECONDS).done)
        summary = _read_summary(out)
        summary = None if summary == earlier else summary
        if is_over:
            counters = job.end.result()
            return Outcome(summary["state"] if summary else notes.STOPPED, summary, counters)
        request.watch(summary)
        # A job on Flink outlives its source, for the sake of checkpoints.
        if summary and summary["state"] != notes.RUNNING and job.cancel_after_grace():
            return Outcome(summary["state"], summary)
        if request.should_stop():
            if not is_here:
                return Outcome("detached", summary)
            stop_requested.set()


class _Job:
    """Runs in a thread, which leaves the main one to take signals and does not keep the process alive."""

    GRACE = 10.0  # seconds for the last alerts to reach their receivers

    def __init__(self, pipeline: beam.Pipeline) -> None:
        self.end: Future[dict[str, int]] = Future()
        self._result: Any = None
        threading.Thread(target=self._run, args=[pipeline], daemon=True).start()

    def _run(self, pipeline: beam.Pipeline) -> None:
        try:
            with runners.plain_errors():
                self._result = pipeline.run()
                self._result.wait_until_finish()
            self.end.set_result(_counters(self._result))
        except BaseException as error:
            self.end.set_exception(error)

    def cancel_after_grace(self) -> bool:
        """False if the job ends by itself, as one in this process does."""
        if self._result is None or wait([self.end], self.GRACE).done:
            return False
        self._result.cancel()
        return True


def _counters(result: Any) -> dict[str, int]:
    found = result.metrics().query(MetricsFilter().with_namespace("wavecrest"))
    return {counter.key.metric.name: counter.result for counter in found["counters"]}


def _read_summary(out: str) -> Summary | None:
    with suppress(OSError, ValueError):
        summary = json.loads(storage.read(storage.join(out, folder.SUMMARY)))
        return summary if isinstance(summary, dict) and "state" in summary else None
    return None
