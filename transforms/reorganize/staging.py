"""What the launcher leaves in a work folder for the workers: too much to travel inside a pipeline's graph."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from state.candidates.surprises import surprises
from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import PEERS
from state.storage.packing import from_json_array, pack, to_json_array, unpack
from transforms import storage
from transforms.collate.cohort import Placement, auto_name
from transforms.options import CollateOptions
from transforms.reorganize.history import Window

_PART_VALUES = 4_000_000  # in one file


@dataclass(frozen=True, slots=True)
class Roll:
    """A cohort's sensors, and what the old plan and the settings say of each."""

    names: list[str]
    old_groups: list[str | None]
    fixed_groups: list[str | None]
    old_terms: np.ndarray


@dataclass(frozen=True, slots=True)
class Staged:
    """One cohort in the work folder."""

    folder: str
    sensors: int
    ticks: int
    split: int

    def parts(self) -> list[tuple[str, slice]]:
        size = max(_PART_VALUES // self.ticks, 1)
        firsts = range(0, self.sensors, size)
        return [(storage.join(self.folder, f"surprises-{at}"), slice(at, at + size)) for at in firsts]

    def series(self) -> np.ndarray:
        series = np.empty((self.sensors, self.ticks), np.float32)
        for path, rows in self.parts():
            series[rows] = unpack(storage.read(path))["surprises"]
        return series

    def roll(self) -> Roll:
        arrays = unpack(storage.read(storage.join(self.folder, "roll")))
        names, old_groups, fixed_groups = from_json_array(arrays["names"])
        return Roll(names, old_groups, fixed_groups, arrays["terms"])


def stage(window: Window, old: Mapping[str, Placement], options: CollateOptions, folder: str) -> Staged:
    staged = Staged(folder, len(window.tails), window.stop - window.start, window.split - window.start)
    for path, rows in staged.parts():
        part = surprises(window.values(rows), staged.split).astype(np.float16)
        storage.write(path, [pack({"surprises": part})])
    names = [tail.sensor for tail in window.tails]
    # A run keeps a small cohort in one group of this name, whose state a first plan should not cost.
    unplanned = auto_name(window.clock, 1) if not old and len(names) <= options.group_size else None
    groups = [
        tail.group or (old[tail.sensor].group if tail.sensor in old else unplanned) for tail in window.tails
    ]
    roll = to_json_array([names, groups, [options.group_of(name) for name in names]])
    storage.write(storage.join(folder, "roll"), [pack({"names": roll, "terms": _old_terms(names, old)})])
    return staged


def _old_terms(names: list[str], old: Mapping[str, Placement]) -> np.ndarray:
    """Without the predictors that have died since."""
    rows, terms = {name: row for row, name in enumerate(names)}, np.full((len(names), PEERS), NO_TERM)
    for name in rows.keys() & old.keys():
        living = [rows[peer] * LAGS + lag for peer, lag in old[name].predictors if peer in rows]
        terms[rows[name], : len(living)] = living
    return terms
