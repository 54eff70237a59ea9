"""How far one partition has been read, and what that says about time."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from state.clock import SECOND
from transforms.collate.batches import UNREAD
from transforms.formats.readings import Readings
from transforms.sources.options import Timing

# A time counts once this many messages in a row have reached it, so that one wrong clock moves nothing.
WITNESSES = 3
JURY = 9  # or once most of this many have, so that a sensor that is always late holds nothing back
SETTLE_SECONDS = 1.0  # of quiet, after which the last messages count without witnesses
# A longer wait between two looks means that the job was down, and proves nothing about the partition.
LONGEST_GAP = 5.0
# Readings this much older than the lateness allows are history, of which the wall clock says nothing.
HISTORY_SECONDS = 600.0


@dataclass(slots=True)
class Position:
    """Part of the source's checkpoint, so it holds only what JSON can."""

    offset: int = UNREAD  # of the next message
    latest: int | None = None  # the latest time that counts
    recent: list[int] = field(default_factory=list)  # the times of the last messages
    quiet: float = 0.0  # seconds for which the broker has confirmed that there is nothing new
    caught_up_at: float | None = None  # when the last look was, if it reached the end
    backlog: int = 0  # messages
    share: float = 1.0  # of a full batch; thin partitions take less, to move through history abreast
    end: int | None = None  # the offset at which a job that is to stop does so
    uncommitted: int = 0  # of the backlog: the messages that an open transaction holds back
    topic_id: str | None = None  # of the topic that the offset counts in
    epoch: int = 0  # how often the offset was reset

    def reset(self, offset: int, topic_id: str | None) -> None:
        """Go on elsewhere, since the partition is no longer the one that was read."""
        self.offset, self.topic_id, self.epoch = offset, topic_id, self.epoch + 1
        self.backlog, self.uncommitted, self.end = 0, 0, None

    def observe(self, readings: Readings, now: float, caught_up: bool, timing: Timing) -> None:
        """Take in one look at the partition, which began at `now`."""
        if readings.times.size:
            self._witness(readings)
            self.quiet = 0.0
        elif caught_up and self.caught_up_at is not None:
            self.quiet += min(max(now - self.caught_up_at, 0.0), LONGEST_GAP)
        self.caught_up_at = now if caught_up else None
        if self.recent and self.quiet >= min(SETTLE_SECONDS, timing.lateness):
            self._reach(self.recent[-1])

    def progress(self, now: float, timing: Timing) -> int | None:
        """Time runs on while the partition is quiet, but never past the wall clock or the end of history."""
        if self.latest is None:
            return None
        reached = min(self.latest + round(self.quiet * SECOND), round(now * SECOND))
        progress = reached - round(timing.lateness * SECOND) - 1
        is_history = now - reached / SECOND > timing.lateness + HISTORY_SECONDS
        return min(progress, self.latest) if is_history else progress

    def is_idle(self, timing: Timing) -> bool:
        return self.caught_up_at is not None and self.quiet >= timing.idle_after

    def _witness(self, readings: Readings) -> None:
        starts = np.flatnonzero(np.diff(readings.places[0], prepend=-1))
        times = np.concatenate(
            [np.array(self.recent, np.int64), np.maximum.reduceat(readings.times[0], starts)]
        )
        if len(times) >= WITNESSES:
            self._reach(int(sliding_window_view(times, WITNESSES).min(axis=1).max()))
        if len(times) >= JURY:
            self._reach(int(np.sort(sliding_window_view(times[-2 * JURY :], JURY))[:, JURY // 2].max()))
        self.recent = times[1 - JURY :].tolist()

    def _reach(self, time: int) -> None:
        self.latest = time if self.latest is None else max(self.latest, time)
