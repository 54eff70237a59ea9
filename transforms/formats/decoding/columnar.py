"""Parquet files, Arrow files and tables in memory."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from transforms import storage
from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.arrays import whole
from transforms.formats.decoding.sources import Source, unreadable
from transforms.formats.paths import WHOLE
from transforms.formats.table import Chunk, Hints, Table, distinct_names, sample_rows, take_sample

_FAULTS = (pa.ArrowException, OSError, UnicodeDecodeError)
_BUFFER = 1 << 16  # bytes for each column; without one, a whole row group is read at once
_REMOTE_BUFFERS = 1 << 25  # of all columns together. More makes fewer requests to a store
_FEWEST_ROWS = 256  # a batch costs some microseconds a column, however short it is


def open_parquet(source: Source, stack: ExitStack, account: Account) -> Table:
    place = source.seekable(stack, local=False)
    is_remote = storage.is_remote(place)

    def opened() -> Any:
        return storage.open_file(place) if is_remote else pa.OSFile(place)

    try:
        with opened() as raw, pq.ParquetFile(raw) as file:
            metadata, schema, size = file.metadata, file.schema_arrow, raw.seek(0, os.SEEK_END)
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    except _FAULTS as error:
        raise unreadable(account.source, error) from error
    unpacked = sum(group.total_byte_size for group in groups)
    limits.check_expansion(account.source, size, unpacked, source.max_expansion)
    buffer = max(_REMOTE_BUFFERS // max(len(schema), 8), _BUFFER) if is_remote else _BUFFER

    def batches(rows: int, chosen: range | None = None) -> Iterator[pa.RecordBatch]:
        texts = [item.name for item in schema if item.type in (pa.string(), pa.large_string())]
        options = {"metadata": metadata, "read_dictionary": texts, "pre_buffer": False, "buffer_size": buffer}
        with opened() as raw, pq.ParquetFile(raw, **options) as file:
            for batch in file.iter_batches(rows, chosen, use_threads=not is_remote):
                batch.validate(full=True)  # Arrow takes the file's word that its text is UTF-8
                yield batch

    if source.part == WHOLE:
        return _table(account, len(schema), batches)
    own = range(*(len(groups) * (source.part.number + edge) // source.part.parts for edge in (0, 1)))
    rows, first = _batch_rows(account, len(schema)), 1 + sum(group.num_rows for group in groups[: own.start])
    return Table(
        account,
        take_sample(_chunks(account, batches(sample_rows(len(schema))))),
        lambda _: _chunks(account, batches(rows)),
        typed=True,
        read_part=lambda: _chunks(account, batches(rows, own) if own else (), first),
    )


def open_arrow(source: Source, stack: ExitStack, account: Account) -> Table:
    path = source.seekable(stack)

    def batches(rows: int) -> Iterator[pa.RecordBatch]:
        with pa.OSFile(path) as file:
            reader = pa.ipc.open_file(file)
            for batch in map(reader.get_batch, range(reader.num_record_batches)):
                batch.validate(full=True)
                yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))

    try:
        with pa.OSFile(path) as file:
            return _table(account, len(pa.ipc.open_file(file).schema), batches)
    except _FAULTS as error:
        raise unreadable(account.source, error) from error


def open_memory(table: pa.Table, account: Account) -> Table:
    def batches(rows: int) -> Iterator[pa.Table]:
        return (table.slice(start, rows) for start in range(0, len(table), rows))

    return _table(account, table.num_columns, batches)


def _table(account: Account, width: int, batches: Callable[[int], Iterable[pa.Table]]) -> Table:
    rows = _batch_rows(account, width)
    # The pass that gave the sample is the first to go on, since starting one is dear in a wide file.
    started = _chunks(account, batches(rows))
    first = list(islice(started, 1))
    passes = [chain(first, started)]

    def read(_: Hints) -> Iterator[Chunk]:
        return passes.pop() if passes else _chunks(account, batches(rows))

    return Table(account, take_sample(first), read, typed=True)


def _batch_rows(account: Account, width: int) -> int:
    limits.check_columns(account.source, width)
    return max(limits.BATCH_CELLS // max(width, 1), _FEWEST_ROWS)


def _chunks(account: Account, batches: Iterable[pa.Table], place: int = 1) -> Iterator[Chunk]:
    distinct = None
    try:
        for batch in batches:
            names, columns = _flat(batch.schema.names, list(map(whole, batch.columns)))
            distinct = distinct or distinct_names(account.source, names)
            yield Chunk(dict(zip(distinct, columns, strict=True)), np.arange(place, place + batch.num_rows))
            place += batch.num_rows
    except _FAULTS as error:
        raise unreadable(account.source, error) from error


def _flat(names: list[str], columns: list[pa.Array]) -> tuple[list[str], list[pa.Array]]:
    """The fields of structs become columns, named as in JSON."""
    flat_names, flat = [], []
    for name, column in zip(names, columns, strict=True):
        if isinstance(column, pa.StructArray):
            inner_names, inner = _flat([f"{name}.{item.name}" for item in column.type], column.flatten())
            flat_names += inner_names
            flat += inner
        else:
            flat_names.append(name)
            flat.append(column.storage if isinstance(column, pa.ExtensionArray) else column)
    return flat_names, flat
