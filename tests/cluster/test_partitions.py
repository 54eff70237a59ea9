"""Where reading begins and what it steps over, on a real broker."""

import time
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition

from tests.cluster.processes import PATIENCE, wait_for
from transforms.collate.batches import Status
from transforms.sources.options import SourceOptions
from transforms.sources.partitions import TopicReader
from transforms.sources.position import Position
from transforms.topic import Topic

pytestmark = pytest.mark.cluster

HOUR_AGO = int(time.time()) - 3600


def send(producer, topic, *values):
    """A message's value also says how many seconds after HOUR_AGO its own timestamp is."""
    for value in values:
        producer.produce(topic.name, f"a value={value} 1700000000", timestamp=1000 * (HOUR_AGO + value))
    assert not producer.flush(PATIENCE)


def read(topic, position=None, **options):
    """The values and the rejected records up to the end."""
    position, batches = position or Position(), []
    with closing(TopicReader(SourceOptions(topic, stop_at_end=True, **options))) as reader:

        def has_ended():
            batches.append(reader.read(0, position, 1))
            return batches[-1].origin.status == Status.ENDED

        wait_for(has_ended, "the partition's end")
    values = [value for batch in batches for value in batch.readings.values[0]]
    return values, [record for batch in batches for record in batch.readings.rejected]


def test_reading_begins_where_the_settings_say(kafka):
    topic = Topic.at(kafka.create("starts", 1))
    send(topic.producer(), topic, 0, 1, 2, 3)
    with closing(topic.consumer("earlier")) as consumer:
        consumer.commit(offsets=[TopicPartition("starts", 0, 3)], asynchronous=False)
    assert read(topic, start="latest") == ([], [])
    assert read(topic, start=(HOUR_AGO + 2) * 10**6) == ([2, 3], [])
    assert read(topic, start="committed", group="earlier") == ([3], [])
    assert read(topic, start="committed", group="new") == ([0, 1, 2, 3], [])


def test_messages_that_expired_unread_are_accounted_for(kafka):
    topic = Topic.at(kafka.create("expired", 1))
    send(topic.producer(), topic, 0, 1, 2, 3)
    (deletion,) = kafka.admin.delete_records([TopicPartition("expired", 0, 3)]).values()
    deletion.result()
    values, (lost,) = read(topic, Position(offset=1))
    assert (values, lost.place, "deleted the 2 messages" in lost.reason) == ([3], 1, True)


def test_an_aborted_transaction_is_stepped_over(kafka):
    topic = Topic.at(kafka.create("transactions", 1))
    producer = topic.producer({"transactional.id": "test"})
    producer.init_transactions(PATIENCE)
    for value, end in enumerate([producer.abort_transaction, producer.commit_transaction] * 2):
        producer.begin_transaction()
        send(producer, topic, value)
        end(PATIENCE)
    wait_for(lambda: read(topic) == ([1, 3], []), "the committed messages alone")
