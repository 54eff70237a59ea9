"""A second look at each fill, with every sensor of the group as a witness.

A member's estimate rests on a few peers, so that an alert can name them and a broken peer misleads few. A
fill needs neither. So each member also has a *wide fit*, a ridge regression on the levels of all the others,
and a blend that corrects a fill by that fit and by the estimate's latest errors. No detector sees the result.
"""

import numpy as np

from state.bands import SIZE_CLIP
from state.detectors.thresholds import EPOCH
from state.dot import dot
from state.group.blends import ENOUGH, blend_for, blend_rows, help_given, learn_blend, solve_blends, trust
from state.group.layout import BLEND_SUMS, BLEND_TERMS, GAPS, LEAD, READING, RESTING, SEASON, SHOWN, YOUTH
from state.jit import clip, inlined_part, kernel, part, unsigned
from state.records import METER, STUCK
from state.storage.records import record

# The rows of a filler's trail, each as of the last reading: the wide fit; the reading less that, and its
# running mean; the estimate's error, and its running mean; the season; the reading's excess over its usual
# value, as a share of that.
_WIDE, _RESIDUAL, _OFFSET, _ERROR, _DRIFT, _SEASON, _EXCESS = range(7)
# The wide fits' weights have a row for each level. Two more say how far from its mean each counts, and the
# means.
_REACH, _MEAN = -2, -1
# A level counts up to this many deviations from its mean.
_DEVIATIONS = 4.0
# Epochs before the first wide fits and between later ones.
_FIRST_FIT, _FIT_EVERY = 4, 8
# The places in `GAPS` that a member learns in turn. Most gaps are of one tick.
_TURNS = (0, 1, 0, 2, 0, 3)
# Each is learned on gaps from this length up to the next. At any one length, a cycle makes terms that cancel.
_SHORTEST = (1, 2, 5, 13, LEAD + 1)
# The ridge on correlations is this many times the sensors for each sample, plus what float32 needs.
_RIDGE, _LEAST_RIDGE = 0.1, 3e-5
# The group's pooled experience counts for as much as this many of a sensor's own samples.
_POOLED = 2000.0
# Keeps the blend from large weights on terms that nearly cancel.
_BLEND_RIDGE = 0.01
# Trust in the correction keeps this share of its evidence at each epoch.
_KEEP = 0.5
# A fill moves by at most this many times the half-width of its band.
_FARTHEST = 2.0
_PACE = 1 / 12  # of the running means
_NO_CORRECTION = (0.0,) * BLEND_TERMS

FILLER = record(
    "gap fitted negative",
    # `noise` and `origin` are the member's at the last epoch's end. The others are as in its `SENSOR`.
    "last noise origin helped moved "
    # The share of the latest ticks, up to the last reading, that had one.
    "presence",
    ("trail", "<f4", (_EXCESS + 1, LEAD + EPOCH)),
    ("blends", "<f4", (len(GAPS), BLEND_TERMS)),
)
FILLER_SUMS = record("", "", *BLEND_SUMS)


def blank_fillers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The sensors' records, and the weights of their wide fits."""
    fillers = np.zeros(count, FILLER)
    fillers["trail"][:, _RESIDUAL] = np.nan
    return fillers, np.zeros((count + 2, count), np.float32)


@kernel
def correct_fills(
    fillers: np.ndarray,
    wide: np.ndarray,
    trails: np.ndarray,
    tracks: tuple[np.ndarray, ...],
    span: tuple[int, int, int],
) -> None:
    """Follow `ticks.run_ticks` over the same span. `fillers` are those of the members."""
    (tick, start, stop), (values, expectations, widths, _, _, flags) = span, tracks
    first, terms = LEAD + tick % EPOCH, np.empty((BLEND_TERMS, 1), np.float32)
    fits, total = _wide_fits(wide, trails, first, stop - start), np.empty(1, np.float32)
    for index in range(len(fillers)):
        filler = fillers[index]
        for step in range(stop - start):
            place, now = unsigned(start + step), unsigned(first + step)
            value, expected = values[index, place], expectations[index, place]
            fit = fits[step, index] if filler["fitted"] else np.nan
            if not np.isnan(value):
                is_plain = not flags[index, place] & (METER | STUCK)
                _note(filler, trails, index, now, fit if is_plain else np.nan, value - expected)
                if filler["gap"]:
                    filler["presence"] *= (1 - _PACE) ** filler["gap"]
                filler["presence"] += (1 - filler["presence"]) * _PACE
                filler["gap"], filler["last"] = 0, value
                filler["negative"] |= value < 0
                continue
            for row in range(_EXCESS + 1):
                filler["trail"][row, now] = filler["trail"][row, now - 1]
            _write_terms(terms, 0, filler, now, expected - filler["last"], fit, trails[index, SEASON, now])
            _blend_all(filler, blend_for(filler["gap"]), terms, total)
            correction = total[0] * trust(filler["helped"], filler["moved"])
            # Among many gaps, the running means are not what the blend has learned from.
            correction *= min(max((filler["presence"] - 0.5) / 0.3, 0.0), 1.0)
            if abs(correction) < np.inf:
                better = expected + clip(correction, _FARTHEST * widths[index, place])
                expectations[index, place] = better if filler["negative"] else max(better, min(expected, 0.0))
            filler["gap"] += 1


@kernel
def _wide_fits(wide: np.ndarray, trails: np.ndarray, first: int, ticks: int) -> np.ndarray:
    """By tick and sensor. Vector instructions run across the sensors, so a cut changes no rounding."""
    count = wide.shape[1]
    fits, levels = np.empty((ticks, count), np.float32), np.zeros(count + 3, np.float32)
    for step in range(ticks):
        fit = fits[step]
        for index in range(count):
            fit[index] = mean = wide[_MEAN, index]
            levels[index] = clip(trails[index, SHOWN, unsigned(first + step)] - mean, wide[_REACH, index])
        for peer in range(0, count, 4):
            w0, w1, w2, w3 = wide[peer], wide[peer + 1], wide[peer + 2], wide[min(peer + 3, count)]
            l0, l1, l2, l3 = levels[peer], levels[peer + 1], levels[peer + 2], levels[peer + 3]
            for index in range(count):
                fit[index] += (w0[index] * l0 + w1[index] * l1) + (w2[index] * l2 + w3[index] * l3)
    return fits


@inlined_part
def _note(filler: np.void, trails: np.ndarray, index: int, now: int, fit: float, error: float) -> None:
    """A reading that its peers are not shown leaves no residual, so the fills after it stay as they are."""
    trail, reading, season = filler["trail"], trails[index, READING, now], trails[index, SEASON, now]
    residual = reading - fit if reading == trails[index, SHOWN, now] else np.nan
    offset, drift = trail[_OFFSET, now - 1], trail[_DRIFT, now - 1]
    if abs(residual + error) < np.inf:
        offset += (residual - offset) * _PACE
        drift += (clip(error, SIZE_CLIP * filler["noise"]) - drift) * (1 / 24)
    trail[_WIDE, now], trail[_RESIDUAL, now], trail[_OFFSET, now] = fit, residual, offset
    trail[_ERROR, now], trail[_DRIFT, now], trail[_SEASON, now] = error, drift, season
    resting = trails[index, RESTING, now]
    level = filler["origin"] + resting
    trail[_EXCESS, now] = clip(
        (reading - resting - season) / (abs(level + season) + 0.3 * abs(level) + 1e-30), 1.0
    )


@inlined_part
def _write_terms(
    rows: np.ndarray, step: int, filler: np.void, then: int, move: float, fit: float, season: float
) -> None:
    """The blend's terms. The last reading is at `then`, and the estimate lies `move` from it."""
    trail = filler["trail"]
    rows[0, step], rows[1, step] = move, fit - trail[_WIDE, then] - move
    rows[2, step], rows[3, step] = trail[_RESIDUAL, then], trail[_OFFSET, then]
    rows[4, step], rows[5, step] = trail[_ERROR, then], clip(trail[_ERROR, then], filler["noise"])
    rows[6, step], rows[7, step] = trail[_DRIFT, then], (season - trail[_SEASON, then]) * trail[_EXCESS, then]


@inlined_part
def _blend_all(owner: np.void, which: int, rows: np.ndarray, totals: np.ndarray) -> None:
    totals[:] = 0
    for term in range(BLEND_TERMS):
        weight, row = owner["blends"][which, term], rows[term]
        for step in range(len(totals)):
            totals[step] += weight * row[step]


@kernel
def learn_fills(
    fillers: np.ndarray, sums: np.ndarray, sensors: np.ndarray, trails: np.ndarray, epoch: int
) -> None:
    """Learn from the epoch in `trails`, before the members have. Gaps and members take turns."""
    rows, moves = np.empty((BLEND_TERMS + 2, EPOCH), np.float32), np.empty(EPOCH, np.float32)
    is_young = epoch < YOUTH
    turns = len(_TURNS) * (1 + len(fillers) // ENOUGH * (not is_young))
    for index in range(len(fillers)):
        filler, sensor, own = fillers[index], sensors[index], trails[index]
        trail, turn = filler["trail"], (epoch + index) % turns
        which = _TURNS[turn] if turn < len(_TURNS) else -1
        if filler["fitted"] and sensor["selected"]:
            for step in range(EPOCH):
                now = unsigned(LEAD + step)
                moves[step] = own[READING, now] - own[READING, now - 1] - trail[_ERROR, now]
            _samples(rows, filler, own, moves, GAPS[0])
            _learn_trust(filler, rows, moves)
            if which > 0:
                lengths = _SHORTEST[which + 1] - _SHORTEST[which]
                gap = _SHORTEST[which] + (epoch + index) // turns * 7 % lengths
                blend_rows(own, gap, rows)
                _blend_all(sensor, which, rows, moves)
                trusted = np.float32(trust(sensor["helped"], sensor["moved"]))
                for step in range(EPOCH):  # the first two terms make up the sensor's own expectation
                    moves[step] += (1 - trusted) * (rows[0, step] + rows[1, step] - moves[step])
                _samples(rows, filler, own, moves, gap)
            if which >= 0:
                learn_blend(sums[index], which, rows)
        for row in range(_EXCESS + 1):
            for step in range(LEAD):
                trail[row, step] = trail[row, EPOCH + step]
        filler["noise"], filler["origin"] = sensor["noise"], sensor["origin"]
    if epoch % (3 if is_young else turns) == 0:
        solve_blends(sums, fillers["blends"], _NO_CORRECTION, _POOLED, _BLEND_RIDGE)


@part
def _samples(rows: np.ndarray, filler: np.void, own: np.ndarray, moves: np.ndarray, gap: int) -> None:
    """The terms, and the estimate's error, as if each tick's last reading lay `gap` ticks back."""
    for step in range(EPOCH):
        now, then = unsigned(LEAD + step), unsigned(LEAD - gap + step)
        _write_terms(rows, step, filler, then, moves[step], filler["trail"][_WIDE, now], own[SEASON, now])
        rows[BLEND_TERMS, step] = own[READING, now] - own[READING, then] - moves[step]


@part
def _learn_trust(filler: np.void, rows: np.ndarray, corrections: np.ndarray) -> None:
    """The correction counts as far as it would lately have helped."""
    _blend_all(filler, 0, rows, corrections)
    helped, moved, limit = _KEEP * filler["helped"], _KEEP * filler["moved"], SIZE_CLIP * filler["noise"]
    for step in range(EPOCH):
        error, correction = rows[BLEND_TERMS, step], corrections[step]
        if abs(error + correction) < np.inf:
            more_helped, more_moved = help_given(correction, error, limit)
            helped, moved = helped + more_helped, moved + more_moved
    filler["helped"], filler["moved"] = helped, moved


def refit_wide(fillers: np.ndarray, wide: np.ndarray, history: np.ndarray, epochs: int) -> None:
    """If it is time, fit each sensor to all the others on the group's history, by one inverse."""
    if epochs < _FIRST_FIT or (epochs % _FIT_EVERY and fillers["fitted"].all()):
        return
    levels, means, sizes = _standardised(history[:epochs])
    products = (levels @ levels.T).astype(np.float64)
    np.fill_diagonal(products, 1 + _RIDGE * len(levels) / levels.shape[1] + _LEAST_RIDGE)
    inverse = np.linalg.inv(products)
    weights = inverse / np.where(sizes, sizes, np.inf)[:, None] * -(sizes / inverse.diagonal())
    wide[:_REACH] = np.clip(weights, -1e18, 1e18)
    np.fill_diagonal(wide, 0)
    wide[_REACH], wide[_MEAN], fillers["fitted"] = _DEVIATIONS * sizes, means, 1


@kernel
def _standardised(history: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sensor's levels about their mean and of length 1, or all 0; their mean; and their deviation."""
    epochs, count = history.shape[:2]
    levels, row = np.empty((count, epochs * EPOCH), np.float32), np.empty(epochs * EPOCH)
    means, sizes, shares = np.empty(count), np.zeros(count), np.full(len(row), 1 / len(row))
    for index in range(count):
        for epoch in range(epochs):
            for step in range(EPOCH):
                row[unsigned(epoch * EPOCH + step)] = history[epoch, index, SHOWN, step]
        means[index] = mean = dot(row, shares)
        for step in range(len(row)):
            row[step] -= mean
        length, scale = np.sqrt(dot(row, row)), 0.0
        if length > 1e-5 * abs(mean) + 1e-18:
            sizes[index], scale = length / np.sqrt(len(row)), 1 / length
        for step in range(len(row)):
            levels[index, step] = row[step] * scale
    return levels, means, sizes
