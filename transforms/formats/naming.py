"""Whether a column in several files is one sensor, or a sensor for each file.

A file a month continues its sensors. A file a room has the same columns for the same times, with other
values, and there the file's name must become part of the sensor's.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any, Self

import numpy as np

from transforms.formats.conventions import Form
from transforms.formats.meaning.layout import Layout, hints_for
from transforms.formats.meaning.numbers import parse_numbers
from transforms.formats.meaning.tags import SEPARATOR
from transforms.formats.options import ReadOptions
from transforms.formats.paths import COMPRESSED_SUFFIXES, DATA_SUFFIXES
from transforms.formats.table import Table

_SKETCHED = 512  # rows that stand for a file
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_PARTS = re.compile(
    r"part-\d.*|\b(?:year|month|day|date|dt|hour)=[^/]*|\b\w+="
    r"|(?<!\d)(?:19|20)\d\d(?:[-_./]?[01]\d(?:[-_./]?[0-3]\d(?:[-_T ]?\d\d(?:[-_:.]?\d\d){0,2})?)?)?"
    r"(?![\da-f])"
)


@dataclass(frozen=True, slots=True)
class Sketch:
    """Enough of a wide table to compare it with another."""

    name: str
    columns: frozenset[str]
    start: int
    end: int
    times: np.ndarray  # chosen by a hash, so that files with the same times keep the same ones
    values: np.ndarray

    def to_json(self) -> list[Any]:
        return [
            self.name,
            sorted(self.columns),
            self.start,
            self.end,
            self.times.tolist(),
            self.values.tolist(),
        ]

    @classmethod
    def from_json(cls, fields: list[Any]) -> Self:
        name, columns, start, end, times, values = fields
        return cls(name, _shared(frozenset(columns)), start, end, np.array(times, np.int64), np.array(values))


@lru_cache(maxsize=16)
def _shared(columns: frozenset[str]) -> frozenset[str]:
    """One copy for the many files that have the same columns."""
    return columns


def sketch(table: Table, layout: Layout, options: ReadOptions) -> Sketch | None:
    if layout.tags:
        return None
    column = min(layout.decimals)
    times, values = np.zeros(0, np.int64), np.zeros(0)
    for chunk in table.read(hints_for(table, layout, options)) if table.outruns_sample else [table.sample]:
        found = layout.time.times(chunk)
        if found.valid.any():
            own = parse_numbers(chunk.column(column), layout.decimals[column], options.missing).values
            times = np.concatenate([times, found.values[found.valid]])
            values = np.concatenate([values, own[found.valid]])
            kept = np.argsort(times.view(np.uint64) * _SCRAMBLE, kind="stable")[:_SKETCHED]
            times, values = times[kept], values[kept]
    if not len(times):
        return None
    # Not the very ends, which a stray row would set.
    start, end = np.quantile(times, [0.02, 0.98], method="nearest").tolist()
    return Sketch(table.source, frozenset(layout.decimals), start, end, times, values)


def find_prefixes(names: Sequence[str], sketches: Iterable[Sketch], by_file: bool | None) -> dict[str, str]:
    """What the sensors of each file are to start with, if anything."""
    labels = _labels(names)
    if by_file is not None:
        return labels if by_file else {}
    sharing = defaultdict[str, list[Sketch]](list)
    for own in sketches:
        for column in own.columns:
            sharing[column].append(own)
    groups = {(column == "value", *(own.name for own in group)): group for column, group in sharing.items()}
    prefixes: dict[str, str] = {}
    for (nameless, *_), group in groups.items():
        kinds = {re.sub(r"[\W\d_]+", "", _undated(labels[own.name])) for own in group}
        if _clash(group) or (nameless and len(kinds) > 1):
            series = defaultdict[str, list[Sketch]](list)
            for own in group:
                series[_undated(labels[own.name])].append(own)
            for label, parts in series.items():
                whole = label and not _clash(parts)
                prefixes.update({own.name: label if whole else labels[own.name] for own in parts})
    return prefixes


def origin_of(name: str) -> str:
    """What stays of a file's name from night to night. If that is nothing, it is its folder's."""
    parts = (re.sub(r" ?\(\d+\)$", "", _undated(_bare(part))) for part in reversed(PurePath(name).parts))
    return next(filter(None, parts), "")


def path_of(name: str, home: str) -> str:
    """A file's whole path, without suffixes or dates. `home` is the command's working directory."""
    return f"/{_undated(_bare(Path(home, name).as_posix()))}"


def recalled_prefix(name: str, home: str, prefix: str, form: Form) -> str:
    """What a file's sensors start with, if tonight's files call for `prefix` and earlier ones had `form`."""
    own = _undated(form.prefix)
    if form.origin == origin_of(name) and ("/" not in own or path_of(name, home).endswith(f"/{own}")):
        return form.prefix if own == form.prefix else prefix or form.prefix
    return prefix or (origin_of(name) if form.prefix else "")


def name_sensors(layout: Layout, table: Table, form: Form | None, known: set[str], by_quantity: bool) -> None:
    """Settle what the columns of values are called. `known` has the sensors of the last run."""
    if form:
        layout.names = form.names
    elif layout.prefix and not layout.tags and list(layout.decimals) == ["value"]:
        layout.names = {"value": ""}
    elif layout.quantity and not by_quantity:
        layout.names = {layout.quantity: ""}
    elif table.former and all(
        SEPARATOR.join(filter(None, (layout.prefix, table.former[name]))) in known
        for name in layout.decimals.keys() & table.former.keys()
    ):
        layout.names = dict(table.former)


def _clash(group: list[Sketch]) -> bool:
    """Whether two of these cover the same times, and are not two exports of the same readings."""
    ordered = sorted(group, key=lambda own: own.start)
    longest = ordered[0]
    for own in ordered[1:]:
        overlap = min(longest.end, own.end) - own.start
        if 2 * overlap >= min(longest.end - longest.start, own.end - own.start):
            _, here, there = np.intersect1d(own.times, longest.times, return_indices=True)
            same = np.isclose(own.values[here], longest.values[there], equal_nan=True)
            if not len(same) or (same.mean() < 0.9 and min(own.columns) == min(longest.columns)):
                return True
        longest = max(longest, own, key=lambda sketch: sketch.end)
    return False


def _labels(names: Sequence[str]) -> dict[str, str]:
    """Each file's path without the folders that all share, and without suffixes unless only they differ."""
    paths = [PurePath(os.path.abspath(name)) for name in names]  # noqa: PTH100
    shared = os.path.commonpath([path.parent for path in paths])
    full = [path.relative_to(shared).as_posix() for path in paths]
    short = list(map(_bare, full))
    return dict(zip(names, short if len(set(short)) == len(short) else full, strict=True))


def _bare(label: str) -> str:
    suffixes = "|".join(map(re.escape, sorted({*DATA_SUFFIXES, *COMPRESSED_SUFFIXES})))
    return re.sub(rf"(?i)(?<=[^/])(?:{suffixes})+(?=/|$)", "", label)


def _undated(label: str) -> str:
    return re.sub(r"/+", "/", _PARTS.sub("", label)).strip("-_./ ")
