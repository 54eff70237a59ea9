"""Hide readings of real tables, and compare the fills' error with that of repeating the last reading."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np

import wavecrest
from benchmarks.accuracy.parts import without_periods
from benchmarks.accuracy.tables import measured, to_table

SHARE, OUTAGE = 0.03, 24


def report(data: Path) -> None:
    tables = dict(measured(data, "coevolving", "wide"))
    print(f"Fills, as points/outages: {', '.join(tables)}, and their geometric mean")
    for name, ablation, settings in (
        ("the default", nullcontext, {}),
        ("in hindsight", nullcontext, {"fills": "hindsight"}),
        ("without peers", nullcontext, {"independent": True}),
        ("without periods", without_periods, {}),
    ):
        with ablation():
            ratios = [_ratios(rows, settings) for rows in tables.values()]
        cells = (
            f"{points:.2f}/{outages:.2f}" for points, outages in [*ratios, np.exp(np.log(ratios).mean(0))]
        )
        print(f"{name:16}", *cells, flush=True)


def _ratios(rows: np.ndarray, settings: dict[str, object]) -> list[float]:
    rng, ticks = np.random.default_rng(1), np.arange(rows.shape[1])
    hideable = np.isfinite(rows) & (ticks >= len(ticks) // 2)
    began = np.maximum.accumulate(np.where(rng.random(rows.shape) < SHARE / OUTAGE, ticks, -OUTAGE), axis=1)
    outages = hideable & (ticks - began < OUTAGE)
    points = hideable & ~outages & (rng.random(rows.shape) < SHARE)
    shown = np.where(points | outages, np.nan, rows)
    latest = np.maximum.accumulate(np.isfinite(shown) * ticks, axis=1)
    repeated, filled = np.take_along_axis(shown, latest, axis=1), np.full(rows.shape, np.nan)
    fills = wavecrest.mine(to_table(shown), horizon=0, **settings).fills
    filled[[int(name[1:]) for name in fills["sensor"].to_pylist()], fills["time"]] = fills["expected"]
    spread = np.nanstd(rows[:, len(ticks) // 2 :], axis=1, keepdims=True)
    ours, theirs = ((guess - rows) / spread for guess in (filled, repeated))
    return [
        float(np.linalg.norm(ours[hidden]) / np.linalg.norm(theirs[hidden])) for hidden in (points, outages)
    ]
