"""Beam's counters, in the namespace "wavecrest".

Each step that sees readings counts them in `readings_in_<step>`. A stream's steps also count the processor
time of their own work, without Beam's, in `micros_in_<step>`. Runners keep a counter for each worker and add
them up. Flink's REST API gives the parts.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from apache_beam.metrics import Metrics


def count(name: str, amount: int) -> None:
    if amount:
        Metrics.counter("wavecrest", name).inc(amount)


def count_readings(step: str, amount: int) -> None:
    count(f"readings_in_{step}", amount)


@contextmanager
def timed(step: str) -> Iterator[None]:
    """Nothing may be yielded meanwhile, or the steps that follow would count as well."""
    began = time.thread_time_ns()
    yield
    count(f"micros_in_{step}", (time.thread_time_ns() - began) // 1000)
