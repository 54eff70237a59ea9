"""Tables of pandas, Polars and Arrow, into Arrow and back. Neither pandas nor Polars is imported here."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import pyarrow as pa

from state.errors import WavecrestError


def to_arrow(table: Any) -> pa.Table:
    if _is_a(table, "pandas", "Series"):
        table = table.to_frame("value" if table.name is None else table.name)
    if _is_a(table, "pandas", "DataFrame"):
        return _from_pandas(table)
    if _is_a(table, "polars", "LazyFrame"):
        table = table.collect()
    if _is_a(table, "polars", "DataFrame"):
        return table.to_arrow()
    if not (isinstance(table, Mapping) or hasattr(table, "__arrow_c_stream__")):
        raise WavecrestError(
            f"the readings are a {type(table).__name__}: give a pandas, Polars or Arrow table, or a dict of "
            "columns. For files use `wavecrest run`, and for a bare array `wavecrest.Monitor`"
        )
    try:
        return pa.table(dict(table) if isinstance(table, Mapping) else table)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise WavecrestError(f"the readings do not make a table ({error}): check the columns") from error


def converter_to(like: Any) -> Callable[[pa.Table], Any]:
    """What turns an Arrow table into one of the same library as `like`."""
    if _is_a(like, "pandas", "DataFrame", "Series"):
        return lambda table: table.to_pandas()
    if _is_a(like, "polars", "DataFrame", "LazyFrame"):
        return sys.modules["polars"].from_arrow
    return lambda table: table


def _is_a(table: Any, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(table, tuple(getattr(module, kind) for kind in kinds))


def _from_pandas(frame: Any) -> pa.Table:
    """The index counts as columns, unless it only numbers the rows."""
    columns = [(_name(name), column) for name, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if _is_a(index, "pandas", "PeriodIndex"):
            index = index.to_timestamp()
        name = _name("time" if index.name is None else index.name)
        if (index.name is not None or index.dtype.kind in "MO") and name not in dict(columns):
            columns.insert(0, (name, index.to_series()))
    return pa.Table.from_arrays([_array(column) for _, column in columns], [name for name, _ in columns])


def _name(label: Any) -> str:
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _array(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        # As text, mixed cells are judged one by one, like those of a file.
        return pa.array([str(cell) for cell in column], pa.string(), mask=pa.array(column.isna()))
