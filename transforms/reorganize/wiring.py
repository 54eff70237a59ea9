"""The batch: tasks of a few thousand targets choose their predictors, then each cohort forms its groups."""

import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import apache_beam as beam
import numpy as np
from apache_beam.utils.shared import Shared

from state.candidates.grouping import Room
from state.candidates.search import Choices, Search
from state.candidates.sketches import Effort
from state.storage.packing import pack, unpack
from transforms import storage
from transforms.reorganize.drafts import Draft, draft
from transforms.reorganize.staging import Staged
from transforms.storage.wiring import StorageDoFn

# Targets in a task, and in the share of it that one thread takes at a time.
TASK, _SHARE = 8192, 1024


class DraftPlan(beam.PTransform):
    """Leaves each staged cohort's `Draft` beside it, for `read_draft`. Any step may be repeated."""

    def __init__(self, cohorts: Sequence[Staged], effort: Effort, room: Room, threads: int | None) -> None:
        super().__init__()
        self._cohorts, self._effort, self._room, self._threads = cohorts, effort, room, threads

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        tasks = [
            (n, first) for n, cohort in enumerate(self._cohorts) for first in range(0, cohort.sensors, TASK)
        ]
        return (
            begin
            | "Tasks" >> beam.Create(tasks)
            | "ChoosePredictors" >> beam.ParDo(_Choose(self._cohorts, self._effort, self._threads))
            | "ByCohort" >> beam.GroupByKey()
            | "FormGroups" >> beam.ParDo(_FormGroups(self._cohorts, self._room))
        )


def read_draft(cohort: Staged) -> Draft:
    return Draft(*json.loads(storage.read(storage.join(cohort.folder, "draft"))))


class _Searches:
    """What a worker process builds once for each cohort, however many tasks and threads it has."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._built: dict[Staged, tuple[Search, np.ndarray]] = {}

    def of(self, cohort: Staged, effort: Effort, mapper: Callable) -> tuple[Search, np.ndarray]:
        with self._lock:
            if cohort not in self._built:
                self._built[cohort] = (
                    Search(cohort.series(), cohort.split, effort, mapper),
                    cohort.roll().old_terms,
                )
            return self._built[cohort]


class _Choose(StorageDoFn):
    def __init__(self, cohorts: Sequence[Staged], effort: Effort, threads: int | None) -> None:
        super().__init__()
        self._cohorts, self._effort, self._threads, self._shared = cohorts, effort, threads, Shared()

    def process(self, task: tuple[int, int]) -> Iterator[tuple[int, tuple[int, bytes]]]:
        number, first = task
        cohort = self._cohorts[number]
        targets = np.arange(first, min(first + TASK, cohort.sensors))
        with ThreadPoolExecutor(self._threads or os.cpu_count()) as pool:
            search, old = self._shared.acquire(_Searches).of(cohort, self._effort, pool.map)
            shares = np.split(targets, range(_SHARE, len(targets), _SHARE))
            choices = Choices.join(pool.map(lambda share: search.choose(share, old[share]), shares))
        yield number, (first, pack(choices.to_arrays()))


class _FormGroups(StorageDoFn):
    def __init__(self, cohorts: Sequence[Staged], room: Room) -> None:
        super().__init__()
        self._cohorts, self._room = cohorts, room

    def process(self, grouped: tuple[int, Iterable[tuple[int, bytes]]]) -> Iterator[int]:
        number, parts = grouped
        choices = Choices.join(Choices(**unpack(part)) for _, part in sorted(parts))
        cohort = self._cohorts[number]
        text = json.dumps(draft(cohort.roll(), choices, self._room))
        storage.write(storage.join(cohort.folder, "draft"), [text.encode()])
        yield number
