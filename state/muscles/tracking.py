"""Estimate, judge and learn, tick by tick. A sample is 1, an equation's predictors, then its target."""

from typing import NamedTuple

import numpy as np

from state.jit import kernel
from state.rls import accumulate, solve

# Ticks between two solutions of an equation. Fewer follows a change sooner, at a cost cubic in its size.
REFIT = 8
# Too small to bend a weight, large enough to keep those of near copies tame.
RIDGE = 1e-9
# Ticks behind the usual sizes of errors. Fewer follows a change sooner, and is noisier.
MEMORY = 64
# Mean errors that make a reading wild; and mean moves beyond which no peer, itself perhaps wild, can vouch.
WILD, ABSURD = 6.0, 30.0
# Wild readings in a row that are believed: if they agree, as a new level, and otherwise as a new unrest.
NEW_LEVEL, NEW_UNREST = 8, 20
# Errors are reviewed after so many ticks, and have risen if twice running they are this many times the usual.
STRETCH, RISE = 64, 3.0
# The standard deviation of a normal error whose mean size is 1.
NORMAL = 1.2533

# Columns of `Arrays.notes`. The errors are mean sizes: of the equation and of the last value.
NOTES = 14
LAST, LOW, HIGH, JUDGED, ERROR, LAST_ERROR, LATEST, WILD_RUN, LEVEL_RUN = range(9)
LATELY, LATELY_COUNT, USUAL, RISEN, SINCE = range(9, NOTES)


class Arrays(NamedTuple):
    """All that is learned. The first axis is the target, but for `notes`, where it is the sensor."""

    targets: np.ndarray
    terms: np.ndarray  # (sensor, lag) of each predictor, then of the target; sensor -1 for an unused place
    centres: np.ndarray  # taken from each term, so that an offset costs no precision; NaN until the first fit
    weights: np.ndarray
    sums: np.ndarray
    rows: np.ndarray  # the samples since the last refit
    notes: np.ndarray


@kernel
def track(
    arrays: Arrays,
    values: np.ndarray,
    filled: np.ndarray,
    known: np.ndarray,
    outputs: np.ndarray,
    tick: int,
    forgetting: float,
    robust: bool,
) -> int:
    """Run `values`, the first at `tick`, until they end or an error has risen; return how many were run.

    `filled` starts with the lagged ticks and gains the readings or their estimates; `known` is `filled` with
    NaN for every estimate. `outputs` gains the expectations and scores.
    """
    targets, terms, centres, weights, sums, rows, notes = arrays
    lags, size, work = len(filled) - len(values), terms.shape[1], np.empty(sums.shape[1:])
    fading = np.sqrt(forgetting) ** np.arange(REFIT - 1.0, -1.0, -1.0)
    for step in range(len(values)):
        now, slot = step + lags, (tick + step) % REFIT
        for sensor in range(values.shape[1]):
            value = values[step, sensor] if abs(values[step, sensor]) < np.inf else np.nan
            known[now, sensor] = value
            filled[now, sensor] = notes[sensor, LAST] if np.isnan(value) else value
        if robust:
            _screen(arrays, filled, known, now)
        # Gaps first, so that the sensors that lean on them see their estimates.
        for gaps in (True, False):
            for row in range(len(targets)):
                target = targets[row]
                if np.isnan(known[now, target]) != gaps:
                    continue
                guess, whole = weights[row, 0] + centres[row, size - 1], True
                for term in range(size - 1):
                    sensor, then, centred = terms[row, term, 0], now - terms[row, term, 1], 0.0
                    if sensor >= 0:
                        centred = filled[then, sensor] - centres[row, term]
                        whole &= not np.isnan(known[then, sensor])
                    guess += weights[row, term + 1] * centred
                    rows[row, term + 1, slot] = centred
                value, last = values[step, target], notes[target, LAST]
                expected, deviation = _blend(notes, target, guess)
                outputs[step, 0, target] = expected
                outputs[step, 1, target] = abs(value - expected) / deviation if value != expected else 0.0
                share = 0.0
                if gaps:
                    filled[now, target] = expected
                elif not np.isnan(guess + last):
                    error = abs(value - guess)
                    share = fading[slot] * whole * (_trust(error, notes[target, ERROR]) if robust else 1.0)
                    if whole or notes[target, JUDGED] < MEMORY:
                        _note_errors(notes, target, error, abs(value - last), robust)
                rows[row, 0, slot], rows[row, size, slot] = 1.0, value - centres[row, size - 1]
                for term in range(size + 1):
                    rows[row, term, slot] = rows[row, term, slot] * share if share else 0.0
        for sensor in range(values.shape[1]):
            value = known[now, sensor]
            if not np.isnan(value):
                notes[sensor, LAST] = value
                notes[sensor, LOW] = min(notes[sensor, LOW], value)
                notes[sensor, HIGH] = max(notes[sensor, HIGH], value)
        if slot == REFIT - 1:
            for row in range(len(targets)):
                accumulate(sums[row], rows[row], forgetting**REFIT)
                solve(sums[row], RIDGE, weights[row], work)
        if (tick + step + 1) % STRETCH == 0 and _review(notes):
            return step + 1
    return len(values)


@kernel
def _blend(notes: np.ndarray, target: int, guess: float) -> tuple[float, float]:
    """The equation's guess and the last value, weighed by recent error; and the deviation to expect."""
    last, error, last_error = notes[target, LAST], notes[target, ERROR], notes[target, LAST_ERROR]
    if np.isnan(guess) or notes[target, JUDGED] < REFIT:
        return last, np.nan
    # An equation that feeds on its own estimates through a long gap may be unstable.
    span = notes[target, HIGH] - notes[target, LOW]
    guess = min(max(guess, notes[target, LOW] - span), notes[target, HIGH] + span)
    ratio = (error / last_error) ** 2 if last_error > 0 else np.inf
    return last + (guess - last) / (1 + ratio * ratio), NORMAL * min(error, last_error)


@kernel
def _trust(error: float, usual: float) -> float:
    """The root of Tukey's biweight: near 1 for a usual error, and 0 for a wild one."""
    return max(0.0, 1 - (error / (WILD * usual)) ** 2) if usual > 0 else 1.0


@kernel
def _note_errors(notes: np.ndarray, target: int, error: float, last_error: float, robust: bool) -> None:
    notes[target, JUDGED] += 1
    rate = 1 / min(notes[target, JUDGED], MEMORY)
    if robust and notes[target, ERROR] > 0:
        error = min(error, WILD * notes[target, ERROR])
    if robust and notes[target, LAST_ERROR] > 0:
        last_error = min(last_error, WILD * notes[target, LAST_ERROR])
    notes[target, ERROR] += rate * (error - notes[target, ERROR])
    notes[target, LAST_ERROR] += rate * (last_error - notes[target, LAST_ERROR])
    notes[target, LATELY] += error
    notes[target, LATELY_COUNT] += 1


@kernel
def _screen(arrays: Arrays, filled: np.ndarray, known: np.ndarray, now: int) -> None:
    """Turn into gaps the readings that leap from their last value, unless the others explain the leap."""
    targets, terms, centres, weights, _, _, notes = arrays
    for row in range(len(targets)):
        target = targets[row]
        value, note = known[now, target], notes[target]
        if np.isnan(value):
            continue
        leap = abs(value - note[LAST])
        wild = leap > WILD * note[LAST_ERROR] > 0
        if wild and leap < ABSURD * note[LAST_ERROR]:
            guess = weights[row, 0] + centres[row, -1]
            for term in range(terms.shape[1] - 1):
                if terms[row, term, 0] >= 0:
                    centred = filled[now - terms[row, term, 1], terms[row, term, 0]] - centres[row, term]
                    guess += weights[row, term + 1] * centred
            wild = abs(value - guess) > max(WILD * note[ERROR], leap / 4)
        note[WILD_RUN] = wild * (note[WILD_RUN] + 1)
        note[LEVEL_RUN] = wild * (note[LEVEL_RUN] + 1 if abs(value - note[LATEST]) < leap / 2 else 1)
        note[LATEST] = value
        if wild and note[LEVEL_RUN] < NEW_LEVEL and note[WILD_RUN] < NEW_UNREST:
            known[now, target] = np.nan
    for target in targets:
        if np.isnan(known[now, target]):
            filled[now, target] = notes[target, LAST]


@kernel
def _review(notes: np.ndarray) -> bool:
    """Compare each sensor's latest errors with its usual ones; return whether any has risen for good."""
    risen = False
    for note in notes:
        if note[LATELY_COUNT] >= STRETCH / 4:
            lately = note[LATELY] / note[LATELY_COUNT]
            note[RISEN] = note[RISEN] + 1 if lately > RISE * note[USUAL] else 0
            if not note[RISEN]:
                note[USUAL] = lately if np.isnan(note[USUAL]) else 0.75 * note[USUAL] + 0.25 * lately
            note[LATELY] = note[LATELY_COUNT] = 0
        risen |= note[RISEN] >= 2
    return risen
