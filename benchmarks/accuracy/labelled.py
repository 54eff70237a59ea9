"""Alerts and scores against the labels of plants, single streams and servers."""

from pathlib import Path

import numpy as np

import wavecrest
from benchmarks.accuracy.tables import load, to_table

_NO_SENSORS = ("tick", "timestamp", "date", "label", "is_test")
_PLANTS = ("batadal", "tep", "logan", "cranfield", "gecco2017")
# Ticks after a labelled stretch in which an alert still finds it.
_GRACE = 30


class Run:
    """One labelled table, mined. Only the ticks of its test part are kept."""

    def __init__(self, path: Path, **settings: object) -> None:
        table = load(path)
        names = [name for name in table.column_names if name not in _NO_SENSORS]
        rows = np.array([table[name].cast("float64").to_numpy() for name in names])
        self.first, self.sensors = int(table["is_test"].to_numpy().argmax()), len(rows)
        self.faulty = (table["label"].to_numpy() == 1)[self.first :]
        self.found = wavecrest.mine(to_table(rows), **settings)
        self.alerts = self.found.alerts.to_pylist()
        edges = np.flatnonzero(np.diff(np.concatenate([[0], self.faulty, [0]])))
        self.faults = list(zip(edges[::2], edges[1::2], strict=True))

    def standing(self) -> np.ndarray:
        stands = np.zeros(self.first + len(self.faulty), bool)
        for alert in self.alerts:
            stop = None if alert["end"] is None else max(alert["end"], alert["detected"]) + 1
            stands[alert["detected"] : stop] = True
        return stands[self.first :]

    def scores(self, output: str) -> np.ndarray:
        """A row for each sensor; `health` has one."""
        table = getattr(self.found, output)
        rows = [int(name[1:]) for name in table["sensor"].to_pylist()] if output == "ticks" else 0
        scores = np.zeros((self.sensors if output == "ticks" else 1, self.first + len(self.faulty)))
        scores[rows, table["time"].to_numpy()] = np.nan_to_num(table["score"].to_numpy())
        return scores[:, self.first :]

    def average_precision(self, output: str) -> float:
        """The mean, over the faulty ticks, of the share of faulty ones among those that score as high."""
        scores = self.scores(output)[0]
        of_faulty = np.sort(scores[self.faulty])
        hits, flagged = (len(some) - some.searchsorted(of_faulty) for some in (of_faulty, np.sort(scores)))
        return float(np.mean(hits / flagged))


def plants(data: Path) -> None:
    print("Plants: BATADAL's score S, and the shares of faulty and of sound ticks under an alert")
    figures = []
    for family in _PLANTS:
        runs = [Run(path) for path in sorted((data / "labelled" / family).glob("*.parquet"))]
        stands, faulty = np.concatenate([(run.standing(), run.faulty) for run in runs], axis=1)
        waited = [
            1 - np.maximum.accumulate(run.standing()[start:stop]).mean()
            for run in runs
            for start, stop in run.faults
        ]
        covered, false = stands[faulty].mean(), stands[~faulty].mean()
        figures.append((0.5 * (1 - np.mean(waited)) + 0.25 * (covered + 1 - false), covered, false))
        print(f"{family:12}", *(f"{figure:.2f}" for figure in figures[-1]))
    print(f"{'mean':12}", *(f"{figure:.2f}" for figure in np.mean(figures, axis=0)))


def series(data: Path) -> None:
    print("Single streams: F1 of the alerts by event, and average precision of `score`")
    for family in ("tsb_ucr", "tsb_wsd", "tsb_iops"):
        paths = sorted((data / "labelled" / family).glob("*.parquet"))
        runs, found, right = [Run(path, independent=True, emit=["ticks"]) for path in paths], [], []
        for run in runs:
            ticks = [alert["detected"] - run.first for alert in run.alerts if alert["detected"] >= run.first]
            found += [any(start <= tick < stop + _GRACE for tick in ticks) for start, stop in run.faults]
            right += [any(start <= tick < stop + _GRACE for start, stop in run.faults) for tick in ticks]
        precision = np.mean([run.average_precision("ticks") for run in runs])
        print(f"{family:12} {2 / (1 / np.mean(found) + 1 / np.mean(right)):.2f} {precision:.2f}")


def servers(data: Path) -> None:
    precisions, blames = [], []
    for path in (path for folder in ("smd", "asd") for path in sorted((data / folder).glob("*.parquet"))):
        run, shares = Run(path, emit=["ticks"]), []
        precisions.append(run.average_precision("health"))
        scores = run.scores("ticks")
        for line in path.with_suffix(".interpretation.txt").read_text().split():
            (start, last), guilty = (
                [int(number) for number in part.replace("-", ",").split(",")] for part in line.split(":")
            )
            ranks = (-scores[:, start : last + 1].sum(axis=1)).argsort().argsort()
            shares.append(np.mean([ranks[metric - 1] < len(guilty) for metric in guilty]))
        blames.append(np.mean(shares))
    print(f"Servers: average precision of `health` {np.mean(precisions):.2f}, blame {np.mean(blames):.2f}")
