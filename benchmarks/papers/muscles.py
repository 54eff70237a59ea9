"""MUSCLES: SWITCH, the dollar from other currencies, speed against error, back-casting and the robust fit."""

import numpy as np
import pyarrow.parquet as pq

from benchmarks.papers.bench import OURS, RIVAL, TRUTH, Bench, seconds, trained
from state.muscles import Muscles, backcast, stream_map
from tests.state.methods import signals
from tests.state.methods.signals import rms

# Errors are taken after the first window.
SETTLED = 512


def run(bench: Bench) -> None:
    for forgetting in (1, 0.99):
        model = trained(Muscles(3, lags=0, forgetting=forgetting), signals.switch())
        print(f"SWITCH, forgetting {forgetting}:", *(f"{r.coefficient:.3f}" for r in model.relations(0)))
    table = pq.read_table(bench.data / "coevolving/ecb_fx.parquet")
    names = sorted((n for n in table.column_names[1:] if not table[n].null_count), key=lambda n: n != "USD")
    rates = np.column_stack([table[name].to_numpy() for name in names])
    model = trained(dollar(rates, predictors=3), rates)
    print(
        "USD =",
        *(f"{r.coefficient:+.4f} {names[r.sensor]}[t-{r.lag}] ({r.weight:+.2f})" for r in model.relations(0)),
    )
    model, firsts = dollar(rates, predictors=1), []
    for block in np.split(rates, range(SETTLED, len(rates), SETTLED))[:-1]:
        firsts += [(names[r.sensor], r.lag) for r in trained(model, block).relations(0)]
    print(f"HKD[t] is picked first in {firsts.count(('HKD', 0))} of {len(firsts)} windows")
    points = stream_map(np.diff(np.log(rates), axis=0))
    print("nearest to USD on the map:", names[np.argsort(np.linalg.norm(points - points[0], axis=1))[1]])
    curve = speed_and_error(rates)
    repairs(rates)
    if bench.plots:
        plot(bench, names, points, curve)


def dollar(rates: np.ndarray, **options: object) -> Muscles:
    return Muscles(rates.shape[1], targets=[0], **options)


def error(rates: np.ndarray, expected: np.ndarray) -> float:
    """Of the dollar, as a share of the last value's."""
    return rms((expected - rates)[SETTLED:, 0]) / rms(np.diff(rates[SETTLED - 1 :, 0]))


def speed_and_error(rates: np.ndarray) -> list[tuple[float, float]]:
    """Speed is of tracking alone, as in the paper, and then with selection once a window."""

    def times(predictors: int | None) -> tuple[float, float]:
        ready = trained(dollar(rates, predictors=predictors, reselect=False), rates[:SETTLED]).to_arrays()
        copies = [Muscles.from_arrays(ready) for _ in range(5)]
        tracking = seconds(lambda: copies.pop().update(rates[SETTLED:]))
        return tracking, seconds(lambda: dollar(rates, predictors=predictors).update(rates))

    full, curve = times(None), []
    for predictors in (None, *range(1, 11)):
        own, share = (
            times(predictors),
            error(rates, dollar(rates, predictors=predictors).update(rates).expected),
        )
        curve.append((full[0] / own[0], share))
        print(
            f"{predictors or 'all'} predictors: error {share:.3f} of the last value's; "
            f"{full[0] / own[0]:.0f} times as fast as all, {full[1] / own[1]:.0f} with selection"
        )
    return curve


def repairs(rates: np.ndarray) -> None:
    rng = np.random.default_rng(0)
    hidden = rng.random(rates.shape) < 0.03
    hidden[0] = False
    gappy, spread = np.where(hidden, np.nan, rates), np.diff(rates, axis=0).std(axis=0)
    last = np.take_along_axis(
        rates, np.maximum.accumulate(np.where(hidden, 0, np.arange(len(rates))[:, None])), 0
    )
    ours, theirs = ((filled - rates) / spread for filled in (backcast(gappy, predictors=5), last))
    print(
        f"back-casting: error {rms(ours[hidden]) / rms(theirs[hidden]):.2f} of forward filling's, "
        f"{rms(ours[hidden[:, 0], 0]) / rms(theirs[hidden[:, 0], 0]):.2f} for USD"
    )
    wild = (
        (rng.random(rates.shape) < 0.1) * rng.choice([-1, 1], rates.shape) * rng.uniform(0.2, 1, rates.shape)
    )
    for where, columns in (("USD", 1), ("every currency", rates.shape[1])):
        corrupt = rates * (1 + wild * (np.arange(rates.shape[1]) < columns))
        for robust in (False, True):
            expected = Muscles(rates.shape[1], predictors=3, robust=robust).update(corrupt).expected
            median = np.median(np.abs(expected - rates)[SETTLED:, 0]) / np.median(
                np.abs(np.diff(rates[SETTLED:, 0]))
            )
            print(
                f"outliers in {where}, robust {robust}:",
                f"RMS {error(rates, expected):.2f}, median {median:.2f}",
            )


def plot(bench: Bench, names: list[str], points: np.ndarray, curve: list[tuple[float, float]]) -> None:
    with bench.figure("muscles", 1, 3) as axes:
        for forgetting, colour in ((1, RIVAL), (0.99, OURS)):
            model, weights = trained(Muscles(3, lags=0, forgetting=forgetting), signals.switch()[:200]), []
            for row in signals.switch()[200:]:
                weights.append(trained(model, row).relations(0)[1].coefficient)
            axes[0].plot(range(200, 1000), weights, color=colour, label=f"forgetting {forgetting}")
        axes[0].axvline(500, color=TRUTH)
        axes[0].set(title="SWITCH: weight of the third stream", xlabel="tick")
        axes[0].legend(loc="upper left", handlelength=1, borderaxespad=0)
        axes[1].scatter(*points.T, s=12, color=[OURS if n in ("USD", "HKD") else TRUTH for n in names])
        for name, point in zip(names, points, strict=True):
            if name == "USD" or np.sort(np.linalg.norm(points - point, axis=1))[1] > 0.07:
                axes[1].annotate(
                    "USD, HKD" if name == "USD" else name, point, (3, 2), textcoords="offset points", size=6
                )
        axes[1].set(title="Currencies by their daily changes", xticks=[], yticks=[])
        speeds, errors = np.array(curve).T
        axes[2].semilogx(speeds, errors, "o", ms=4, color=OURS)
        for place in (0, 1, 2, 3):
            axes[2].annotate(place or "all", curve[place], (4, 3), textcoords="offset points")
        axes[2].set(
            title="USD, by number of predictors",
            xlabel="speed over all's",
            ylabel="error over the last value's",
        )
