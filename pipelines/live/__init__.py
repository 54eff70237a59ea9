"""The job on a Kafka topic, which never ends."""
