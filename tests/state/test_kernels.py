"""The models' hot loops against slow, obvious references."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from state.detectors import bursts, tails
from state.detectors.protocol import OBSERVATION
from state.detectors.thresholds import EPOCH
from state.group import fills
from state.group import layout as group
from state.group.blends import blend_rows
from state.sensor import periods
from tests.state.running import family, noise, relate, watch, wave

SEEDS = range(3)


@numba.njit
def _climb(states, readings, departures):
    found = []
    for tick in range(len(departures)):
        readings[0]["tick"] = tick
        found.append(bursts.climb(states[0], departures[tick], readings[0]))
    return found


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tree_gives_the_strongest_of_the_windows_that_end_at_a_tick(seed):
    departures, states = noise(400, seed=seed), np.zeros(1, bursts.DETECTOR.state)
    states["thresholds"] = 1
    for end, (level, ratio) in enumerate(_climb(states, np.zeros(1, OBSERVATION), departures), 1):
        windows = [length for length in bursts.LENGTHS if end % (length // 2) == 0]
        sums = [departures[max(end - length, 0) : end].sum() / length**0.5 for length in windows] or [0]
        best = np.abs(sums).argmax()
        assert (level, ratio) == (1 + best, pytest.approx(sums[best]))


@numba.njit
def _offer_all(some, peaks, ticks, memory):
    for peak in peaks:
        tails.offer(some[0], peak, ticks)
    tails.forget(some[0], memory)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tail_keeps_the_highest_peaks_that_are_recent(seed):
    peaks, tail = np.exp(noise(300, seed=seed)), tails.new_tails(1)
    _offer_all(tail, peaks, 100.0, 10_000.0)
    recent = [peaks[place] for place in np.argsort(-peaks)[: tails.KEPT] if place >= 199]
    assert np.exp(tail["logs"][0]) == pytest.approx(recent + [0] * (tails.KEPT - len(recent)), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_ceiling_follows_the_slope_of_the_highest_peaks(seed):
    peaks, tail = np.exp(noise(50, seed=seed)), tails.new_tails(1)
    _offer_all(tail, peaks, 100.0, 10_000.0)
    top = np.sort(peaks)[::-1][:4]
    slope = np.log(top[:3] / top[3]).mean()
    found = numba.njit(lambda some: tails.ceiling(some[0], 1e-5, 10_000.0, 0))(tail)
    assert found == pytest.approx(top[0] * np.exp(0.05) * (0.6 / 5000 / 1e-5) ** (2 * slope), rel=1e-4)


def test_peaks_close_together_count_once():
    tail = tails.new_tails(1)
    _offer_all(tail, np.array([5, 9, 7, 0, 0, 0, 3.0]), 16.0, 1000.0)
    assert np.exp(tail["logs"][0, :3]) == pytest.approx([9, 3, 0])


@numba.njit
def _blend_rows(trail, gap, rows):
    blend_rows(trail, gap, rows)


@pytest.mark.parametrize("gap", group.GAPS)
def test_a_blend_learns_from_the_terms_that_a_real_gap_would_give(gap):
    trail, nudges = (
        noise(group.TRAIL_ROWS, group.LEAD + EPOCH, seed=gap),
        noise(group.LEAD + EPOCH),
    )
    trail[group.NUDGES] = np.convolve(nudges, group.NUDGE_KEEP ** np.arange(len(nudges)))[: len(nudges)]
    rows = np.zeros((group.BLEND_TERMS + 1, EPOCH), np.float32)
    _blend_rows(trail.astype(np.float32), gap, rows)
    for step in range(EPOCH):
        at = group.LEAD + step
        now, then, after = trail[:, at], trail[:, at - gap], trail[:, at - gap + 1]
        rest = then[group.READING] - then[group.SEASON]
        terms = [
            now[group.SEASON] - then[group.SEASON],
            after[group.OWN] - after[group.SEASON] - rest,
            then[group.RESTING] - rest,
            nudges[at],
            sum(group.NUDGE_KEEP**ago * nudges[at - ago] for ago in range(1, gap)),
            now[group.FIT] - then[group.FIT],
            then[group.READING] - then[group.FIT] - then[group.OFFSET],
            then[group.OFFSET],
            now[group.READING] - then[group.READING],
        ]
        assert rows[:, step] == pytest.approx(terms, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_health_is_a_smoothed_mean_of_damped_scores(seed):
    values = noise(150, 200, seed=seed)
    values[:, 150], values[:40, 100] = 1e9, np.nan
    run, squared, health = relate(values), 0.0, []
    for scores, readings in zip(run.score.T.astype(float), values.T, strict=True):
        squared += (64 * np.log1p(scores[~np.isnan(readings)] ** 2 / 64).mean() - squared) / 5
        health.append(squared**0.5)
    assert run.health == pytest.approx(health, rel=1e-5)


@pytest.mark.parametrize("memory", [0.0, 0.6, 0.95])
def test_the_expectation_comes_close_to_that_of_the_true_autoregression(memory):
    shocks = noise(6000)
    values = np.convolve(shocks, memory ** np.arange(300))[:6000]
    errors = (values - watch(values)[1].expected)[2000:]
    assert errors.std() == pytest.approx(shocks[2000:].std(), rel=0.02)


def eventful():
    values = family(3, 700) + wave(700, 24, 30)
    values[0, 300:320], values[1, 500], values[2, 600:] = np.nan, 900, 50
    run = relate(values)
    return np.concatenate(
        [run.expected[:, 1:].ravel(), run.score.ravel(), [alert.detected for alert in run.alerts]]
    )


def test_plain_python_which_checks_every_bound_gives_the_same(tmp_path):
    script = f"import sys, numpy, {__name__} as kernels; numpy.save(sys.argv[1], kernels.eventful())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "plain.npy"], env=environment, check=True)
    assert np.load(tmp_path / "plain.npy") == pytest.approx(eventful(), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_wide_fit_is_a_ridge_regression_on_all_the_others(seed):
    count, epochs = 6, 8
    levels = (noise(count, count, seed=seed) @ noise(count, epochs * EPOCH, seed=seed + 9) + 5) * 10.0**seed
    history = np.zeros((epochs + 3, count + 1, group.KEPT_ROWS, EPOCH), np.float32)
    history[:epochs, :count, group.SHOWN] = levels.reshape(count, epochs, EPOCH).swapaxes(0, 1)
    history[:epochs, count, group.SHOWN] = 7
    fillers, wide = fills.blank_fillers(count + 1)
    fills.refit_wide(fillers, wide, history, epochs)
    ridge, sizes = 0.1 * (count + 1) / (epochs * EPOCH) + 3e-5, levels.std(axis=1)
    for row in range(count):
        others, alike = np.delete(np.arange(count), row), np.corrcoef(levels)
        weights = np.linalg.solve(
            alike[np.ix_(others, others)] + ridge * np.eye(count - 1), alike[others, row]
        )
        assert wide[others, row] == pytest.approx(weights * sizes[row] / sizes[others], abs=2e-3)
    assert not (wide[count].any() or wide[: count + 1, count].any() or wide.diagonal().any())


@numba.njit
def _pretend(rows, fillers, own, moves, gap):
    fills._samples(rows, fillers[0], own, moves, gap)


@pytest.mark.parametrize("gap", group.GAPS)
def test_a_fill_is_corrected_by_the_terms_that_a_pretended_gap_gives(gap):
    trails, weights = noise(2, group.TRAIL_ROWS, group.LEAD + EPOCH, seed=gap).astype(np.float32), noise(8)
    trails[:, group.SHOWN] = trails[:, group.READING]
    values, expected = trails[:, group.READING, group.LEAD :].astype(float), noise(2, EPOCH, seed=1)

    def run(values):
        (fillers, wide), made = fills.blank_fillers(2), expected.copy()
        wide[1, 0], wide[-2], wide[-1] = 0.7, 9, 0.2
        fillers["fitted"], fillers["noise"], fillers["blends"] = 1, 0.3, weights
        fillers["helped"], fillers["moved"], fillers["presence"] = 1, 2, 1
        widths, flags = np.full((2, EPOCH), 99, np.float32), np.zeros((2, EPOCH), np.uint8)
        fills.correct_fills(
            fillers, wide, trails, (values, made, widths, widths, widths, flags), (0, 0, EPOCH)
        )
        return fillers, made

    whole, unchanged = run(values)
    assert (unchanged == expected).all()
    fit = 0.2 + 0.7 * (values[1] - 0.2)
    assert whole["trail"][0, fills._RESIDUAL, group.LEAD :] == pytest.approx(values[0] - fit, abs=1e-5)
    rows, moves = np.zeros((group.BLEND_TERMS + 1, EPOCH), np.float32), expected[0] - np.roll(values[0], gap)
    _pretend(rows, whole, trails[0], moves.astype(np.float32), gap)
    values[0, -gap:] = np.nan
    assert run(values)[1][0, -1] == pytest.approx(expected[0, -1] + 0.5 * weights @ rows[:-1, -1], abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_highest_peaks_of_a_spectrum_are_those_of_a_sort(seed):
    power = np.append(1, np.round(np.abs(noise(200, seed=seed)) * (0.6 + seed), 1)).astype(np.float32)
    peaks = [p for p in range(3, 200) if 1 < power[p] == power[p - 1 : p + 2].max()]
    firsts = {power[place]: place for place in reversed(peaks)}
    expected = [firsts[height] for height in sorted(firsts, reverse=True)]
    assert periods._highest_peaks(power).tolist() == [*expected, 0, 0, 0][:3]
