"""Write `fills/` anew, with each closed gap revised from both sides."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pipelines import folder
from pipelines.repair.tracks import BAND, Tracks
from state.alerts.rules import Rules
from state.angles import unwrap, wrap
from state.clock import SECOND
from state.hindsight import Series, revise
from transforms import storage
from transforms.elements import Result
from transforms.formats.outputs import pack_rows
from transforms.options import StageOptions
from transforms.sinks.files import FileWriter

# One model serves the gaps that close within so many ticks, and also sees so many on either side.
_WINDOW, _MARGIN = 8192, 1024


class _Member(NamedTuple):
    rows: np.ndarray
    about: dict[str, Any]  # its line in `sensors/`
    rules: Rules


def revise_fills(out: str, tracks: Tracks, options: StageOptions, in_ticks: bool) -> None:
    """The tracks are revised too."""
    groups = defaultdict(list)
    for sensor, about in {line["sensor"]: line for line in folder.merge_lines(out, "sensors")}.items():
        if sensor in tracks.of:
            step = max(round(about["step"] * (1 if in_ticks else SECOND)), 1)
            member = _Member(tracks.of[sensor], about, options.rules_of(sensor))
            groups[step, about["group"], None if about["group"] else sensor].append(member)
    for (step, *_), members in groups.items():
        members.sort(key=lambda member: member.about["sensor"])
        for start, stop in _windows(members, step):
            _revise_window(members, step, start, stop)
    storage.remove(storage.join(out, "fills"))
    writer = FileWriter(out)
    for sensor, rows in tracks.of.items():
        if len(gaps := rows[np.isnan(rows["value"]) & rows["is_own"]]):
            columns = {name: gaps[name].copy() for name in ("time", *BAND)}
            writer.add(Result("fills", sensor, int(gaps["time"][0]), pack_rows(in_ticks, **columns)))
    writer.flush()


def _windows(members: list[_Member], step: int) -> Iterator[tuple[int, int]]:
    """Ranges of time, each from the first tick that the one before has left."""
    times, stop = [member.rows["time"] for member in members], np.iinfo(np.int64).min
    while later := [int(own[np.searchsorted(own, stop)]) for own in times if own[-1] >= stop]:
        stop = min(later) + _WINDOW * step
        yield min(later), stop


def _revise_window(members: list[_Member], step: int, start: int, stop: int) -> None:
    parts = [(m, rows) for m in members if len(rows := _rows_about(m.rows, step, start, stop))]
    ticks = [_ticks(rows["time"], step, int(member.rows["time"][-1])) for member, rows in parts]
    timeline = np.unique(np.concatenate(ticks))
    places, group = [np.searchsorted(timeline, own) for own in ticks], []
    for (member, rows), own in zip(parts, places, strict=True):
        values, causal = np.full((2, len(timeline)), np.nan)
        read = ~np.isnan(rows["value"])
        values[own[read]], causal[own] = rows["value"][read], rows["expected"]
        if "lowest_angle" in member.about:
            values, causal = unwrap(values, member.about["turn"]), causal * np.nan
        unlearned = np.zeros(len(timeline), bool)
        unlearned[own] = member.rules.unlearns(rows["time"])
        group.append(Series(values, causal, member.about["periods"], member.about["meter"], unlearned))
    for (member, rows), own, band in zip(parts, places, revise(group), strict=True):
        read = np.flatnonzero(~np.isnan(rows["value"]))
        gaps = np.flatnonzero(~np.isnan(band[0, own]) & np.isnan(rows["value"]))
        closing = rows[read[np.searchsorted(read, gaps)]]
        gaps = gaps[closing["is_own"] & (start <= closing["time"]) & (closing["time"] < stop)]
        least = member.rules.minimum
        if least == -np.inf and (rows["value"][read] >= 0).all():
            least = 0.0
        fills = band[:, own[gaps]]
        if "lowest_angle" in member.about:
            fills += wrap(fills[0], member.about["turn"], member.about["lowest_angle"]) - fills[0]
        else:
            fills = np.clip(fills, least, member.rules.maximum)
        for name, column in zip(BAND, fills, strict=True):
            rows[name][gaps] = column
        rows["is_own"][gaps] = True


def _rows_about(rows: np.ndarray, step: int, start: int, stop: int) -> np.ndarray:
    """Those of a window and its margins, and back to the start of a gap that reaches into them."""
    first, last = np.searchsorted(rows["time"], (start - _MARGIN * step, stop + _MARGIN * step))
    while 0 < first < last and np.isnan(rows["value"][first]):
        first -= 1
    return rows[first:last]


def _ticks(times: np.ndarray, step: int, anchor: int) -> np.ndarray:
    """Members' times may differ by a phase, and months in length, so each goes to the nearest tick."""
    return (times - anchor + step // 2) // step + (anchor + step // 2) // step
