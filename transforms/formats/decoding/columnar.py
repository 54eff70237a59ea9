"""Parquet files, Arrow files and tables in memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.arrays import whole
from transforms.formats.decoding.sources import unreadable
from transforms.formats.table import Chunk, Table, distinct_names, take_sample

_FAULTS = (pa.ArrowException, OSError, UnicodeDecodeError)
_BUFFER = 1 << 16  # bytes for each column; without one, a whole row group is read at once
_FEWEST_ROWS = 256  # a batch costs some microseconds a column, however short it is


def open_parquet(path: Path, max_expansion: int, account: Account) -> Table:
    try:
        with pq.ParquetFile(path) as file:
            metadata, schema = file.metadata, file.schema_arrow
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    except _FAULTS as error:
        raise unreadable(account.source, error) from error
    limits.check_expansion(account.source, path.stat().st_size, unpacked, max_expansion)

    def batches(rows: int) -> Iterator[pa.RecordBatch]:
        texts = [item.name for item in schema if item.type in (pa.string(), pa.large_string())]
        with pq.ParquetFile(
            path, metadata=metadata, read_dictionary=texts, pre_buffer=False, buffer_size=_BUFFER
        ) as file:
            for batch in file.iter_batches(rows):
                batch.validate(full=True)  # Arrow takes the file's word that its text is UTF-8
                yield batch

    return _table(account, len(schema), batches)


def open_arrow(path: Path, account: Account) -> Table:
    def batches(rows: int) -> Iterator[pa.RecordBatch]:
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file)
            for batch in map(reader.get_batch, range(reader.num_record_batches)):
                batch.validate(full=True)
                yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))

    try:
        with pa.OSFile(str(path)) as file:
            return _table(account, len(pa.ipc.open_file(file).schema), batches)
    except _FAULTS as error:
        raise unreadable(account.source, error) from error


def open_memory(table: pa.Table, account: Account) -> Table:
    def batches(rows: int) -> Iterator[pa.Table]:
        return (table.slice(start, rows) for start in range(0, len(table), rows))

    return _table(account, table.num_columns, batches)


def _table(account: Account, width: int, batches: Callable[[int], Iterable[pa.Table]]) -> Table:
    limits.check_columns(account.source, width)

    rows = max(limits.BATCH_CELLS // max(width, 1), _FEWEST_ROWS)

    def chunks() -> Iterator[Chunk]:
        place = 1
        try:
            for batch in batches(rows):
                names, columns = _flat(batch.schema.names, list(map(whole, batch.columns)))
                named = dict(zip(distinct_names(account.source, names), columns, strict=True))
                yield Chunk(named, np.arange(place, place + batch.num_rows))
                place += batch.num_rows
        except _FAULTS as error:
            raise unreadable(account.source, error) from error

    # The pass that gave the sample is the first to go on, since starting one is dear in a wide file.
    started = chunks()
    first = list(islice(started, 1))
    passes = [chain(first, started)]
    return Table(account, take_sample(first), lambda _: passes.pop() if passes else chunks(), typed=True)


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
