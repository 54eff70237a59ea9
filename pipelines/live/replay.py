"""Readings from files into a topic, in the order of their times."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from confluent_kafka import KafkaException, Producer

from state.clock import SECOND
from state.errors import WavecrestError
from transforms.collate.rounds import select
from transforms.formats.outputs import json_time
from transforms.formats.readings import Readings
from transforms.topic import Topic

CHUNK = 10_000  # readings turned into Python objects at a time
GIVE_UP_SECONDS = 60


@dataclass(frozen=True, slots=True)
class Recording:
    """Readings by rising time."""

    sensors: list[str]
    codes: np.ndarray
    times: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, batches: Iterable[Readings]) -> "Recording":
        names: dict[str, int] = {}
        parts = []
        for batch in batches:
            if batch.in_ticks:
                raise WavecrestError(
                    f"{batch.source} counts in ticks, and a topic needs timestamps: add some"
                )
            codes = np.array([names.setdefault(sensor, len(names)) for sensor in batch.sensors], np.int32)
            batch = select(batch, ~np.isnan(batch.values))
            parts.append((codes[batch.codes[0]], batch.times[0], batch.values[0]))
        codes, times, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(times, kind="stable")
        return cls(list(names), codes[order], times[order], values[order])

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice) -> "Recording":
        return Recording(self.sensors, self.codes[part], self.times[part], self.values[part])

    def messages(self) -> Iterator[tuple[int, str, bytes]]:
        """Each reading's time, its sensor, and its flat JSON."""
        last, stamp = None, None
        for start in range(0, len(self), CHUNK):
            chunk = self[start : start + CHUNK]
            columns = (chunk.codes.tolist(), chunk.times.tolist(), chunk.values.tolist())
            for code, moment, value in zip(*columns, strict=True):
                if moment != last:
                    last, stamp = moment, json_time(moment, in_ticks=False)
                sensor = self.sensors[code]
                yield moment, sensor, orjson.dumps({"sensor": sensor, "time": stamp, "value": value})


def replay(
    recording: Recording, topic: Topic, speed: float | None = None, on_sent: Callable[[], Any] = lambda: None
) -> None:
    """Send each reading, keyed by its sensor, at `speed` times the pace at which it was taken."""
    errors: list[str] = []
    settings = {
        "on_delivery": lambda error, _: errors.append(error.str()),
        "delivery.report.only.error": True,
        "message.timeout.ms": GIVE_UP_SECONDS * 1000,
        "compression.type": "lz4",
    }
    producer, began = topic.producer(settings), time.monotonic()
    try:
        for moment, sensor, message in recording.messages():
            due = began + (moment - int(recording.times[0])) / SECOND / speed if speed else 0.0
            while due and (wait := due - time.monotonic()) > 0:
                producer.poll(min(wait, 0.2))
            _send(producer, topic.name, sensor, message)
            on_sent()
            if errors:
                break
        while producer.flush(0.2) and not errors:
            pass
    except KafkaException as error:
        errors.append(error.args[0].str())
    if errors:
        producer.purge()
        raise WavecrestError(f"{topic} did not take every reading ({errors[0]}): check the broker")


def _send(producer: Producer, topic: str, key: str, message: bytes) -> None:
    while True:
        try:
            return producer.produce(topic, message, key)
        except BufferError:
            producer.poll(0.05)
