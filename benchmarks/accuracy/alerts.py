"""The Numenta Anomaly Benchmark's standard profile, with each detector left out in turn."""

import json
from bisect import bisect_right
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from benchmarks.accuracy.parts import without_detectors, without_periods
from benchmarks.accuracy.tables import load
from state.alerts.rules import Rules
from state.clock import Clock
from state.sensor import SensorModel

Windows = list[tuple[int, int]]
FALSE_COST = 0.11
_DETECTORS = ("surprise", "extremes", "bursts", "variance", "cycles", "repeats")


def report(data: Path) -> None:
    streams = [_labelled(data / "nab" / name, spans) for name, spans in _windows(data).items()]
    print(f"NAB: {len(streams)} streams, {sum(len(windows) for _, windows in streams)} labelled windows")
    for name, ablation in {
        "the default": nullcontext(),
        "without periods": without_periods(),
        **{f"without {name}": without_detectors(name) for name in _DETECTORS},
    }.items():
        with ablation:
            points, found, false = np.sum([_judge(values, windows) for values, windows in streams], axis=0)
        best = 2 * sum(len(windows) for _, windows in streams)
        print(
            f"{name:18} score {100 * points / best:5.1f}  windows found {found:.0f}  false alerts {false:.0f}"
        )


def _windows(data: Path) -> dict[str, list[list[str]]]:
    return json.loads((data / "nab" / "windows.json").read_text())


def _labelled(path: Path, spans: list[list[str]]) -> tuple[np.ndarray, Windows]:
    table = load(path)
    times = table["timestamp"].to_numpy()
    edges = [
        (times.searchsorted(np.datetime64(first)), times.searchsorted(np.datetime64(last), "right") - 1)
        for first, last in spans
    ]
    return table["value"].cast("float64").to_numpy(), edges


def _judge(values: np.ndarray, windows: Windows) -> tuple[float, int, int]:
    """The points above a detector that never fires, the windows found, and the alerts outside any."""
    _, alerts = SensorModel("s", Clock(), Rules(), 0).update(values)
    earned: dict[int, float] = {}
    costs, probation = [], min(int(0.15 * len(values)), 750)
    for tick in sorted({alert.detected for alert in alerts if alert.detected >= probation}):
        latest = bisect_right(windows, tick, key=lambda window: window[0]) - 1
        first, last = windows[latest] if latest >= 0 else (0, 0)
        if latest >= 0 and tick <= last:
            earned.setdefault(
                latest, 1 + np.tanh(2.5 * (last + 1 - tick) / (last + 1 - first)) / np.tanh(2.5)
            )
        else:  # an alert just after a window costs less
            costs.append(FALSE_COST * (np.tanh(2.5 * (tick - last) / (last - first)) if latest >= 0 else 1))
    return sum(earned.values()) - sum(costs), len(earned), len(costs)
