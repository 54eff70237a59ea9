"""The flags that override the readers' guesses, shared by every command that reads files."""

import functools
from collections.abc import Callable
from typing import Any

import click

# By the key of the `read` setting that each stands for. The settings check the values.
_FLAGS: dict[str, dict[str, Any]] = {
    "format": {"metavar": "NAME", "help": "csv, xlsx, parquet, json, line-protocol and so on."},
    "sheet": {"metavar": "NAME", "help": "The one sheet of a workbook to read."},
    "encoding": {"metavar": "NAME", "help": "Such as utf-8, utf-16 or cp1252."},
    "delimiter": {"metavar": "MARK", "help": "One character, or tab, spaces or columns."},
    "header_line": {"type": int, "metavar": "N", "help": "The line that names the columns; 0 for none."},
    "data_line": {"type": int, "metavar": "N", "help": "The first line of data."},
    "time": {"multiple": True, "metavar": "COLUMN", "help": "The time's column. Repeat it for several."},
    "time_format": {"metavar": "FORMAT", "help": "A pattern like '%d.%m.%Y', or seconds, serial, ticks..."},
    "date_order": {"metavar": "ORDER", "help": "day-first, month-first or year-first."},
    "timezone": {"metavar": "ZONE", "help": "The zone of times that name none, such as Europe/Berlin."},
    "keep_strays": {"is_flag": True, "help": "Keep rows that are dated years away from all others."},
    "tags": {"multiple": True, "metavar": "COLUMN", "help": "A column that names the sensor, or none."},
    "values": {"multiple": True, "metavar": "COLUMN", "help": "A column of readings; others are left out."},
    "ignore": {"multiple": True, "metavar": "NAME", "help": "A column, field, tag or label to leave out."},
    "name_by_file": {"type": bool, "metavar": "yes|no", "help": "Start sensors' names with their file's."},
    "decimal": {"metavar": "MARK", "help": "The decimal mark: '.' or ','."},
    "missing": {"multiple": True, "metavar": "WORD", "help": "Another word for a missing reading."},
    "sentinels": {"multiple": True, "metavar": "NUMBER", "help": "A number that means missing, or none."},
    "bad_quality": {"multiple": True, "metavar": "WORD", "help": "Another quality that marks a bad row."},
    "max_expansion": {"type": int, "metavar": "N", "help": "How many times its size a file may unpack to."},
}
_MAY_BE_NONE = ("tags", "sentinels")


def read_flags(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets those that were given as `read`, a dict of settings."""

    @functools.wraps(function)
    def gather(*arguments: Any, **options: Any) -> Any:
        given = {key: options.pop(f"read_{key}") for key in _FLAGS}
        read = {key: value for key, value in given.items() if value is not None and value != ()}
        read.update({key: () for key in _MAY_BE_NONE if read.get(key) == ("none",)})
        return function(*arguments, read=read, **options)

    for key, details in reversed(_FLAGS.items()):
        unset = {} if details.get("multiple") else {"default": None}
        click.option(f"--{key.replace('_', '-')}", f"read_{key}", **details, **unset)(gather)
    return gather
