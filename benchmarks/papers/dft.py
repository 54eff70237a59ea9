"""The Online DFT: the suffix score, two tones, denoising, and sunspots beside AWSOM."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from benchmarks.papers.bench import OURS, RIVAL, TRUTH, Bench, trained
from state.awsom import Awsom
from state.dft import OnlineDft
from state.dft.spectrum import suffix_scores
from tests.state.methods import signals
from tests.state.methods.signals import correlation, rms

LENGTHS = range(2500, 20_000, 499)


def run(bench: Bench) -> None:
    scores = suffix_scores(np.sin(2 * np.pi / 20 * np.arange(12, 61, 4)), 3)
    print(f"the score of 13 samples peaks at the suffix of {np.argmax(scores)}")
    halves = [np.split(signals.two_tones(length + 1000), [length]) for length in LENGTHS]
    models = [trained(OnlineDft(), past) for past, _ in halves]
    miss = max(np.abs(np.divide(model.periods(2), [300, 40]) - 1).max() for model in models)
    worst = min(correlation(m.forecast(1000), future) for m, (_, future) in zip(models, halves, strict=True))
    print(
        f"two tones, {len(models)} lengths: periods off by at most {miss:.4%}, lowest correlation {worst:.3f}"
    )
    for deviation in (0.25, 0.5, 1.0):
        shares = [rms(np.subtract(*denoise(length, deviation)[1:])) / deviation for length in LENGTHS]
        print(f"noise of {deviation}: denoising leaves {np.mean(shares):.2f}, at most {max(shares):.2f}")
    past, future = np.split(bench.sunspots()[:2000], 2)
    forecasts = {"Online DFT": trained(OnlineDft(), past), "AWSOM": trained(Awsom(), past)}
    forecasts = {name: model.forecast(1000) for name, model in forecasts.items()}
    for name, values in {"true": future, **forecasts}.items():
        heights = peak_heights(values)
        mean = f", of mean height {heights.mean():.0f}" if len(heights) else ""
        print(f"sunspots, {name}: {len(heights)} peaks{mean}; correlation {correlation(values, future):.2f}")
    if bench.plots:
        plot(bench, scores, future, forecasts)


def denoise(length: int, deviation: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last 600 ticks of two tones: noisy, clean and denoised."""
    clean = signals.two_tones(length)
    noisy = clean + np.random.default_rng(length).normal(0, deviation, length)
    return noisy[-600:], clean[-600:], trained(OnlineDft(), noisy).denoised(600)


def peak_heights(monthly: np.ndarray) -> np.ndarray:
    """Of the 13-month mean's peaks that are five years apart and stand out by 10 sunspots."""
    smooth = uniform_filter1d(monthly, 13)
    return smooth[find_peaks(smooth, distance=60, prominence=10)[0]]


def plot(bench: Bench, scores: np.ndarray, future: np.ndarray, forecasts: dict[str, np.ndarray]) -> None:
    with bench.figure("dft", 1, 3) as axes:
        axes[0].bar(np.arange(3, len(scores)), scores[3:], color=OURS)
        axes[0].set(title="The suffix score", xlabel="samples in the suffix", xticks=range(3, 14))
        noisy, _, denoised = denoise(5000, 0.5)
        axes[1].plot(noisy, color=TRUTH, lw=0.6)
        axes[1].plot(denoised, color=OURS)
        axes[1].set(title="Two tones in noise, and denoised", xlabel="tick")
        axes[2].plot(future, color=TRUTH, lw=0.6, label="true")
        for (name, values), colour in zip(forecasts.items(), (OURS, RIVAL), strict=True):
            axes[2].plot(values, color=colour, label=name)
        axes[2].set(title="Sunspots, forecast from month 1,000", xlabel="months ahead", ylim=(None, 240))
        axes[2].legend(ncols=3, loc="upper center", columnspacing=0.8, handlelength=1)
