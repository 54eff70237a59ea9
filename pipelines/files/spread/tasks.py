"""Jobs on the user's runner whose tasks need nothing of each other, and answer through files."""

import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines.runners import cause_in
from state.errors import WavecrestError
from transforms import beam_patches, storage
from transforms.storage.wiring import StorageDoFn

Task = Callable[[Any], Any]  # from JSON to JSON. It may be run more than once
_READY = "ready"  # a worker that does not find this file does not share the folder


class Jobs:
    """`folder` is new, and is shared with the workers."""

    def __init__(self, arguments: Sequence[str], folder: str, out: str) -> None:
        self._arguments, self._folder, self._out = arguments, folder, out
        self.left_here: list[Any] = []  # the tasks that the launcher has done

    def new_folder(self) -> str:
        return storage.join(self._folder, uuid.uuid4().hex[:12])

    def share(self, value: Any) -> str:
        """Write JSON for the workers, and return its path. A job itself has to stay small."""
        write_json(path := self.new_folder(), value)
        return path

    @contextmanager
    def pipeline(self) -> Iterator[beam.Pipeline]:
        with beam_patches.not_interactive():
            yield (pipeline := beam.Pipeline(options=PipelineOptions(list(self._arguments))))
            try:
                with beam_patches.without_state_cache(), beam_patches.plain_errors():
                    pipeline.run().wait_until_finish()
            except (WavecrestError, OSError, MemoryError):
                raise
            except Exception as error:  # of any kind, with the far side's traceback in its text
                raise WavecrestError(
                    f"the runner's job has failed ({cause_in(str(error)) or type(error).__name__}): see the "
                    "runner's log, and give the same command again to go on"
                ) from error

    def run(
        self, label: str, task: Task, items: Sequence[Any], is_possible: Task = lambda _: True
    ) -> list[str]:
        """The path of each item's answer: see `answer_at`. What is not possible on a worker is done here."""
        folder = self.new_folder()
        storage.write(storage.join(folder, _READY), [])
        with self.pipeline() as pipeline:
            _ = deal(pipeline, list(enumerate(items))) | label >> beam.ParDo(
                _Answer(task, is_possible, folder)
            )
        names = set(storage.names(folder))
        for number, item in enumerate(items):
            if str(number) in names:
                continue
            if f"{number}.left" not in names:
                raise not_shared(self._out)
            self.left_here.append(item)
            _answer(task, item, storage.join(folder, str(number)))
        return [storage.join(folder, str(number)) for number in range(len(items))]


def deal(pipeline: beam.Pipeline, items: Sequence[Any]) -> beam.PCollection:
    """JSON items, spread over the workers. Flink deals them out in turn, where keys would go by chance."""
    return pipeline | "Tasks" >> beam.Create(list(map(json.dumps, items))) | "Open" >> beam.Map(_opened)


def _opened(text: str) -> Any:
    return json.loads(text)


class _Answer(StorageDoFn):
    def __init__(self, task: Task, is_possible: Task, folder: str) -> None:
        super().__init__()
        self._task, self._is_possible, self._folder = task, is_possible, folder

    def process(self, numbered: Any) -> None:
        number, item = numbered
        if storage.exists(storage.join(self._folder, _READY)):
            if self._is_possible(item):
                _answer(self._task, item, storage.join(self._folder, str(number)))
            else:
                storage.write(storage.join(self._folder, f"{number}.left"), [])


def _answer(task: Task, item: Any, path: str) -> None:
    """Bad input is an answer too: a runner would try it again, and then bury the message in its own."""
    try:
        answer = {"answer": task(item)}
    except WavecrestError as error:
        answer = {"error": str(error)}
    write_json(path, answer)


def answer_at(path: str) -> Any:
    """What a task returned. Raises what it found wrong."""
    if "error" in (told := read_json(path)):
        raise WavecrestError(told["error"])
    return told["answer"]


def not_shared(out: str) -> WavecrestError:
    return WavecrestError(
        f"the runner has ended, but not all its output is in {out}: "
        "give --out a place that this machine and the workers share"
    )


def write_json(path: str, value: Any) -> None:
    storage.write(path, [json.dumps(value).encode()])


def read_json(path: str) -> Any:
    return json.loads(storage.read(path))
