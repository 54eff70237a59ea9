"""Score the forecasters, and `auto` with each of its parts taken out.

    python -m benchmarks.forecasts DATA [--sensors 24]

Each table is forecast from four origins, one horizon apart, by sensors that are told no period and no time.
The error is the mean absolute one, in each sensor's standard deviations, over that of the best seasonal naive
forecast, which is told the periods. Tables that DATA lacks are passed over.
"""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from state.alerts.rules import Rules
from state.clock import Clock
from state.forecast import Forecast, cycles
from state.sensor import SensorModel
from state.sensor.outlook import forecast_outlooks

# The file, the baseline's periods and the horizon.
TABLES = {
    "pedestrians": ("demo/auckland_pedestrians.csv", (24, 168), 336),
    "traffic": ("periodic/i94_traffic_volume.parquet", (24, 168), 336),
    "transformer": ("coevolving/ETTh1.csv", (24, 168), 168),
    "electricity": ("coevolving/electricity_20.parquet", (96, 672), 192),
    "sunspots": ("periodic/sunspots_monthly.csv", (132,), 132),
}
COMPLETE = cycles.complete


# The forecasters whose mean is taken, and what is changed meanwhile.
VARIANTS: dict[str, tuple[tuple[str, ...], Callable[[], Any]]] = {
    "auto": (("auto",), nullcontext),
    "each sensor alone": (("alone",), nullcontext),
    "without guessed periods": (("auto",), lambda: patch.object(cycles, "complete", lambda v, p, n: [*p])),
    "without the sensor's periods": (
        ("auto",),
        lambda: patch.object(cycles, "complete", lambda v, p, n: COMPLETE(v, [], n)),
    ),
    "without any period": (("auto",), lambda: patch.object(cycles, "complete", lambda v, p, n: [])),
    "a quarter from AWSOM": (("auto", "auto", "auto", "awsom"), nullcontext),
    "a quarter from the DFT": (("auto", "auto", "auto", "dft"), nullcontext),
    "awsom": (("awsom",), nullcontext),
    "dft": (("dft",), nullcontext),
}


def read(path: Path, sensors: int) -> np.ndarray:
    table = pq.read_table(path) if path.suffix == ".parquet" else pyarrow.csv.read_csv(path)
    return np.column_stack([c.cast(pa.float64()).to_numpy() for c in table.columns[1 : 1 + sensors]])[
        -12_000:
    ]


def forecasts(models: list[SensorModel], horizon: int, forecaster: str) -> list[Forecast]:
    if forecaster == "auto":
        return list(forecast_outlooks([model.outlook(horizon) for model in models]))
    return [model.forecast(horizon, forecaster.replace("alone", "auto")) for model in models]


def score(values: np.ndarray, periods: tuple[int, ...], horizon: int) -> dict[str, np.ndarray]:
    """Each variant's error over the baseline's, its band's coverage, and that band's width."""
    spread, naive, figures = np.nanstd(values, axis=0), [], {name: [] for name in VARIANTS}
    for origin in len(values) - horizon * np.arange(1, 5):
        past, future = values[:origin], values[origin : origin + horizon]
        known, models = ~np.isnan(future), [SensorModel("", Clock(), Rules(), 0) for _ in past.T]
        held = np.take_along_axis(
            past, np.maximum.accumulate(np.where(np.isnan(past), 0, np.arange(origin)[:, None])), 0
        )
        naive.append(
            [(np.abs(held[np.arange(horizon) % p - p] - future) / spread)[known].mean() for p in periods]
        )
        for model, column in zip(models, past.T, strict=True):
            model.update(column)
        for name, (forecasters, change) in VARIANTS.items():
            with change():
                made = {f: forecasts(models, horizon, f) for f in set(forecasters)}
            mean, lower, upper = np.mean([made[f] for f in forecasters], axis=0).transpose(1, 2, 0)
            parts = (
                np.abs(mean - future) / spread,
                (lower <= future) & (future <= upper),
                (upper - lower) / spread,
            )
            figures[name].append([part[known].mean() for part in parts])
    return {
        name: np.mean(rows, axis=0) / [np.mean(naive, axis=0).min(), 1, 1] for name, rows in figures.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--sensors", type=int, default=24, help="the most that are taken from a table")
    arguments = parser.parse_args()
    scores = {
        table: score(read(arguments.data / file, arguments.sensors), periods, horizon)
        for table, (file, periods, horizon) in TABLES.items()
        if (arguments.data / file).exists()
    }
    print("| | " + " | ".join([*scores, "geometric mean", "coverage", "width"]) + " |")
    for name in VARIANTS:
        errors, coverages, widths = np.array([table[name] for table in scores.values()]).T
        row = [*errors, np.exp(np.log(errors).mean()), coverages.mean(), widths.mean()]
        print(f"| {name} | " + " | ".join(f"{figure:.2f}" for figure in row) + " |")


if __name__ == "__main__":
    main()
