"""Who is told of alerts: a Kafka topic, Alertmanager or a webhook. No Beam."""

import atexit
import json
import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from enum import Enum, auto
from functools import cache
from typing import Any, ClassVar, Protocol

import requests
from confluent_kafka import KafkaError, KafkaException, Producer

from state.clock import SECOND
from transforms.formats.outputs import json_time
from transforms.secrets import Secret, reveal
from transforms.topic import Topic, refused_login

Record = dict[str, Any]  # an alert, as in the files
TIMEOUT = 10.0  # seconds for one request, during which a local job does nothing else
LONGEST_WAIT = 3600.0  # seconds that a receiver can ask for
REFRESH = 60.0  # seconds between reminders to Alertmanager, as from Prometheus
LAPSE = 4 * REFRESH  # after which Alertmanager resolves an alert that it has not been reminded of
_ANNOTATIONS = ("kind", "start", "end", "outcome", "score", "value", "expected", "incident")

# At its lower levels urllib3 logs each URL, and a webhook's URL is often its password.
logging.getLogger("urllib3").setLevel(logging.ERROR)


class Failure(Enum):
    DOWN = auto()  # the same request may work later
    TOO_SLOW = auto()  # it was sent, and no answer came in time
    TOO_LARGE = auto()
    REFUSED = auto()  # these very records are


_FAILURES = {400: Failure.REFUSED, 413: Failure.TOO_LARGE, 422: Failure.REFUSED}


class UndeliveredError(Exception):
    """The cause is free of addresses and secrets, so it can be logged."""

    def __init__(self, cause: str, failure: Failure = Failure.DOWN, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.failure, self.retry_after = failure, retry_after


class Receiver(Protocol):
    kind: ClassVar[str]

    @property
    def hold(self) -> float | None:
        """For a receiver that keeps track of what fires: the least time for which an alert does."""

    def send(self, records: Sequence[Record], now: float) -> None:
        """Deliver all of them, or raise `UndeliveredError`."""


@dataclass(frozen=True, slots=True)
class Endpoint:
    url: str | Secret
    headers: tuple[tuple[str, str | Secret], ...] = ()
    timeout: float = TIMEOUT

    def post(self, body: Any, path: str = "") -> None:
        url = reveal(self.url)
        url = url.rstrip("/").removesuffix(path) + path if path else url
        headers = {name: reveal(value) for name, value in self.headers}
        try:
            # A redirect would turn the POST into a GET, or take the headers to another host.
            with requests.post(
                url, json=body, headers=headers, timeout=self.timeout, allow_redirects=False, stream=True
            ) as response:
                status, wait = response.status_code, response.headers.get("Retry-After", "")
        except requests.ReadTimeout:
            raise UndeliveredError(
                f"no answer within the `timeout` of {self.timeout:g} s", Failure.TOO_SLOW
            ) from None
        except (OSError, ValueError) as error:  # its text quotes the URL or the header
            raise UndeliveredError(type(error).__name__) from None
        if status >= 300:
            raise UndeliveredError(
                f"HTTP status {status}", _FAILURES.get(status, Failure.DOWN), _seconds(wait)
            )


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date. Anything else counts as no wish."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, LONGEST_WAIT) if seconds > 0 else 0.0


@dataclass(frozen=True, slots=True)
class Webhook:
    """Gets `{"alerts": [...]}`."""

    endpoint: Endpoint
    kind: ClassVar[str] = "webhook"
    hold: ClassVar[None] = None

    def send(self, records: Sequence[Record], now: float) -> None:
        self.endpoint.post({"alerts": list(records)})


@dataclass(frozen=True, slots=True)
class Alertmanager:
    """Its API v2. Each record also has the `first_kind` of its alert."""

    endpoint: Endpoint
    labels: tuple[tuple[str, str], ...] = ()
    hold: float = 60.0
    kind: ClassVar[str] = "alertmanager"

    def send(self, records: Sequence[Record], now: float) -> None:
        self.endpoint.post([self._alert(record, now) for record in records], "/api/v2/alerts")

    def _alert(self, record: Record, now: float) -> dict[str, Any]:
        """The labels are the alert's identity there, so they hold only what no revision changes."""
        labels = {"alertname": "Wavecrest", **dict(self.labels)}
        labels |= {"sensor": record["sensor"], "kind": record["first_kind"], "id": record["id"]}
        notes = {name: str(record[name]) for name in _ANNOTATIONS if record.get(name) is not None}
        # A second back, so that an end counts at once even if Alertmanager's clock is a little behind.
        ends_at = _moment(now + LAPSE if record["end"] is None else now - 1)
        return {
            "labels": labels,
            "annotations": {"summary": record["message"], **notes},
            "startsAt": min(record["start"], _moment(now - 2)),
            "endsAt": ends_at,
            **({"generatorURL": record["url"]} if "url" in record else {}),
        }


@dataclass(frozen=True, slots=True)
class AlertTopic:
    """Gets a message for each record, keyed by the alert's id, so a compacted topic keeps the last."""

    topic: Topic
    timeout: float = TIMEOUT
    kind: ClassVar[str] = "kafka"
    hold: ClassVar[None] = None

    def send(self, records: Sequence[Record], now: float) -> None:
        (producer, troubles), errors = _producer(self.topic), []

        def note(error: Any, _: Any) -> None:
            if error:
                errors.append(error.str())

        try:
            for record in records:
                producer.produce(self.topic.name, json.dumps(record), record["id"], on_delivery=note)
            if producer.flush(self.timeout):
                errors.append("the broker did not answer")
                producer.purge()
                producer.poll(0)
        except (KafkaException, BufferError) as error:
            errors.append(str(error))
        if errors:
            _producer.cache_clear()  # a new producer reads the secrets again, and has had no fatal error
            raise UndeliveredError(refused_login(troubles) or errors[0])


@cache
def _producer(topic: Topic) -> tuple[Producer, deque[KafkaError]]:
    """With the last errors of its connections."""
    troubles: deque[KafkaError] = deque(maxlen=16)
    return topic.producer(on_error=troubles.append), troubles


atexit.register(_producer.cache_clear)  # or its threads may still use OpenSSL while that is unloaded


def _moment(seconds: float) -> str:
    return str(json_time(int(seconds) * SECOND, in_ticks=False))
