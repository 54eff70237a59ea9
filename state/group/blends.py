"""Blends: weighted sums of a few estimates, learned for each length of gap from pretended gaps."""

import numpy as np

from state.detectors.thresholds import EPOCH
from state.group.layout import (
    BLEND_TERMS,
    FIT,
    LEAD,
    NUDGE_KEEP,
    NUDGES,
    OFFSET,
    OWN,
    READING,
    RESTING,
    SEASON,
)
from state.jit import inlined_part, kernel, part, unsigned
from state.rls import accumulate, solve_many
from state.vectors import Vector, clipped, larger, smaller

# The memory in ticks.
_BLENDS = 4000.0
# A sample gets no further pull from a term of more than this many usual sizes.
CLIP = 10.0
# A correction whose square is less than this share of the error's is too small to judge, and is trusted.
_HARMLESS = 0.1
# The samples of about this many members at an epoch are enough, once a group is no longer young.
ENOUGH = 48
# Each blend serves the ticks that follow at least this many missing ones.
SERVES_FROM = (0, 1, 4, 12)
# Before anything is learned, a blend follows the season and the sensor's own expectation.
FIRST_BLEND = (1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined_part
def blend_for(gap: int) -> int:
    """The place in `GAPS` that serves a tick after this many missing ones."""
    which = 0
    for shortest in SERVES_FROM[1:]:
        which += gap >= shortest
    return unsigned(which)


@inlined_part
def help_given(correction: Vector, error: Vector, limit: Vector) -> tuple[Vector, Vector]:
    """What one correction of one error adds to the two sums that `trust` takes."""
    error, correction = clipped(error, limit), clipped(correction, limit)
    prior = _HARMLESS * error * error
    return error * correction + prior, correction * correction + prior


@inlined_part
def trust(helped: Vector, moved: Vector) -> Vector:
    """The share of such corrections that would have done best."""
    return smaller(larger((helped + 1e-300) / (moved + 1e-300), 0.0), 1.0)


@part
def blend_rows(trail: np.ndarray, gap: int, rows: np.ndarray) -> None:
    """The blend's terms and target at each tick of the epoch, as if the last reading lay `gap` ticks back.

    The terms are: the season's change; the sensor's own next expectation and its resting level, each less
    that reading; the peers' nudge now, and their earlier ones in the gap; the change in the fit to their
    levels; and that reading's offset from the fit, split into its new and its lasting part.
    """
    keep, fade = np.float32(NUDGE_KEEP), np.float32(NUDGE_KEEP**gap)
    then = np.uint64(LEAD - gap)
    for step in range(np.uint64(EPOCH)):
        rows[0, step] = trail[SEASON, LEAD + step] - trail[SEASON, then + step]
    for step in range(np.uint64(EPOCH)):
        after = then + step + np.uint64(1)
        rows[1, step] = (
            trail[OWN, after]
            - trail[SEASON, after]
            - (trail[READING, then + step] - trail[SEASON, then + step])
        )
    for step in range(np.uint64(EPOCH)):
        rows[2, step] = trail[RESTING, then + step] - (
            trail[READING, then + step] - trail[SEASON, then + step]
        )
    for step in range(np.uint64(EPOCH)):
        rows[3, step] = trail[NUDGES, LEAD + step] - keep * trail[NUDGES, LEAD - 1 + step]
    for step in range(np.uint64(EPOCH)):
        rows[4, step] = (trail[NUDGES, LEAD + step] - fade * trail[NUDGES, then + step] - rows[3, step]) * (
            gap > 1
        )
    for step in range(np.uint64(EPOCH)):
        rows[5, step] = trail[FIT, LEAD + step] - trail[FIT, then + step]
    for step in range(np.uint64(EPOCH)):
        rows[6, step] = trail[READING, then + step] - trail[FIT, then + step] - trail[OFFSET, then + step]
    for step in range(np.uint64(EPOCH)):
        rows[7, step] = trail[OFFSET, then + step]
    for step in range(np.uint64(EPOCH)):
        rows[BLEND_TERMS, step] = trail[READING, LEAD + step] - trail[READING, then + step]


@part
def learn_blend(sums: np.void, which: int, rows: np.ndarray) -> None:
    """Add an epoch's samples: a row for each term, the target, and one to work in. NaN is left out."""
    sizes = rows[-1]
    for step in range(EPOCH):
        sizes[step] = 0
    for term in range(BLEND_TERMS + 1):
        row = rows[term]
        for step in range(len(row)):
            sizes[step] += abs(row[step])
    usual, total, count = sums["sizes"][which], 0.0, 0
    most = CLIP * usual if usual > 0 else np.inf
    for step in range(EPOCH):
        if sizes[step] < np.inf:
            total, count = total + min(sizes[step], most), count + 1
    if total == 0:
        return
    keep = 1 - EPOCH / _BLENDS
    sums["samples"][which] = keep * sums["samples"][which] + count
    usual += (total / count - usual) * max(count / sums["samples"][which], 1 / 16)
    sums["sizes"][which] = usual
    least, zero = np.float32(usual), np.float32(0)
    for step in range(len(sizes)):
        weight = np.float32(1) / max(least, sizes[step] * np.float32(1 / CLIP))
        sizes[step] = weight if sizes[step] < np.inf else zero
    for term in range(BLEND_TERMS + 1):
        row = rows[term]
        for step in range(len(row)):
            weighed = row[step] * sizes[step]
            row[step] = weighed if sizes[step] > zero else zero
    accumulate(sums["blends"][which], rows, keep)


@kernel
def solve_blends(
    sums: np.ndarray, weights: np.ndarray, first: tuple[float, ...], pooling: float, ridge: float
) -> None:
    """Work out `weights`, by member, gap and term. They start from `first` and the group's."""
    size, members = BLEND_TERMS + 1, len(weights)
    pooled, mixed, traces = np.empty((size, size)), np.zeros((size, size, members)), np.empty(members)
    for which in range(weights.shape[1]):
        pooled[:] = 0.0
        for index in range(members):
            own = sums[index]["blends"][which]
            traces[index] = _trace(own)
            _add(pooled, own, sums[index]["samples"][which] / traces[index])
        whole = _trace(pooled)
        for index in range(members):
            own, samples = sums[index]["blends"][which], sums[index]["samples"][which]
            own_share, group_share = 1 / traces[index], pooling * (1 + which) / samples / whole
            for row in range(size):
                for column in range(row + 1):
                    mixed[row, column, index] = (
                        own_share * own[row, column] + group_share * pooled[row, column]
                    )
            doubt = 2 * (1 + which) / (samples * np.sqrt(members))
            for term in range(BLEND_TERMS):
                pull = doubt * (mixed[term, term, index] + 1e-6)
                mixed[term, term, index] += pull
                mixed[BLEND_TERMS, term, index] += pull * first[term]
        found = solve_many(mixed, ridge)[0]
        for index in range(members):
            if sums[index]["samples"][which] > 0 and traces[index] > 1e-20:
                for term in range(BLEND_TERMS):
                    weights[index, which, term] = found[term, index]


@part
def _trace(sums: np.ndarray) -> float:
    total = 1e-300
    for term in range(len(sums)):
        total += sums[term, term]
    return total


@inlined_part
def _add(total: np.ndarray, sums: np.ndarray, weight: float) -> None:
    for row in range(BLEND_TERMS + 1):
        for column in range(row + 1):
            total[row, column] += weight * sums[row, column]
