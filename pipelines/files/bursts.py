"""Bursts in files: in each sensor's time, on a map of events, or in a table taken as a grid."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from state.bursts import find_bursts, find_event_bursts
from state.bursts.cells import Cells, tally
from state.bursts.detector import stream_cells
from state.bursts.plane import cell_numbers, event_cells, search_grid, shapes_of
from state.bursts.training import NothingToTrainOnError, thresholds_of
from state.clock import Calendar, Clock
from state.errors import WavecrestError
from transforms.collate.grid import check_same_time
from transforms.collate.layout import FIRST_TIMES
from transforms.collate.steps import infer_clock
from transforms.formats.outputs import json_time
from transforms.formats.readings import Readings
from transforms.options import Span

Record = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Search:
    """What to look for. Without `thresholds`, one is trained for each of `sizes`."""

    thresholds: Mapping[Any, float] | None
    sizes: Sequence[Any]
    deviations: float
    quantile: float | None
    train: int | None  # ticks or rows to train on; None for all
    aggregate: str
    maximal: bool
    step: Span | None

    def trained(self, cells: Cells) -> Mapping[Any, float]:
        part = Cells(cells.highs[: self.train], cells.lows[: self.train], cells.aggregate)
        return thresholds_of(part, self.sizes, self.deviations, self.quantile)


class Series(NamedTuple):
    """One sensor's times and values. A NaN value only shows how far the input reaches."""

    times: np.ndarray
    values: np.ndarray
    in_ticks: bool


class Events(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    series: Series


def by_sensor(batches: Iterable[Readings]) -> dict[str, Series]:
    """All readings, for each sensor in the order in which they first appear."""
    parts, in_ticks = defaultdict(list), None
    for batch in (batch for batch in batches if batch.values.size):
        check_same_time(in_ticks, batch)
        in_ticks = batch.in_ticks
        codes, times, values = (
            a.ravel() for a in np.broadcast_arrays(batch.codes, batch.times, batch.values)
        )
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, 1 + np.flatnonzero(np.diff(codes[order]))):
            parts[batch.sensors[codes[rows[0]]]].append((times[rows], values[rows]))
    joined = {sensor: [np.concatenate(c) for c in zip(*own, strict=True)] for sensor, own in parts.items()}
    return {sensor: Series(times, values, bool(in_ticks)) for sensor, (times, values) in joined.items()}


def events_of(sensors: Mapping[str, Series], x: str, y: str, weight: str | None) -> Events:
    """The events of a wide table, from the columns that hold their coordinates and what each is worth."""
    names = [x, y, *([weight] if weight else [])]
    if any(n not in sensors or not np.array_equal(sensors[n].times, sensors[x].times) for n in names):
        raise WavecrestError(
            f"{', '.join(names)} must be columns of numbers in every file, and those found are "
            f"{', '.join(sensors)}: check --x, --y and --weight"
        )
    values = sensors[weight].values if weight else np.ones(len(sensors[x].times))
    return Events(sensors[x].values, sensors[y].values, sensors[x]._replace(values=values))


def by_cell(events: Events, cell: float) -> dict[str, Series]:
    """The events of each cell of the map as a sensor, named by its low corner, over the input's time."""
    located, places = cell_numbers(events.x, events.y, cell)
    times, values, in_ticks = events.series
    ends, order = np.array([times.min(), times.max()]), np.lexsort(places)
    times, values, places = times[located][order], values[located][order], places[:, order]
    groups = np.split(np.arange(len(times)), 1 + np.flatnonzero(np.diff(places).any(axis=0)))
    return {
        f"{places[1, rows[0]] * cell:.12g},{places[0, rows[0]] * cell:.12g}": Series(
            np.append(times[rows], ends), np.append(values[rows], [np.nan, np.nan]), in_ticks
        )
        for rows in groups
        if len(rows)
    }


def in_time(sensors: Mapping[str, Series], search: Search, warn: Callable[[str], None]) -> Iterator[Record]:
    for sensor, series in sensors.items():
        clock, ticks = _ticks(series, search.step)
        thresholds = search.thresholds
        if thresholds is None:
            try:
                thresholds = search.trained(stream_cells(series.values, search.aggregate, ticks)[0])
            except NothingToTrainOnError as error:
                warn(f"left out {sensor}: {error}")
        if thresholds:
            options: dict[str, Any] = {"aggregate": search.aggregate, "maximal": search.maximal}
            for start, length, value in find_bursts(
                series.values, thresholds, ticks=ticks, **options
            ).tolist():
                time = json_time(clock.time(start), series.in_ticks)
                yield {"sensor": sensor, "start": time, "length": length, "value": value}


def on_map(events: Events, cell: float, search: Search) -> Iterator[Record]:
    x, y, values, thresholds = events.x, events.y, events.series.values, search.thresholds
    if thresholds is None:
        shapes = [shape for size in search.sizes for shape in shapes_of(size)]
        thresholds = search.trained(event_cells(x, y, values, search.aggregate, cell, shapes)[0])
    bursts = find_event_bursts(
        x, y, thresholds, cell=cell, values=values, aggregate=search.aggregate, maximal=search.maximal
    )
    for *box, value in bursts.tolist():
        yield dict(zip(("x", "y", "width", "height"), (float(f"{n:.12g}") for n in box), strict=True)) | {
            "value": value
        }


def in_grid(sensors: Mapping[str, Series], search: Search) -> Iterator[Record]:
    """Rows are ticks, and columns are the sensors in order."""
    names, parts = list(sensors), list(sensors.values())
    whole = Series(
        np.concatenate([p.times for p in parts]), np.concatenate([p.values for p in parts]), parts[0].in_ticks
    )
    clock, ticks = _ticks(whole, search.step)
    columns = np.repeat(np.arange(len(parts)), [len(part.times) for part in parts])
    cells, origin = tally(np.array([ticks, columns]), whole.values, search.aggregate, (0, 0))
    bursts = search_grid(cells, search.thresholds or search.trained(cells), search.maximal)
    for row, column, rows, width, value in bursts.tolist():
        start = json_time(clock.time(row + origin[0]), whole.in_ticks)
        where = {"row": row, "column": column, "rows": rows, "columns": width}
        yield where | {"start": start, "sensors": names[column : column + width], "value": value}


def _ticks(series: Series, step: Span | None) -> tuple[Clock, np.ndarray]:
    """A given step makes bins that start at its multiples; an inferred one takes each time's nearest tick."""
    times, in_ticks = series.times, series.in_ticks
    if step and step.in_ticks != in_ticks:
        mend = "a whole number of ticks" if in_ticks else "a duration, such as 5m"
        raise WavecrestError(f"--step does not fit the input's times: write it as {mend}")
    if step or in_ticks:
        clock = Clock(Calendar.TICKS if in_ticks else Calendar.UNIFORM, step.length if step else 1)
        return clock, times // clock.step
    first = np.unique(times[~np.isnan(series.values)])[:FIRST_TIMES]
    first = first if len(first) > 1 else np.unique(times)[:FIRST_TIMES]
    clock = infer_clock(tuple(first.tolist()), False, None if len(first) > 1 else 1)
    if clock.calendar == Calendar.UNIFORM:
        return clock, (times - clock.phase + clock.step // 2) // clock.step
    rough = (times - clock.phase) / clock.length * (5 / 7 if clock.calendar == Calendar.BUSINESS_DAYS else 1)
    near = np.arange(int(rough.min()) - 4, int(rough.max()) + 5)
    moments = clock.times(near)
    return clock, near[np.searchsorted(moments[:-1] + np.diff(moments) // 2, times)]
