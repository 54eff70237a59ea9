"""From the settings to the plain values that the live transforms take."""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

from pipelines.settings import Settings
from pipelines.settings.live import Hidden, ReceiverSettings
from state.clock import SECOND
from state.errors import WavecrestError
from transforms.formats.messages import MessageOptions
from transforms.secrets import Secret, reveal
from transforms.sinks.keeper import FolderOptions
from transforms.sinks.receivers import Alertmanager, AlertTopic, Endpoint, Receiver, Webhook
from transforms.sources.options import SourceOptions, Timing
from transforms.stream.pacer import Schedule
from transforms.topic import Topic

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"([!-~][ -~]*)?")


def topic_at(address: str, settings: Settings) -> Topic:
    return Topic.at(address, _pairs(settings.kafka.client))


def source_options(address: str, settings: Settings) -> SourceOptions:
    kafka, live, read = settings.kafka, settings.live, settings.read
    durations = (live.allowed_lateness, live.max_ahead, live.idle_after)
    return SourceOptions(
        topic_at(address, settings),
        MessageOptions(**settings.messages.model_dump(), ignore=read.ignore, bad_quality=read.bad_quality),
        Timing(*(duration.total_seconds() for duration in durations)),
        group=kafka.group,
        start=kafka.start if isinstance(kafka.start, str) else round(kafka.start.timestamp() * SECOND),
        stop_at_end=kafka.stop_at_end,
        poll_every=kafka.poll_every.total_seconds(),
    )


def schedule(settings: Settings) -> Schedule:
    live = settings.live
    return Schedule(
        idle_after=live.idle_after.total_seconds(),
        pace=1.6 * settings.kafka.poll_every.total_seconds(),
        snapshot_every=live.snapshot_every.total_seconds(),
    )


def receivers(settings: Settings, source: Topic) -> dict[str, Receiver]:
    """Checked as far as they can be without a connection: a receiver may be down when the job starts.

    Their state is kept by their names, each of which outlasts the adding of receivers of other kinds.
    """
    named: dict[str, Receiver] = {}
    for place, entry in enumerate(settings.notify):
        receiver = _receiver(entry, f"notify[{place}]", settings, source)
        named[f"{receiver.kind}_{sum(other.kind == receiver.kind for other in named.values()) + 1}"] = (
            receiver
        )
    return named


def folder_options(out: str, settings: Settings, receivers: Iterable[str]) -> FolderOptions:
    live = settings.live
    return FolderOptions(
        out,
        flush_every=live.flush_every.total_seconds(),
        keep_snapshots=live.keep_snapshots,
        keep_for=live.keep_for.total_seconds() if live.keep_for else None,
        unwell_after=live.unwell_after.total_seconds(),
        receivers=tuple(receivers),
    )


def _receiver(entry: ReceiverSettings, name: str, settings: Settings, source: Topic) -> Receiver:
    timeout = entry.timeout.total_seconds()
    if entry.kafka is not None:
        topic = Topic.at(entry.kafka, _pairs(entry.client or {}))
        if topic.servers == source.servers:  # the source's login goes to no other broker
            if topic.name == source.name:
                raise WavecrestError(f"`{name}` is the topic that is read: give alerts a topic of their own")
            topic = topic if entry.client is not None else topic_at(entry.kafka, settings)
        topic.producer()
        return AlertTopic(topic, timeout)
    endpoint = Endpoint(_plain(entry.alertmanager or entry.webhook or ""), _pairs(entry.headers), timeout)
    _check_endpoint(endpoint, name)
    if entry.alertmanager is None:
        return Webhook(endpoint)
    return Alertmanager(endpoint, tuple(entry.labels.items()), entry.hold.total_seconds())


def _check_endpoint(endpoint: Endpoint, name: str) -> None:
    """No message quotes a value, since any may be a secret."""
    url = reveal(endpoint.url)
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise WavecrestError(f"`{name}` is not a URL: write it as http://HOST:PORT/PATH or https://...")
    if parts.password and isinstance(endpoint.url, str):
        raise WavecrestError(f"the URL of `{name}` holds a password: write {{env: NAME}} or {{file: PATH}}")
    for header, value in endpoint.headers:
        if not (_HEADER_NAME.fullmatch(header) and _HEADER_VALUE.fullmatch(reveal(value))):
            raise WavecrestError(f"the header {header!r} of `{name}` cannot be sent: use one line of ASCII")


def _plain(value: str | Hidden) -> str | Secret:
    return value if isinstance(value, str) else Secret(value.env, value.file)


def _pairs(values: Mapping[str, str | Hidden]) -> tuple[tuple[str, str | Secret], ...]:
    return tuple((name, _plain(value)) for name, value in values.items())
