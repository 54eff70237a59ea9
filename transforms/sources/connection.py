"""One process's clients for a topic, and what they can ask of its brokers. No Beam."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import OffsetSpec

from state.errors import WavecrestError
from transforms.sources.cursor import Cursor
from transforms.topic import Topic, refused_login

ASK_SECONDS = 2.0  # for the broker to answer; the job goes on without it and asks again


class Bounds(NamedTuple):
    low: int  # the first offset that the broker still has
    stable: int  # where the oldest open transaction begins, or else `high`. Nothing is handed over from here
    high: int  # the offset that the next message will get


class Connection:
    """Its questions go over clients of their own, where no fetch keeps them waiting.

    Each method raises `KafkaException` if the broker does not answer. Secrets are read as a client is made.
    """

    def __init__(self, topic: Topic, group: str) -> None:
        self._topic, self._name, self._group = topic, topic.name, group
        self._errors: deque[KafkaError] = deque(maxlen=16)
        self._asker = topic.consumer(group, self._errors.append)
        self._admin = topic.admin(self._errors.append)
        self._cursors: dict[int, Cursor] = {}  # those not in use
        self._lock = threading.Lock()

    def describe(self) -> tuple[int, str | None]:
        """The number of partitions, and the topic's id if the broker tells it."""
        self._hear()
        cluster = self._asker.list_topics(self._name, timeout=ASK_SECONDS)
        if (found := cluster.topics[self._name]).error:
            raise KafkaException(found.error)
        # librdkafka asks for the id only through a controller, and some brokers name none.
        return len(found.partitions), self.topic_id() if cluster.controller_id in cluster.brokers else None

    def topic_id(self) -> str | None:
        """A topic that is made again gets a new one. Before Kafka 2.8 there is none."""
        asked = self._admin.describe_topics(TopicCollection([self._name]), request_timeout=ASK_SECONDS)
        found = asked[self._name].result().topic_id
        return str(found) if found and found.get_most_significant_bits() else None

    def bounds(self, partition: int) -> Bounds:
        """The end is asked for first, so that a message that comes between does not pass for uncommitted."""
        place, level = TopicPartition(self._name, partition), IsolationLevel.READ_UNCOMMITTED
        (asked,) = self._admin.list_offsets(
            {place: OffsetSpec.latest()}, isolation_level=level, request_timeout=ASK_SECONDS
        ).values()
        high, found = asked.result().offset, self._asker.get_watermark_offsets(place, timeout=ASK_SECONDS)
        if not found or min(high, *found) < 0:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return Bounds(*found, max(high, found[1]))

    def offset_at(self, partition: int, moment: int) -> int:
        """Of the first message whose own timestamp is not before `moment`, in microseconds."""
        asked = TopicPartition(self._name, partition, max(moment // 1000, 0))
        offset = self._asker.offsets_for_times([asked], timeout=ASK_SECONDS)[0].offset
        return offset if offset >= 0 else self.bounds(partition).stable

    def committed(self, partition: int) -> int:
        return self._asker.committed([TopicPartition(self._name, partition)], ASK_SECONDS)[0].offset

    def commit(self, offsets: dict[int, int], wait: bool) -> None:
        places = [TopicPartition(self._name, *place) for place in offsets.items()]
        self._asker.commit(offsets=places, asynchronous=not wait)  # type: ignore[call-overload]

    def refused_login(self) -> str | None:
        """Why the broker has turned a client away since the last call, if it has."""
        self._hear()
        with self._lock:
            return refused_login([self._errors.popleft() for _ in range(len(self._errors))])

    def take_cursor(self, partition: int) -> Cursor:
        with self._lock:
            cursor = self._cursors.pop(partition, None)
        try:
            return cursor or Cursor(
                self._topic.consumer(self._group, self._errors.append), self._name, partition
            )
        except WavecrestError as error:  # a secret is missing, perhaps while it is being replaced
            raise KafkaException(str(error)) from None

    def return_cursor(self, partition: int, cursor: Cursor) -> None:
        cursor.used_at = time.monotonic()
        with self._lock:
            if self._cursors.setdefault(partition, cursor) is not cursor:
                cursor.consumer.close()

    def close_cursors(self, unused_for: float = 0.0) -> None:
        with self._lock:
            for partition, cursor in list(self._cursors.items()):
                if time.monotonic() - cursor.used_at >= unused_for:
                    self._cursors.pop(partition).consumer.close()

    def close(self) -> None:
        self.close_cursors()
        self._asker.close()
        self._admin.__exit__(None, None, None)  # it has no `close`

    def _hear(self) -> None:
        """Empty the clients' queues of events, which delivers their errors."""
        self._asker.poll(0)
        self._admin.poll(0)


class Connections:
    """The current connection. One that is replaced is closed as soon as no thread can be using it."""

    def __init__(self, topic: Topic, group: str) -> None:
        self._topic, self._group = topic, group
        self.current = Connection(topic, group)
        self._replaced: list[Connection] = []
        self._users, self._lock = 0, threading.Lock()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                # Closing waits for commits that the broker will not take, and the job must not wait with it.
                while self._replaced and not self._users:
                    threading.Thread(target=self._replaced.pop().close, daemon=False).start()

    def replace(self) -> None:
        """Call it within `in_use`."""
        new = Connection(self._topic, self._group)
        with self._lock:
            self._replaced.append(self.current)
            self.current = new

    def close(self) -> None:
        """Does nothing while it is in use, as by a job that its process abandons."""
        with self._lock:
            if not self._users:
                self._users += 1  # for good, so that it is closed only once
                self.current.close()
