"""Fetching one partition's messages. No Beam."""

import time
from collections import deque
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from state.errors import WavecrestError
from transforms.formats.messages import MessageReader

CHUNK = 5000  # messages fetched from librdkafka at a time
READ_SECONDS = 5.0  # for one batch, so that checkpoints get their turn


class Cursor:
    """A consumer of one partition, which keeps what it has fetched ahead from one batch to the next."""

    def __init__(self, consumer: Consumer, topic: str, partition: int) -> None:
        self.consumer, self.used_at = consumer, time.monotonic()
        self._place = (topic, partition)
        self._offset: int | None = None
        self._fetched: deque[Any] = deque()

    def read(self, reader: MessageReader, offset: int, stop: int, limit: int) -> int:
        """Feed `reader` with messages from `offset` up to `stop`, and give the offset that comes next.

        Raises `KafkaException` if it gets no further.
        """
        if offset != self._offset:
            self._fetched.clear()
            self.consumer.assign([TopicPartition(*self._place, offset)])
        self._offset = None  # if this call fails, the next one seeks
        first, fetched, deadline = offset, self._fetched, time.monotonic() + READ_SECONDS
        while offset < stop and reader.size() < limit:
            if not fetched:
                if time.monotonic() > deadline:
                    break
                fetched.extend(self.consumer.consume(min(CHUNK, stop - offset), timeout=0.2))
                if not fetched:  # the markers of transactions take up offsets, but are never handed over
                    offset = max(offset, self._position())
                continue
            message = fetched.popleft()
            if error := message.error():
                _raise_if_refused(error)
                if offset == first:
                    raise KafkaException(error)
                return offset
            place, value = message.offset(), message.value()
            if not reader.add_plain(value, place):
                reader.add(value, place, message.timestamp()[1])
            offset = place + 1
        self._offset = offset
        if offset == first:
            raise KafkaException("the broker has messages, but hands none over")
        return offset

    def _position(self) -> int:
        return self.consumer.position([TopicPartition(*self._place)])[0].offset


def _raise_if_refused(error: KafkaError) -> None:
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise WavecrestError(
            f"the broker refuses to hand over messages ({error.str()}): grant Read on the topic"
        )
