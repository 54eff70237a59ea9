"""The live job as a Beam pipeline. Runners find saved state by its labels, which must never change."""

from dataclasses import dataclass, field, replace

import apache_beam as beam

from pipelines.folder import locate
from pipelines.live.options import folder_options, receivers, schedule
from pipelines.live.updates import RuleWatcher
from pipelines.settings import Settings
from pipelines.verdicts import Verdicts, by_sensor
from transforms.elements import Result
from transforms.reorganize.folder import PlanWatcher
from transforms.sinks.delivery import DeliveryOptions
from transforms.sinks.live import KeepFolder
from transforms.sinks.notify import Notify
from transforms.sources.kafka import ReadTopic
from transforms.sources.options import Place, SourceOptions
from transforms.stream.chain import keyed, mine_stream, steps
from transforms.stream.pacer import PacerOptions
from transforms.stream.routing import Reporting
from transforms.stream.topic import PaceTopic


@dataclass(frozen=True, slots=True)
class Start:
    """What a job starts from: mostly what it takes over from an earlier one."""

    snapshot: str | None = None  # its folder
    places: tuple[Place, ...] = ()
    open_alerts: tuple[Result, ...] = ()
    first_kinds: dict[str, str] = field(default_factory=dict)  # of those alerts, by their ids
    verdicts: Verdicts = field(default_factory=dict)
    config: str | None = None  # the settings file, whose rules may change


def build(
    pipeline: beam.Pipeline,
    source: SourceOptions,
    out: str,
    settings: Settings,
    start: Start,
    readers: int,
    is_local: bool = False,
) -> None:
    """There is no Flatten, GroupByKey or side input, on which a local run would wait for ever."""
    every = settings.reorganize.check_every.total_seconds()
    plans = PlanWatcher(locate(settings.plan), every) if settings.plan else None
    sharding = settings.sharding(is_local)
    pacer = PaceTopic(PacerOptions(source.topic.name, sharding, schedule(settings), start.snapshot))
    reporting = Reporting(source.topic.name, settings.time_zone, plans)
    named, public_url = receivers(settings, source.topic), settings.live.public_url
    stages = replace(
        settings.stage_options(),
        early_alerts=True,
        dismissed=by_sensor(start.verdicts),
        updates=RuleWatcher(out, start.config, every),
    )
    batches = pipeline | "Topic" >> ReadTopic(replace(source, places=start.places), readers, sharding)
    results = mine_stream(
        batches | "Ticks/Pace" >> keyed(pacer), steps(sharding, stages, reporting, "Ticks/")
    )
    problems = results | "Files" >> KeepFolder(folder_options(out, settings, named))
    # Always there, so that receivers can come and go without a change to the graph.
    _ = results | "Notify" >> Notify(
        named, DeliveryOptions(out, start.snapshot, start.open_alerts, start.first_kinds, public_url)
    )
    # The keeper judges the job's health, and only a Flatten could bring its alerts to the same outboxes.
    to_same = {f"health_{name}": receiver for name, receiver in named.items()}
    _ = problems | "Health" >> Notify(to_same, DeliveryOptions(public_url=public_url))
