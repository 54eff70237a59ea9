"""Readings from a Kafka topic."""
