"""The statistics that are watched at each tick. Each is judged as a *ratio*: a multiple of its threshold."""

import numpy as np

from state.jit import part
from state.sensor.layout import BURST, EPOCH, HIGH, LOUD, LOW, QUIET, REPEATS, SURPRISE, SWINGS, TREE_LEVELS
from state.tails import STRETCH

# Ticks in half the window over which variance is measured: of the finest details, and of those at 16 ticks.
FINE_HALF, COARSE_HALF = 32, 128
_COARSE_LEVEL = 3
# Against a flat stretch any noise is endlessly larger, and its alert would outrank all others.
_MOST_GROWTH = 100.0
# A departure counts in full up to this many deviations, and for three times that at most, so that a burst
# cannot be made of one reading.
_LINEAR = 2.5
# An error of less than this many of the smallest that means anything is no outlier.
_LEAST_STEPS = 4.0
# A stream may repeat itself as it likes until it has changed this often.
_LIVELY = 64
# How far ahead a stream pushes the range's threshold: this share of its wandering, and one spread while it
# has given this many readings. More keeps random walks quiet, and misses more of the slow climbs.
_LEAD, _UNPROVEN = 0.6, 300.0
# A burst counts in full if it departs by this share of the signal's range, and for between these multiples.
_NOTABLE, _LEAST_WEIGHT, _MOST_WEIGHT = 0.2, 0.5, 1.1


@part
def ratio_of(watch: np.void, detector: int, statistic: float, tick: int) -> float:
    """Record a statistic for its tail, and return its ratio."""
    stretch = (tick & (EPOCH - 1)) // STRETCH
    watch["peaks"][stretch, detector] = max(watch["peaks"][stretch, detector], statistic)
    return statistic / watch["thresholds"][detector]


@part
def strongest(
    hot: np.void, signal: float, error: float, noise: float, least: float, gate: float
) -> tuple[int, float, float]:
    """Show a reading to every detector. Returns the strongest, its ratio, and any change that it saw."""
    predictor, watch, habits = hot["predictor"], hot["watch"], hot["habits"]
    tick, step = predictor["ticks"], predictor["ticks"] & (EPOCH - 1)
    rest, shape = signal - predictor["season"][step], predictor["shape"][step]
    surprise = ratio_of(watch, SURPRISE, abs(error) / noise, tick)
    detector, ratio, change = SURPRISE, surprise * (abs(error) > _LEAST_STEPS * least), error

    watch["recent"][step] = rest - predictor["slow"]
    departure = (rest - predictor["slow"]) / max(predictor["spread"] * shape, least)
    if abs(departure) > _LINEAR:
        departure = np.copysign(min(np.sqrt(abs(departure) * _LINEAR), 3 * _LINEAR), departure)
    node, burst = climb_tree(watch, departure, tick)
    if abs(burst) * _MOST_WEIGHT >= 1:
        burst *= _weight(watch, rest - predictor["slow"])
    if abs(burst) > ratio and burst * departure > 0:
        detector, ratio, change = node, abs(burst), rest - predictor["slow"]

    height = signal - predictor["centre"]
    side = HIGH if height > 0 else LOW
    extreme = _watch_range(watch, predictor, side, abs(height))
    if extreme > 1:
        extreme = min(extreme, abs(height) / (_LEAST_STEPS * least))
    if extreme > max(ratio, 1.0):
        detector, ratio, change = side, extreme, height

    watch["bands"][0, 0] += min(abs(rest - watch["previous"]), gate) / shape
    watch["previous"] = rest
    if (tick + 1) & (FINE_HALF - 1) == 0:
        band, variance = _watch_variance(watch, least, tick)
        if variance > max(ratio, 1.0):
            detector, ratio, change = band, variance, 0.0

    if habits["repeats"] + 1 >= watch["thresholds"][REPEATS] and habits["changes"] >= _LIVELY:
        return REPEATS, (habits["repeats"] + 1) / watch["thresholds"][REPEATS], 0.0
    return detector, ratio, change


@part
def _weight(watch: np.void, change: float) -> float:
    """A burst that would hardly show on the sensor's chart needs more evidence."""
    notable = _NOTABLE * (watch["extremes"][0] + watch["extremes"][1])
    return min(max((abs(change) / notable) ** 0.25, _LEAST_WEIGHT), _MOST_WEIGHT) if notable > 0 else 1.0


@part
def _watch_range(watch: np.void, predictor: np.void, side: int, height: float) -> float:
    """Judge a reading against the highest or lowest so far.

    A wandering stream sets records all the time, so it pushes the threshold ahead of itself, and only a leap
    gets past. A young stream has yet to show whether it wanders.
    """
    ratio = ratio_of(watch, side, height, predictor["ticks"])
    if 0.3 < ratio < 1.5:
        wandering = max(predictor["span"] - 1.3 * predictor["spread"], 0.0)
        lead = _LEAD * wandering + _UNPROVEN * predictor["spread"] / predictor["seen"]
        watch["pushed"][side - HIGH] = height + lead
        watch["thresholds"][side] = max(watch["thresholds"][side], height + lead)
    return ratio


@part
def climb_tree(watch: np.void, departure: float, tick: int) -> tuple[int, float]:
    """Add a tick to the shifted wavelet tree. Returns the strongest node that it completes, and its ratio.

    A level's nodes overlap by half, so each is the sum of two adjacent halves, and every second node is a
    half for the level above. The ratio has the sign of the node's sum.
    """
    halves, half, best, top = watch["halves"], departure, BURST, 0.0
    for level in range(TREE_LEVELS):
        node = halves[level] + half
        if level == _COARSE_LEVEL:
            watch["bands"][1, 0] += abs(half - halves[level])
        halves[level] = half
        if level:
            ratio = ratio_of(watch, BURST + level - 1, abs(node) / np.sqrt(2.0 * (1 << level)), tick)
            if ratio > abs(top):
                best, top = BURST + level - 1, np.copysign(ratio, node)
        if (tick + 1) & (1 << level):
            break
        half = node
    return best, top


@part
def search_burst(watch: np.void, detector: int, tick: int) -> tuple[int, int]:
    """The detailed search inside a node: the length of the strongest window that ends at `tick`.

    Also returns how many ticks ago that window's worst reading lies.
    """
    total, top, best, worst, worst_so_far = 0.0, 0.0, 1, 0, 0
    recent = watch["recent"]
    for ago in range(min(4 << (detector - BURST), tick + 1)):
        away = recent[(tick - ago) % EPOCH]
        total += away
        if away * recent[tick % EPOCH] > recent[(tick - worst_so_far) % EPOCH] * recent[tick % EPOCH]:
            worst_so_far = ago
        if total * total > top * (ago + 1) and total * recent[tick % EPOCH] > 0:
            top, best, worst = total * total / (ago + 1), ago + 1, worst_so_far
    return best, worst


@part
def _watch_variance(watch: np.void, least: float, tick: int) -> tuple[int, float]:
    """Compare the size of the details in each band of scales, over its last window, with their usual size."""
    growth = _growth(watch["bands"][0], FINE_HALF, least, tick)
    detector = LOUD if growth > 1 else QUIET
    ratio = ratio_of(watch, detector, max(growth, 1 / growth), tick)
    if (tick + 1) % COARSE_HALF == 0:
        swings = ratio_of(watch, SWINGS, _growth(watch["bands"][1], COARSE_HALF, 0.1, tick), tick)
        if swings > ratio:
            return SWINGS, swings
    return detector, ratio


@part
def _growth(band: np.ndarray, half: int, least: float, tick: int) -> float:
    now, usual = max((band[0] + band[1]) / (2 * half), least), max(band[2], least)
    band[0], band[1] = 0.0, band[0]
    band[2] += (now - band[2]) * max(half / (tick + 1), 1 / 24)
    return min(max(now / usual, 1 / _MOST_GROWTH), _MOST_GROWTH) if tick >= 4 * half else 1.0


@part
def clear_windows(watch: np.void, tick: int) -> None:
    """Forget what the windows hold, as if their ticks had been ordinary."""
    for band in range(2):
        half, usual = COARSE_HALF if band else FINE_HALF, watch["bands"][band, 2]
        watch["bands"][band, 0], watch["bands"][band, 1] = usual * ((tick + 1) % half), usual * half
    for level in range(TREE_LEVELS):
        watch["halves"][level] = 0
