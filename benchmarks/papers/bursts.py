"""Elastic bursts: the tree against direct search, and a swarm of earthquakes."""

import numpy as np
import pyarrow.parquet as pq

from benchmarks.papers import direct
from benchmarks.papers.bench import OURS, RIVAL, TRUTH, Bench, seconds
from state.bursts import find_bursts, find_event_bursts, train_thresholds
from state.clock import SECOND

SIZES = np.arange(5, 251, 5)
RIVALS = {
    "sum": (direct.fresh_sums, direct.running_sums, direct.prefix_sums),
    "spread": (direct.fresh_spreads, direct.queued_spreads),
}
HOUR = 3600 * SECOND
HOURS = (6, 24, 72)


def run(bench: Bench) -> None:
    for aggregate, values in streams(int(432_000 * bench.size)).items():
        race(aggregate, values)
    swarm(bench)


def streams(ticks: int) -> dict[str, np.ndarray]:
    """Photon counts at the paper's rate, and a price; each has five events in its second half."""
    rng, rates = np.random.default_rng(0), np.full(ticks, 19_015 / 432_000)
    moves = rng.standard_t(5, ticks)
    for start in rng.integers(ticks // 2, ticks - 100, 5):
        rates[start : start + 40] += 0.5
        moves[start : start + 40] *= 6
    return {"sum": rng.poisson(rates).astype(float), "spread": moves.cumsum()}


def race(aggregate: str, values: np.ndarray) -> None:
    thresholds = train_thresholds(values[: len(values) // 4], SIZES, aggregate=aggregate)
    limits = np.array(list(thresholds.values()))

    def tree() -> int:
        return len(find_bursts(values, thresholds, aggregate=aggregate, maximal=False))

    count, ours = tree(), seconds(tree, 20)
    print(f"{aggregate}, {len(values):,} ticks, {count:,} bursts: the tree {1e3 * ours:.1f} ms")
    for rival in RIVALS[aggregate]:
        if rival(values, SIZES, limits) != count:
            raise SystemExit(f"{rival.__name__} and the tree disagree")
        theirs = seconds(lambda rival=rival: rival(values, SIZES, limits), 2)
        print(f"  {rival.__name__}: {1e3 * theirs:,.1f} ms, {theirs / ours:,.1f} times as long")


def swarm(bench: Bench) -> None:
    """Sums of magnitudes, with thresholds trained on the file itself. Place names only check the result."""
    table = pq.read_table(bench.data / "events/usgs_quakes_month.parquet")
    x, y, sizes = (table[name].to_numpy() for name in ("longitude", "latitude", "mag"))
    hours = table["time"].cast("int64").to_numpy() // HOUR
    named = np.array(["Puerto Rico" in place for place in table["place"].to_pylist()])
    grid = np.histogram2d(
        y, x, [np.arange(-90, 90.1, 0.5), np.arange(-180, 180.1, 0.5)], weights=np.nan_to_num(sizes)
    )
    thresholds = train_thresholds(grid[0], [(1, 1), (2, 2), (4, 4)], deviations=50)
    regions = find_event_bursts(x, y, thresholds, cell=0.5, values=sizes)
    left, bottom, width, height, value = regions[np.argmax(regions["value"])].tolist()
    inside = (x >= left) & (x < left + width) & (y >= bottom) & (y < bottom + height)
    print(
        f"on the map: {len(regions)} bursts; the largest is {width} degrees wide from {left}, {bottom}: "
        f"{value:,.0f} from {inside.sum():,} quakes, {named[inside].mean():.0%} of them named Puerto Rico"
    )
    first, last = hours.min(), hours.max()
    by_hour = np.bincount(hours[inside] - first, np.nan_to_num(sizes[inside]), last - first + 1)
    # Trained on the calmer second half.
    times = find_bursts(by_hour, train_thresholds(by_hour[len(by_hour) // 2 :], HOURS, deviations=3))
    bursting = np.zeros(len(by_hour), bool)
    for start, length, _ in times.tolist():
        bursting[start : start + length] = True
    for start, stop in np.flatnonzero(np.diff(bursting, prepend=False, append=False)).reshape(-1, 2):
        print("in time, there: from and to", *(first + np.array([start, stop])).astype("M8[h]"))
    if bench.plots:
        with bench.figure("bursts", 1, 2) as axes:
            axes[0].scatter(x, y, s=1, color=TRUTH, linewidths=0)
            middles = regions["x"] + regions["width"] / 2, regions["y"] + regions["height"] / 2
            axes[0].scatter(*middles, s=18, marker="s", facecolors="none", edgecolors=OURS, linewidths=0.6)
            axes[0].annotate(
                "the largest: Puerto Rico",
                (left, bottom),
                (-105, 5),
                color=RIVAL,
                arrowprops={"arrowstyle": "->", "color": RIVAL},
            )
            axes[0].set(
                title="Bursts on the map",
                xlim=(-180, -55),
                ylim=(0, 72),
                xlabel="longitude",
                ylabel="latitude",
            )
            days = np.arange(len(by_hour)) / 24
            axes[1].vlines(days, 0, by_hour, colors=np.where(bursting, OURS, TRUTH), lw=0.7)
            axes[1].set(
                title="Puerto Rico: bursts in time (blue)",
                xlabel="days from 27 January 2020",
                ylabel="magnitudes an hour",
            )
