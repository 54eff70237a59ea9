"""The transforms of a job that never ends: the Kafka source, collation in state, and the sinks."""
