import pytest
from confluent_kafka import Producer


class Broker:
    """librdkafka's mock broker, on loopback. It makes a topic of four partitions when one is first used."""

    def __init__(self):
        self.producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self.producer.list_topics(timeout=60).brokers.values()
        self.servers = f"{broker.host}:{broker.port}"

    def topic(self, name):
        self.producer.list_topics(name, timeout=60)
        return f"kafka://{self.servers}/{name}"

    def send(self, topic, partition, *messages):
        for message in messages:
            self.producer.produce(topic, message, partition=partition)
        assert not self.producer.flush(60)


@pytest.fixture
def broker():
    return Broker()
