"""AWSOM: the second half from the first, the equations of Mix, fractional noise, and growth with N."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import fftconvolve, lfilter, lfiltic

from benchmarks.papers.bench import OURS, RIVAL, TRUTH, Bench, seconds, trained
from state.awsom import Awsom
from state.storage.packing import pack
from tests.state.methods import signals
from tests.state.methods.signals import correlation

PAPERS_WAVES = {
    "Triangle": signals.triangle(2**16),
    "Mix": signals.mix(2**18),
    "Impulses": signals.impulses(2**16),
}
WAVES = (signals.sine, signals.triangle, signals.square, signals.sawtooth, signals.mix, signals.impulses)
PERIODS = {"powers of two": (32, 64, 128, 512), "other periods": (24, 100, 168, 365, 1000)}
EXPONENTS = (-0.1, -0.3, -0.55, -0.7, -0.9)


def run(bench: Bench) -> None:
    generated = {name: second_half(name, wave) for name, wave in PAPERS_WAVES.items()}
    other_waves()
    mix = trained(Awsom(), PAPERS_WAVES["Mix"][: 2**17])
    print("the equations of Mix point to periods of", *(f"2^{np.log2(p):.2f}" for p in mix.periods()))
    misses = [
        trained(Awsom(), signals.fractional_noise(2**15, exponent, seed)).self_similarity().exponent
        - exponent
        for exponent in EXPONENTS
        for seed in range(10)
    ]
    print(
        f"fractional noise, 32K readings: exponent off by at most {np.abs(misses).max():.3f} in {len(misses)}"
    )
    growth(bench.size)
    if bench.plots:
        plot(bench, generated, mix)


def second_half(name: str, wave: np.ndarray) -> tuple[np.ndarray, ...]:
    past, future = np.split(wave, 2)
    model = trained(Awsom(memory=0), past)
    # The paper's fair size: as many weights and starting values as AWSOM's chosen equations have.
    weights = sum(
        np.count_nonzero(e.weights if e.kind == "by position" else e.weights[0]) for e in model.equations()
    )
    lags = int(weights + model.order[0] * len(model.equations())) // 2
    ours, rivals = model.forecast(len(future)), [autoregression(past, n, len(future)) for n in (lags, 512)]
    print(
        f"{name}: correlation AWSOM {correlation(ours, future):.3f}, "
        f"AR({lags}) {correlation(rivals[0], future):.3f}, AR(512) {correlation(rivals[1], future):.3f}"
    )
    return future, ours, rivals[0]


def autoregression(past: np.ndarray, lags: int, horizon: int) -> np.ndarray:
    """Fitted by the Yule-Walker equations, the default of the R package that the paper used."""
    centred = past - past.mean()
    covariance = fftconvolve(centred, centred[::-1])[len(past) - 1 :][: lags + 1]
    poles = np.append(1, -solve_toeplitz(covariance[:-1], covariance[1:]))
    return (
        past.mean() + lfilter([1], poles, np.zeros(horizon), zi=lfiltic([1], poles, centred[::-1][:lags]))[0]
    )


def other_waves() -> None:
    for wave in WAVES:
        figures = []
        for name, periods in PERIODS.items():
            halves = [np.split(wave(2**16, period), 2) for period in periods]
            for memory in (0, 4096):
                worst = min(
                    correlation(trained(Awsom(memory=memory), a).forecast(len(b)), b) for a, b in halves
                )
                figures.append(f"{name}, memory {memory}: {worst:.2f}")
        print(f"{wave.__name__}, lowest correlation at", "; ".join(figures))


def growth(size: float) -> None:
    for power in (12, 16, 20, 24):
        values = np.random.default_rng(0).normal(size=max(1024, int(2**power * size)))
        state = len(pack(trained(Awsom(memory=0), values).to_arrays()))
        spent = seconds(lambda values=values: Awsom(memory=0).update(values), 3)
        print(
            f"{len(values):10,} readings: state {state:,} bytes, {1e9 * spent / len(values):.0f} ns a reading"
        )


def plot(bench: Bench, generated: dict[str, tuple[np.ndarray, ...]], mix: Awsom) -> None:
    with bench.figure("awsom", 2, 3) as axes:
        for ax, (name, series) in zip(axes, generated.items(), strict=False):
            ticks = np.arange(len(series[0]))[-700:]
            looks = (("true", TRUTH, 4), ("AWSOM", OURS, 1), ("AR", RIVAL, 1))
            for values, (label, colour, width) in zip(series, looks, strict=True):
                ax.plot(ticks, values[-700:], color=colour, lw=width, label=label)
            ax.set(title=f"{name}: the end of the second half", xlabel="ticks ahead")
            ax.locator_params("x", nbins=4)
        axes[0].set_ylim(-1.1, 1.6)
        axes[0].legend(ncols=3, loc="upper center", columnspacing=0.8, handlelength=1)
        levels = np.arange(1, 13)
        axes[3].bar(levels, mix.variances()[:12] / 2.0**levels, color=OURS)
        axes[3].set(title="Mix: variance by level", xlabel="level", xticks=levels)
        stream = signals.fractional_noise(2**15, -0.55) + 5 * signals.sine(2**15, 1000)
        model = trained(Awsom(), stream)
        fit, levels = model.self_similarity(), np.arange(1, len(model.variances()) + 1)
        inside = np.arange(fit.first_level, fit.last_level + 1)
        axes[4].semilogy(levels, model.variances(), "o", color=TRUTH)
        line = fit.variance * 2 ** (-fit.exponent * (inside - fit.first_level))
        axes[4].semilogy(inside, line, color=OURS, label=f"exponent {fit.exponent:.2f} of -0.55")
        axes[4].set(
            title="A cycle in fractional noise: diagnostic", xlabel="level", ylabel="wavelet variance"
        )
        axes[4].legend(loc="center left")
        axes[5].plot(np.arange(-2000, 0), stream[-2000:], color=TRUTH, lw=0.5)
        axes[5].plot(model.generate(2000), color=OURS, lw=0.5)
        axes[5].set(title="The same, generated with noise", xlabel="ticks ahead")
