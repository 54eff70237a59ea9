"""Readings from the rows of other people's pipelines."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from transforms.formats.collecting import Collector, UnusableError, number
from transforms.formats.readings import Readings

_FURTHEST_TICK = 2**62


@dataclass(frozen=True, slots=True)
class RowFields:
    """Which fields hold what. Without `sensor` and `value` fields, each other field is a sensor."""

    sensor: str
    time: str
    value: str
    timezone: str | None

    @property
    def in_ticks(self) -> bool:
        return self.time == "tick"


class RowReader:
    """Turns rows into one `Readings`."""

    def __init__(self, fields: RowFields) -> None:
        self._fields, self._collector = fields, Collector("rows", None, fields.timezone)
        self.size = self._collector.size

    def add(self, row: Mapping[str, Any]) -> None:
        names = self._fields
        try:
            time = self._time(row.get(names.time))
            if names.sensor not in row and names.value not in row:
                found = [(name, cell) for name, cell in row.items() if name != names.time]
            elif row.get(names.sensor) is None or names.value not in row:
                raise UnusableError(f"the row needs both `{names.sensor}` and `{names.value}`")
            else:
                found = [(str(row[names.sensor]), row[names.value])]
        except UnusableError as reason:
            return self._reject(reason, row)
        for sensor, cell in found:
            try:
                self._collector.add(sensor, time, _value(cell), 0)
            except UnusableError as reason:
                self._reject(reason, row if len(found) == 1 else {names.time: row[names.time], sensor: cell})
        return None

    def readings(self) -> Readings:
        return replace(self._collector.readings(), in_ticks=self._fields.in_ticks)

    def _reject(self, reason: UnusableError, row: Mapping[str, Any]) -> None:
        self._collector.reject(0, reason, json.dumps(dict(row), default=str).encode())

    def _time(self, stamp: Any) -> int:
        if stamp is None:
            raise UnusableError(f"the row has no `{self._fields.time}`")
        if self._fields.in_ticks:
            if not isinstance(stamp, Integral) or abs(int(stamp)) >= _FURTHEST_TICK:
                raise UnusableError("the tick is not a whole number below 2^62")
            return int(stamp)
        if hasattr(stamp, "micros"):  # Beam's Timestamp
            return int(stamp.micros)
        if isinstance(stamp, date):
            stamp = stamp.isoformat()
        return self._collector.time(stamp.item() if isinstance(stamp, np.number) else stamp)


def _value(cell: Any) -> float:
    if cell is None:
        return math.nan
    if not isinstance(cell, str | Real | Decimal | np.bool_):
        raise UnusableError("the value is not a number")
    return number(cell if isinstance(cell, float | str) else str(cell + 0))
