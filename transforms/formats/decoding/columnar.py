"""Parquet files, Arrow files and tables in memory."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.arrays import whole
from transforms.formats.decoding.sources import unreadable
from transforms.formats.table import Chunk, Hints, Table, distinct_names, sample_rows, take_sample

_FAULTS = (pa.ArrowException, OSError, UnicodeDecodeError)
_FEWEST_ROWS = 1_024  # a batch costs some microseconds a column, however short it is


def open_parquet(path: Path, max_expansion: int, account: Account) -> Table:
    try:
        with pq.ParquetFile(path) as file:
            metadata, schema = file.metadata, file.schema_arrow
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    except _FAULTS as error:
        raise unreadable(account.source, error) from error
    limits.check_expansion(account.source, path.stat().st_size, unpacked, max_expansion)

    def batches(rows: int) -> Iterator[pa.RecordBatch]:
        with pq.ParquetFile(path, metadata=metadata, pre_buffer=False, buffer_size=limits.MIB) as file:
            yield from file.iter_batches(rows)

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

    def chunks(rows: int) -> Iterator[Chunk]:
        first = 1
        try:
            for batch in batches(rows):
                names, columns = _flat(batch.schema.names, list(map(whole, batch.columns)))
                named = dict(zip(distinct_names(account.source, names), columns, strict=True))
                yield Chunk(named, np.arange(first, first + batch.num_rows))
                first += batch.num_rows
        except _FAULTS as error:
            raise unreadable(account.source, error) from error

    def read(_: Hints) -> Iterator[Chunk]:
        return chunks(max(limits.BATCH_CELLS // max(width, 1), _FEWEST_ROWS * (width < 20_000), 64))

    return Table(account, take_sample(chunks(sample_rows(width))), read, typed=True)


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
