"""Reading a topic's partitions from given offsets. No Beam."""

import atexit
import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache

from confluent_kafka import KafkaError, KafkaException

from state.errors import WavecrestError
from transforms.collate.batches import UNREAD, Batch, Origin, Status
from transforms.collate.parts import reject_future
from transforms.formats.messages import MessageReader
from transforms.formats.readings import Readings, Rejected
from transforms.sources.connection import Bounds, Connection, Connections
from transforms.sources.cursor import CHUNK
from transforms.sources.options import SourceOptions
from transforms.sources.position import Position

BATCH_READINGS = 250_000  # about 7 MB: fewer calls against the size of an element
SMALLEST_SHARE = 0.02
DISCOVERY_SECONDS = 3.0  # between counts of the partitions; well under the default lateness
UNUSED_SECONDS = 120.0  # after which a partition has evidently moved to another worker
LOGIN_SECONDS = 15.0  # for which a refused login counts as the cause of failures, which only time out
_LOG = logging.getLogger("wavecrest.kafka")


class _ResetError(Exception):
    """The partition no longer holds what the job has read from it."""

    def __init__(self, what: str, offset: int, topic_id: str | None) -> None:
        super().__init__(what)
        self.offset, self.topic_id = offset, topic_id


class TopicReader:
    """Reads batches, from any number of threads."""

    def __init__(self, options: SourceOptions) -> None:
        self._options, self._name = options, options.topic.name
        self._connections = Connections(options.topic, options.group)
        self._topic_id: str | None = None
        self._count, self._counted_at, self._warned_at = 0, -math.inf, -math.inf
        self._refusal, self._refused_at = "", -math.inf

    @property
    def _connection(self) -> Connection:
        return self._connections.current

    def count_partitions(self) -> int:
        """As last heard from the broker; 0 until it has answered."""
        if time.monotonic() - self._counted_at >= DISCOVERY_SECONDS or not self._count:
            with self._connections.in_use():
                try:
                    self._describe()
                except KafkaException as error:
                    self._explain(error)
                self._counted_at = time.monotonic()
                self._connection.close_cursors(unused_for=UNUSED_SECONDS)
        return self._count

    def read(self, partition: int, position: Position, partitions: int, is_new: bool = False) -> Batch:
        """The next batch, past which `position` is moved. Without a broker, that is a heartbeat."""
        with self._connections.in_use():
            return self._read(partition, position, partitions, is_new)

    def _read(self, partition: int, position: Position, partitions: int, is_new: bool) -> Batch:
        options, first, epoch, now = self._options, position.offset, position.epoch, time.time()
        reader, status, problem = self._messages(partition), Status.CURRENT, None
        try:
            lost = self._fill(reader, partition, position, is_new)
        except KafkaException as error:
            reader, lost, caught_up, problem = self._messages(partition), [], False, self._explain(error)
        except _ResetError as reset:
            reader, lost, caught_up = (
                self._messages(partition),
                [self._reset(partition, position, reset)],
                False,
            )
        else:
            caught_up = not position.backlog
            if position.backlog > position.uncommitted:
                status = Status.BEHIND
            elif position.uncommitted and position.offset == first:
                problem = f"a producer's transaction is open at offset {first}"
        readings = reject_future(reader.readings(), time.time(), options.timing.max_ahead)
        readings.rejected += lost
        position.observe(readings, now, caught_up, options.timing)
        if caught_up and options.stop_at_end:
            status = Status.ENDED
        elif position.is_idle(options.timing):
            status = Status.IDLE
        origin = Origin(
            partition,
            partitions,
            first,
            position.offset,
            status,
            read_at=now,
            progress=position.progress(now, options.timing),
            latest=position.latest,
            backlog=position.backlog,
            problem=problem,
            topic_id=position.topic_id,
            epoch=epoch,
            is_reset=position.epoch > epoch,
        )
        return Batch(readings, origin)

    def commit(self, offsets: dict[int, int], wait: bool = False) -> None:
        """Tell the group, for the sake of lag dashboards. Nothing depends on it, so a failure is let pass."""
        with self._connections.in_use(), suppress(KafkaException, RuntimeError):
            if known := {partition: offset for partition, offset in offsets.items() if offset != UNREAD}:
                self._connection.commit(known, wait)

    def close(self) -> None:
        self._connections.close()

    def _messages(self, partition: int) -> MessageReader:
        return MessageReader(self._options.messages, f"{self._name}/{partition}")

    def _describe(self) -> None:
        count, topic_id = self._connection.describe()
        if _differ(topic_id, self._topic_id):  # what the clients know and have fetched is of the old topic
            self._count = 0
            self._reconnect()
        self._count, self._topic_id = max(self._count, count), topic_id or self._topic_id

    def _fill(
        self, reader: MessageReader, partition: int, position: Position, is_new: bool
    ) -> list[Rejected]:
        """Gives a note of messages that expired unread."""
        if not self._count or _differ(position.topic_id, self._topic_id):
            self._describe()
            _check_same_topic(position, self._topic_id)
        position.topic_id = position.topic_id or self._topic_id
        (low, stable, high), offset, lost = self._bounds(partition, position), position.offset, []
        if offset == UNREAD:
            offset = low if is_new else max(low, self._first_offset(partition, low, stable))
        if offset < low:
            reason = f"the broker deleted the {low - offset} messages from here on before they were read"
            lost, offset = [Rejected(f"{self._name}/{partition}", offset, reason, "")], low
        if self._options.stop_at_end:
            stable = high = position.end = stable if position.end is None else position.end
        if position.offset == UNREAD and stable - offset > CHUNK:
            position.share = self._share(stable - low)
        if offset < stable:
            offset = self._fetch(reader, partition, position, range(offset, stable))
        position.offset, position.backlog = offset, max(high - offset, 0)
        position.uncommitted = max(high - max(stable, offset), 0)
        if offset >= stable:
            position.share = 1.0
        return lost

    def _bounds(self, partition: int, position: Position) -> Bounds:
        if partition >= self._count and position.offset == 0:  # the topic was made again with fewer
            return Bounds(0, 0, 0)
        bounds = self._connection.bounds(partition)
        if position.offset > bounds.high:
            self._describe()
            _check_same_topic(position, self._topic_id)
            # A topic with no id may well be another one. The same one has lost its end, with a leader.
            offset = bounds.stable if position.topic_id and self._topic_id else 0
            raise _ResetError(f"the partition now ends at {bounds.high}", offset, self._topic_id)
        return bounds

    def _fetch(self, reader: MessageReader, partition: int, position: Position, offsets: range) -> int:
        connection = self._connection
        cursor = connection.take_cursor(partition)
        try:
            offset = cursor.read(reader, offsets.start, offsets.stop, round(BATCH_READINGS * position.share))
        finally:
            connection.return_cursor(partition, cursor)
        # A new topic may have passed the job's offset since the last look, and only its id tells.
        if position.topic_id and self._topic_id:
            _check_same_topic(position, connection.topic_id())
        return offset

    def _first_offset(self, partition: int, low: int, end: int) -> int:
        start = self._options.start
        if start == "committed":
            committed = self._connection.committed(partition)
            return committed if committed <= self._connection.bounds(partition).high else low
        if isinstance(start, int):
            return self._connection.offset_at(partition, start)
        return end if start == "latest" else low

    def _share(self, size: int) -> float:
        sizes = [end - low for low, end, _ in map(self._connection.bounds, range(self._count))]
        return max(size / max([size, *sizes]), SMALLEST_SHARE)

    def _reset(self, partition: int, position: Position, reset: _ResetError) -> Rejected:
        reason = f"{reset}, so any messages from here on are lost. Reading goes on at offset {reset.offset}"
        record = Rejected(f"{self._name}/{partition}", position.offset, reason, "")
        _LOG.warning("At offset %d of %s, %s.", record.place, record.source, reason)
        position.reset(reset.offset, reset.topic_id)
        self._connection.close_cursors()
        return record

    def _explain(self, error: KafkaException) -> str:
        """The cause of a failure. After a refused login, the secrets and certificates are read again."""
        if refusal := self._connection.refused_login():
            if time.monotonic() - self._refused_at >= LOGIN_SECONDS:
                self._warned_at = -math.inf
            self._refusal, self._refused_at = refusal, time.monotonic()
            self._reconnect()
        if time.monotonic() - self._refused_at < LOGIN_SECONDS:
            cause = self._refusal
        else:
            cause = error.args[0].str() if isinstance(error.args[0], KafkaError) else str(error.args[0])
        if time.monotonic() - self._warned_at >= 60:
            self._warned_at = time.monotonic()
            _LOG.warning("%s cannot be read just now (%s). Trying on.", self._options.topic, cause)
        return cause

    def _reconnect(self) -> None:
        try:
            self._connections.replace()
        except WavecrestError as error:  # a secret is missing, perhaps while it is being replaced
            self._refusal, self._refused_at = str(error), time.monotonic()
            self._connection.close_cursors()


def _differ(one: str | None, other: str | None) -> bool:
    return None not in (one, other) and one != other


def _check_same_topic(position: Position, topic_id: str | None) -> None:
    if _differ(position.topic_id, topic_id):
        raise _ResetError("the topic was deleted and made again", 0, topic_id)


@cache
def shared_reader(options: SourceOptions) -> TopicReader:
    """One for each process. Beam makes a new DoFn for every bundle that waits for a checkpoint."""
    reader = TopicReader(options)
    atexit.register(reader.close)  # or its threads may still use OpenSSL while that is unloaded, and crash
    return reader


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
                    cause = batch.origin.problem
                    raise WavecrestError(f"{options.topic} cannot be read ({cause}): check the broker")
