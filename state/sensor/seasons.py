"""Profiles on a short and a long period: the usual signal, and the usual error, at each phase.

The long profile holds what the short one leaves. Each is weighted by how well it has foreseen the signal, so
a period that was wrongly taken up earns no weight and does no harm.
"""

from collections.abc import Iterable

import numpy as np

from state.bands import TO_DEVIATION
from state.detectors.thresholds import EPOCH
from state.jit import clip, inlined_part, part, unsigned
from state.rls import solve

# The columns of a profile, which has one row a bin.
MEAN, COUNT, SURPRISE, NOISE = range(4)
# A week of five-minute ticks fits exactly. Longer periods share half as many bins.
_MOST_BINS = 2016
# The cycles that the short and the long profile remember: more is smoother, and slower to change.
_CYCLES = (14.0, 6.0)
# A departure beyond this many usual ones is learned only if the cycle before had it too.
_CLIP = 5.0
# During a suspected change, nothing else is learned, and a departure of this share of that is large.
_SUSPECT_CLIP = 0.4
# How far a reading is suspect: not at all; it is part of a change; one that has outlasted the short period;
# both.
_TRUSTED, _CHANGED, _PAST_SHORT, _PAST_BOTH = range(4)
# The weights are fitted on changes over about this many ticks, so that a wandering level cannot sway them.
_DETAIL = 8.0
_WEIGHT_MEMORY = 2000.0
# A period is named to users once its profile has this weight.
TELLING = 0.4


def bins_for(periods: Iterable[float]) -> tuple[int, int]:
    short, long = (round(period) if period <= _MOST_BINS else _MOST_BINS // 2 for period in periods)
    return short, long if short + long <= 1.5 * _MOST_BINS else _MOST_BINS // 2


@part
def suspicion(length: int, periods: np.ndarray) -> int:
    """A change teaches a profile only within its first cycle. What comes again there after a return to
    normal, as a weekend does, is a habit. What has never gone is a fault.
    """
    return _CHANGED if length <= periods[0] else _PAST_SHORT if length <= periods[1] else _PAST_BOTH


@part
def take_gain(predictor: np.void, cold: np.void, profile: np.ndarray) -> None:
    """Make an accepted change of gain part of the profiles, once it can no longer be undone."""
    gain, predictor["gain"] = predictor["gain"], 1.0
    for place in range(len(profile)):
        profile[place, MEAN] *= gain
        profile[place, SURPRISE] *= gain
    cold["level"] *= gain
    cold["size"] = cold["size"] if 0.5 < gain < 2 else predictor["spread"] / TO_DEVIATION
    for row in range(3):
        cold["smooth"][row] *= gain
        for column in range(3):
            cold["season_sums"][row, column] *= gain * gain


@part
def centre_profiles(hot: np.void, cold: np.void, profile: np.ndarray) -> float:
    """Move each profile's mean into the level, and return by how much the season has fallen.

    A trend leaks into that mean, and the season would then jump with each change in a profile's weight.
    """
    first, fallen = 0, 0.0
    for slot in range(2):
        bins, total, counted = cold["bins"][slot], 0.0, 0
        for place in range(first, first + bins):
            total, counted = total + profile[place, MEAN], counted + (profile[place, COUNT] >= 1)
        is_whole = counted == bins or hot["predictor"]["ticks"] > 2 * hot["periods"][slot] + EPOCH
        if bins and is_whole and abs(total) < bins * _CLIP * hot["predictor"]["span"]:
            for place in range(first, first + bins):
                profile[place, MEAN] -= total / bins
            cold["level"] += total / bins
            cold["smooth"][slot] -= total / bins
            fallen += hot["strengths"][slot] * total / bins
        first += bins
    return fallen


@part
def _position(tick: int, period: float, bins: int, offsets: np.ndarray) -> float:
    """A tick's place among the bins. `offsets` lists ticks from which local time has a new offset, and it."""
    offset = 0.0
    for change in range(len(offsets)):
        if offsets[change, 0] <= tick:
            offset = offsets[change, 1]
    return ((tick + offset) % period) * (bins / period)


@part
def _positions(tick: int, period: float, bins: int, offsets: np.ndarray, places: np.ndarray) -> None:
    place, stride = 0.0, bins / period
    if stride == 1 and not len(offsets):  # the same, but sooner
        whole = tick % bins
        for step in range(EPOCH):
            places[step], whole = whole, whole + 1 if whole + 1 < bins else 0
        return
    for step in range(EPOCH):
        place = _position(tick + step, period, bins, offsets) if step == 0 or len(offsets) else place + stride
        if place >= bins:
            place -= bins
        places[step] = place


@part
def foresee(
    hot: np.void, cold: np.void, profile: np.ndarray, tick: int, offsets: np.ndarray, places: np.ndarray
) -> None:
    """Write the season and the error's shape for the epoch that starts at `tick`."""
    predictor, parts, gains, first = hot["predictor"], cold["parts"], hot["predictor"]["clock_changes"], 0
    hour = hot["periods"][0] / 24 if hot["periods"][0] % 24 == 0 else 0.0
    for slot in range(2):
        bins = cold["bins"][slot]
        if bins == 0:
            continue
        _positions(tick, hot["periods"][slot], bins, offsets, places[slot])
        hour_bins, strength = int(hour * bins / hot["periods"][slot] + 0.5), hot["strengths"][slot]
        for step in range(EPOCH):
            here = unsigned(int(places[slot, step]))
            share, after = places[slot, step] - here, unsigned(first + (here + 1 if here + 1 < bins else 0))
            mean = profile[unsigned(first + here), MEAN]
            parts[slot, step] = mean + share * (profile[after, MEAN] - mean)
            late = unsigned(first + here - hour_bins + (bins if here < hour_bins else 0))
            early = unsigned(first + here + hour_bins - (bins if here + hour_bins >= bins else 0))
            gains[0, step] = slot * gains[0, step] + strength * (profile[late, MEAN] - mean)
            gains[1, step] = slot * gains[1, step] + strength * (profile[early, MEAN] - mean)
            if slot == 0:
                before = unsigned(here - 1 if here else bins - 1)
                near = profile[before, NOISE] + profile[after, NOISE]
                parts[2, step] = 0.4 * profile[here, NOISE] + 0.3 * near
        first += bins
    for step in range(EPOCH):
        predictor["season"][step] = (
            hot["strengths"][0] * parts[0, step] + hot["strengths"][1] * parts[1, step]
        )
        predictor["shape"][step] = max(1 + cold["shape_gain"] * parts[2, step], 0.15)


@part
def learn_profiles(
    hot: np.void, cold: np.void, profile: np.ndarray, tick: int, offsets: np.ndarray, places: np.ndarray
) -> None:
    """Learn from the epoch that started at `tick`."""
    predictor, periods = hot["predictor"], hot["periods"]
    for slot in range(2):
        if cold["bins"][slot]:
            _positions(tick, periods[slot], cold["bins"][slot], offsets, places[slot])
    pace = 1 / max(periods[0], 0.25 * periods[1], 16.0)
    short_bins, long_bins = cold["bins"][0], cold["bins"][1]
    most = (_CYCLES[0] * periods[0] / short_bins, _CYCLES[1] * periods[1] / max(long_bins, 1))
    level, size, missing, learned, short_moves, long_moves = cold["level"], cold["size"], 0, 0, 0.0, 0.0
    for step in range(EPOCH):
        left, suspect = predictor["signal"][step] - level, predictor["suspicion"][step]
        missing += np.isnan(left)
        if np.isnan(left) or suspect == _PAST_BOTH:
            continue
        limit, here = _CLIP * max(size, predictor["noise"]), unsigned(int(places[0, step]))
        known, trusted = profile[here, COUNT] >= 1, suspect == _TRUSTED
        profile[here, NOISE] += (predictor["errors"][step] - 1 - profile[here, NOISE]) * (
            known * trusted / (min(profile[here, COUNT], most[0]) + 2)
        )
        there = unsigned(short_bins + int(places[1, step])) if long_bins else here
        short_was, long_was, long_known = (
            profile[here, MEAN],
            profile[there, MEAN],
            profile[there, COUNT] >= 1,
        )
        if suspect == _PAST_SHORT:
            left -= profile[here, MEAN]
        else:
            # Each profile learns what the other leaves, so a weekend is no surprise to the daily one.
            long = hot["strengths"][1] * profile[there, MEAN] if long_bins else 0.0
            left = (
                _learn_bin(profile, 0, short_bins, places[0, step], left - long, limit, most[0], trusted)
                + long
            )
        if long_bins and known:
            left = _learn_bin(profile, short_bins, long_bins, places[1, step], left, limit, most[1], trusted)
        if known and trusted:
            learned, short_moves = learned + 1, short_moves + (profile[here, MEAN] - short_was)
            long_moves += (profile[there, MEAN] - long_was) * long_known
            level += clip(left, limit) * pace
            size += (min(abs(left), limit) - size) * (1 / 256)
    cold["level"], cold["size"] = level, size
    if missing and learned >= EPOCH // 4:
        _carry_along(predictor, profile[:short_bins], places[0], short_moves / learned, periods[0])
        if long_bins:
            _carry_along(predictor, profile[short_bins:], places[1], long_moves / learned, periods[1])


@part
def _carry_along(
    predictor: np.void, profile: np.ndarray, places: np.ndarray, move: float, period: float
) -> None:
    """Move the phases that had no reading as the others moved on average.

    A wandering level leaks into a profile, and would leave behind a phase that is often missing. One that has
    never had a reading follows the phase before.
    """
    for step in range(EPOCH):
        if np.isnan(predictor["signal"][step]):
            here = int(places[step])
            if profile[here, COUNT] > 0:
                profile[here, MEAN] += move
            elif predictor["ticks"] > period + EPOCH:
                profile[here, MEAN] = profile[here - 1, MEAN]


@inlined_part
def _learn_bin(
    profile: np.ndarray,
    first: int,
    bins: int,
    place: float,
    target: float,
    limit: float,
    most: float,
    trusted: bool,
) -> float:
    """Move the two bins around `place` towards `target`, and return what they had left unexplained."""
    share, here = place - int(place), unsigned(first + int(place))
    after = unsigned(here + 1 if here + 1 < first + bins else first)
    error = target - (profile[here, MEAN] + share * (profile[after, MEAN] - profile[here, MEAN]))
    surprise, confirmed = profile[here, SURPRISE], 0.0
    large = limit if trusted else _SUSPECT_CLIP * limit
    if abs(error) > large and surprise * error > 0 and abs(surprise) > large:
        confirmed = clip(error, abs(surprise))
    gentle = clip(error - confirmed, limit) if trusted or profile[here, COUNT] < 1 else 0.0
    profile[here, COUNT] = min(profile[here, COUNT] + 1 - share, most)
    moved = (1 - share) * (confirmed + gentle / max(profile[here, COUNT], 1.0))
    profile[here, MEAN] += moved
    # One that is too small to confirm another is dropped, which makes the stored profile far smaller.
    profile[here, SURPRISE] = error - moved if abs(error - moved) > 0.8 * _SUSPECT_CLIP * limit else 0.0
    if share > 0:
        profile[after, COUNT] = min(profile[after, COUNT] + share, most)
        profile[after, MEAN] += share * (confirmed + gentle / max(profile[after, COUNT], 1.0))
    return error - confirmed


@part
def weigh_profiles(hot: np.void, cold: np.void, work: np.ndarray) -> None:
    """Judge what `foresee` wrote against the epoch that followed."""
    predictor, parts, smooth, sums = hot["predictor"], cold["parts"], cold["smooth"], cold["season_sums"]
    memory = min(max(_WEIGHT_MEMORY, 2 * hot["periods"][0]), max(2.0 * EPOCH, 0.5 * predictor["ticks"]))
    keep, usual = 1 - EPOCH / (memory + EPOCH), 6 * max(predictor["spread"], predictor["noise"])
    for row in range(3):
        for column in range(row + 1):
            sums[row, column] *= keep
    cold["shape_products"] *= keep
    cold["shape_squares"] *= keep
    for step in range(EPOCH):
        short, long = parts[0, step] - smooth[0], parts[1, step] - smooth[1]
        seen = predictor["signal"][step] - smooth[2]
        if np.isnan(seen) or predictor["suspicion"][step] == _PAST_BOTH:
            seen = hot["strengths"][0] * short + hot["strengths"][1] * long
        else:
            seen = clip(seen, 2 * (abs(short) + abs(long)) + usual)
            sums[0, 0] += short * short
            sums[1, 0] += long * short
            sums[1, 1] += long * long
            sums[2, 0] += seen * short
            sums[2, 1] += seen * long
            cold["shape_products"] += (predictor["errors"][step] - 1) * parts[2, step]
            cold["shape_squares"] += parts[2, step] ** 2
        smooth[0] += short * (1 / _DETAIL)
        smooth[1] += long * (1 / _DETAIL)
        smooth[2] += seen * (1 / _DETAIL)
    if sums[0, 0] > 0:
        solve(sums[:], 1e-6, hot["strengths"][:], work)
    for slot in range(2):
        hot["strengths"][slot] = min(max(hot["strengths"][slot], 0.0), 1.05)
    cold["shape_gain"] = min(max(cold["shape_products"] / (cold["shape_squares"] + 5), 0.0), 1.1)
