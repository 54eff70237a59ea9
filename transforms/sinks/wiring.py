"""The file sink as a PTransform."""

import zlib
from collections.abc import Iterable

import apache_beam as beam

from transforms.elements import RESULT, Result
from transforms.sinks.files import FileWriter
from transforms.storage.wiring import StorageDoFn


class WriteFiles(beam.PTransform):
    """Write results into the folder `out`. Every file is whole by the time its bundle ends.

    Delivery is at least once. With `shards`, which needs bounded input, results are first grouped and sorted,
    so a retry writes the very same files however the runner cuts its bundles.
    """

    def __init__(self, out: str, batch: str = "", shards: int = 0) -> None:
        super().__init__()
        self._out, self._batch, self._shards = out, batch, shards

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        if not self._shards:
            return results | "Write" >> beam.ParDo(_Write(self._out, self._batch))
        return (
            results
            | "Shard" >> beam.Map(_shard, self._shards).with_output_types(tuple[int, RESULT])
            | "Gather" >> beam.GroupByKey()
            | "Write" >> beam.ParDo(_WriteShard(self._out, self._batch))
        )


class _Write(StorageDoFn):
    def __init__(self, out: str, batch: str) -> None:
        super().__init__()
        self._out, self._batch = out, batch

    def start_bundle(self) -> None:
        self._writer = FileWriter(self._out, self._batch)

    def process(self, result: RESULT) -> None:
        self._writer.add(Result(*result))

    def finish_bundle(self) -> None:
        self._writer.flush()


def _shard(result: RESULT, shards: int) -> tuple[int, RESULT]:
    return zlib.crc32(result[1].encode()) % shards, result


class _WriteShard(_Write):
    def process(self, shard: tuple[int, Iterable[RESULT]]) -> None:  # type: ignore[override]
        for result in sorted(shard[1]):
            self._writer.add(Result(*result))
        self._writer.flush()
