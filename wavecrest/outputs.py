"""An output folder, read back: a file run's, or a live job's while it runs."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from state.errors import WavecrestError
from transforms import storage
from transforms.formats.outputs import parse_line

Record = dict[str, Any]
_BATCH_ROWS = 500_000


def read_summary(out: str) -> Record:
    """Empty until a file run has ended, or a live job has begun."""
    path = storage.join(out, "summary.json")
    with reading(path), suppress(FileNotFoundError):
        return dict(json.loads(storage.read(path)))
    return {}


def read_lines(out: str, kind: str) -> Iterator[Record]:
    return lines_of(files(out, kind, ".jsonl"))


def lines_of(paths: Iterable[str]) -> Iterator[Record]:
    for path in paths:
        with reading(path), storage.open_file(path) as file:
            for line in iter(file.readline, b""):
                yield dict(parse_line(line))


def read_latest(out: str, kind: str, key: str = "id") -> list[Record]:
    """Of the records that share a key, the last holds."""
    with reading(storage.join(out, kind)):
        return list({record[key]: record for record in read_lines(out, kind)}.values())


def read_batches(
    out: str, kind: str, columns: Sequence[str] | None = None, coded: Sequence[str] = ()
) -> Iterator[pa.RecordBatch]:
    return batches_of(files(out, kind, ".parquet"), columns, coded)


def batches_of(
    paths: Iterable[str], columns: Sequence[str] | None = None, coded: Sequence[str] = ()
) -> Iterator[pa.RecordBatch]:
    """A table's rows. Columns named in `coded` come as dictionaries."""
    for path in paths:
        with reading(path), storage.open_file(path) as file:
            parquet = pq.ParquetFile(file, read_dictionary=coded)
            if absent := set(columns or ()) - set(parquet.schema_arrow.names):
                raise KeyError(*absent)
            yield from parquet.iter_batches(_BATCH_ROWS, columns=columns)


def files(out: str, kind: str, suffix: str) -> list[str]:
    folder = storage.join(out, kind)
    return [storage.join(folder, name) for name in storage.names(folder) if name.endswith(suffix)]


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Name the file, should it turn out not to hold what it should."""
    try:
        yield
    except WavecrestError:
        raise
    except (ValueError, TypeError, KeyError, pa.ArrowException) as error:
        raise WavecrestError(
            f"{path} is damaged or not Wavecrest's ({error!r:.200}): move it away, or run the job again"
        ) from error
