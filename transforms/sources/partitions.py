"""Reading a topic's partitions from given offsets. No Beam."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from state.errors import WavecrestError
from transforms.collate.batches import UNREAD, Batch, Origin, Status
from transforms.formats.messages import MessageReader
from transforms.formats.readings import Readings, Rejected
from transforms.sources.options import SourceOptions
from transforms.sources.position import Position, reject_future

BATCH_READINGS = 250_000  # about 7 MB: fewer calls against the size of an element
SMALLEST_SHARE = 0.02
CHUNK = 5000  # messages fetched from librdkafka at a time
ASK_SECONDS = 2.0  # for the broker to answer; the job goes on without it and asks again
READ_SECONDS = 5.0  # for one batch, so that checkpoints get their turn
DISCOVERY_SECONDS = 3.0  # between counts of the partitions; well under the default lateness
UNUSED_SECONDS = 120.0  # after which a partition has evidently moved to another worker
_LOG = logging.getLogger("wavecrest.kafka")


class Cursor:
    """A consumer of one partition, which keeps what it has fetched ahead from one batch to the next."""

    def __init__(self, consumer: Consumer, topic: str, partition: int) -> None:
        self.consumer, self.used_at = consumer, time.monotonic()
        self._place = (topic, partition)
        self._offset: int | None = None
        self._fetched: deque[Any] = deque()

    def read(self, reader: MessageReader, offset: int, stop: int, limit: int) -> int:
        """Feed `reader` with messages from `offset` up to `stop`, and give the offset that comes next."""
        if offset != self._offset:
            self._fetched.clear()
            self.consumer.assign([TopicPartition(*self._place, offset)])
        self._offset = None  # if this call fails, the next one seeks
        fetched, deadline = self._fetched, time.monotonic() + READ_SECONDS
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
                _LOG.warning("Reading %s/%d failed and will be tried again: %s", *self._place, error.str())
                return offset
            place, value = message.offset(), message.value()
            if not reader.add_plain(value, place):
                reader.add(value, place, message.timestamp()[1])
            offset = place + 1
        self._offset = offset
        return offset

    def _position(self) -> int:
        return self.consumer.position([TopicPartition(*self._place)])[0].offset


class TopicReader:
    """Reads batches. Its questions go over a connection of their own, where no fetch keeps them waiting."""

    def __init__(self, options: SourceOptions) -> None:
        self._options, self._name = options, options.topic.name
        self._asker = options.topic.consumer(options.group)
        self._cursors: dict[int, Cursor] = {}  # those not in use
        self._lock = threading.Lock()
        self._count, self._counted_at, self._warned_at = 0, -DISCOVERY_SECONDS, -60.0

    def count_partitions(self) -> int:
        """As last heard from the broker; 0 until it has answered."""
        if time.monotonic() - self._counted_at >= DISCOVERY_SECONDS or not self._count:
            try:
                found = self._asker.list_topics(self._name, timeout=ASK_SECONDS).topics[self._name]
                self._count = max(self._count, len(found.partitions))
            except KafkaException as error:
                self._warn(error)
            self._counted_at = time.monotonic()
            self._asker.poll(0)  # empties its queue of events
            self._close_cursors(unused_for=UNUSED_SECONDS)
        return self._count

    def read(self, partition: int, position: Position, partitions: int, is_new: bool = False) -> Batch:
        """The next batch, past which `position` is moved. Without a broker, that is a heartbeat."""
        options, first, now = self._options, position.offset, time.time()
        reader = MessageReader(options.messages, f"{self._name}/{partition}")
        try:
            lost, caught_up = self._fill(reader, partition, position, is_new)
        except KafkaException as error:
            self._warn(error)
            lost, caught_up = [], None
            reader = MessageReader(options.messages, f"{self._name}/{partition}")
        readings = reject_future(reader.readings(), time.time(), options.timing)
        readings.rejected += lost
        position.observe(readings, now, bool(caught_up), options.timing)
        status = Status.BEHIND if caught_up is False else Status.CURRENT
        if caught_up and options.stop_at_end:
            status = Status.ENDED
        elif position.is_idle(options.timing):
            status = Status.IDLE
        reach = (position.progress(now, options.timing), position.latest, position.backlog)
        return Batch(readings, Origin(partition, partitions, first, position.offset, status, now, *reach))

    def commit(self, offsets: dict[int, int], wait: bool = False) -> None:
        """Tell the group, for the sake of lag dashboards. Nothing depends on it, so a failure is let pass."""
        places = [TopicPartition(self._name, *place) for place in offsets.items() if place[1] != UNREAD]
        with suppress(KafkaException, RuntimeError):
            if places:
                self._asker.commit(offsets=places, asynchronous=not wait)  # type: ignore[call-overload]

    def offset_at(self, partition: int, moment: int) -> int:
        """Of the first message whose own timestamp is not before `moment`, in microseconds."""
        asked = TopicPartition(self._name, partition, max(moment // 1000, 0))
        offset = self._asker.offsets_for_times([asked], timeout=ASK_SECONDS)[0].offset
        return offset if offset >= 0 else self.bounds(partition)[1]

    def bounds(self, partition: int) -> tuple[int, int]:
        """The first offset that the broker still has, and the one that the next message will get."""
        found = self._asker.get_watermark_offsets(TopicPartition(self._name, partition), timeout=ASK_SECONDS)
        if not found or min(found) < 0:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return found

    def close(self) -> None:
        self._close_cursors(unused_for=0)
        self._asker.close()

    def _fill(
        self, reader: MessageReader, partition: int, position: Position, is_new: bool
    ) -> tuple[list[Rejected], bool]:
        """Gives a note of messages that expired unread, and whether the end was reached."""
        (low, high), offset, lost = self.bounds(partition), position.offset, []
        if offset == UNREAD:
            offset = low if is_new else max(low, self._first_offset(partition, low, high))
        if offset > high:
            raise KafkaException(f"partition {partition} ends at {high}, before the job's offset {offset}")
        if offset < low:
            reason = f"the broker deleted the {low - offset} messages from here on before they were read"
            lost, offset = [Rejected(f"{self._name}/{partition}", offset, reason, "")], low
        if self._options.stop_at_end:
            high = position.end = high if position.end is None else position.end
        if position.offset == UNREAD and high - offset > CHUNK:
            position.share = self._share(high - low)
        if offset < high:
            cursor = self._take_cursor(partition)
            try:
                offset = cursor.read(reader, offset, high, round(BATCH_READINGS * position.share))
            finally:
                self._return_cursor(partition, cursor)
        position.offset, position.backlog = offset, max(high - offset, 0)
        if offset >= high:
            position.share = 1.0
        return lost, offset >= high

    def _first_offset(self, partition: int, low: int, high: int) -> int:
        start = self._options.start
        if start == "committed":
            return self._asker.committed([TopicPartition(self._name, partition)], ASK_SECONDS)[0].offset
        if isinstance(start, int):
            return self.offset_at(partition, start)
        return high if start == "latest" else low

    def _share(self, size: int) -> float:
        sizes = [high - low for low, high in map(self.bounds, range(self._count))]
        return max(size / max([size, *sizes]), SMALLEST_SHARE)

    def _take_cursor(self, partition: int) -> Cursor:
        with self._lock:
            cursor = self._cursors.pop(partition, None)
        return cursor or Cursor(self._options.topic.consumer(self._options.group), self._name, partition)

    def _return_cursor(self, partition: int, cursor: Cursor) -> None:
        cursor.used_at = time.monotonic()
        with self._lock:
            if self._cursors.setdefault(partition, cursor) is not cursor:
                cursor.consumer.close()

    def _close_cursors(self, unused_for: float) -> None:
        with self._lock:
            for partition, cursor in list(self._cursors.items()):
                if time.monotonic() - cursor.used_at >= unused_for:
                    self._cursors.pop(partition).consumer.close()

    def _warn(self, error: KafkaException) -> None:
        cause = error.args[0]
        if time.monotonic() - self._warned_at >= 60:
            self._warned_at = time.monotonic()
            text = cause.str() if isinstance(cause, KafkaError) else cause
            _LOG.warning("%s cannot be read just now (%s). Trying on.", self._options.topic, text)


def _raise_if_refused(error: KafkaError) -> None:
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise WavecrestError(
            f"the broker refuses to hand over messages ({error.str()}): grant Read on the topic"
        )


@cache
def shared_reader(options: SourceOptions) -> TopicReader:
    """One for each process. Beam makes a new DoFn for every bundle that waits for a checkpoint."""
    return TopicReader(options)


def read_range(options: SourceOptions) -> Iterator[Readings]:
    """The topic from `options.start` to its present end, outside any pipeline. Partitions take turns."""
    count = options.topic.check()
    with closing(TopicReader(options)) as reader:
        reader.count_partitions()
        positions, heard_at = {partition: Position() for partition in range(count)}, time.monotonic()
        while positions:
            for partition, position in list(positions.items()):
                before, batch = position.offset, reader.read(partition, position, count)
                if position.caught_up_at is not None:
                    del positions[partition]
                if position.offset != before:
                    heard_at = time.monotonic()
                    yield batch.readings
                elif time.monotonic() - heard_at > 60:
                    raise WavecrestError(
                        f"{options.topic} stopped answering: check the broker, then try again"
                    )
