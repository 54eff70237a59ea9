"""Readings and batches made by hand, and state that lives in memory."""

import numpy as np

from state.clock import SECOND
from transforms.collate.batches import Batch, Origin, Status
from transforms.formats.readings import Readings

T = 1_700_000_000  # seconds


def readings(*seconds, sensor="a", first=0):
    """A message for each time, from the offset `first` on."""
    count = len(seconds)
    times = (np.array([seconds], float) * SECOND).astype(np.int64)
    places = first + np.arange(count)[None]
    return Readings([sensor], np.zeros((1, count), np.int32), times, np.ones((1, count)), places, "topic/0")


def heartbeat(partition, progress, status=Status.CURRENT, read_at=T, partitions=2):
    progress = progress and progress * SECOND
    return Batch(readings(), Origin(partition, partitions, -1, 0, status, read_at, progress))
