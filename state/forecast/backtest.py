"""Which past forecasts are tried, and what they say of each range of leads."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from state.forecast.experts import SPREAD, Experts, Table, run
from state.forecast.weights import weigh
from state.jit import kernel, part, unsigned

# Each range of leads gets its own weights and band, and is this many times as long as the one before.
GROWTH = 4
# Origins, and leads a range from each: (for a short horizon, which every run pays for; for a long one).
ORIGINS, LEADS = (48, 192), (5, 16)
SHORT_HORIZON = 48
# A trial counts half when it is this share of the back-test old. Lower follows change, on less evidence.
HALF_LIFE = 0.25
# A range of leads is judged only on this many trials or more.
LEAST_TRIALS = 12
# If the back-test spans so many short periods, its origins are at the phase of the real one: what the latest
# readings tell of the next depends on the time of day.
CYCLES_IN_PHASE = 16
TAIL = 0.05
# The band follows the latest errors, weighted by this power of their recency, to this power of their size.
LATENESS, FOLLOWING = 3, 0.5
# Steps of this share of a range never fall into step with a period.
GOLDEN = (5**0.5 - 1) / 2


class Trials(NamedTuple):
    """Forecasts to try, by range of leads. Lead 0 is the tick at the origin, the first one not seen."""

    origins: np.ndarray
    leads: np.ndarray
    recency: np.ndarray
    edges: np.ndarray  # where each range begins among those, and where the last ends
    middles: np.ndarray  # of each range


@lru_cache(maxsize=64)
def plan(known: int, warm: int, horizon: int) -> Trials:
    """Trials among `known` readings, from origins after the first `warm`."""
    count, per_origin = ORIGINS[horizon > SHORT_HORIZON], LEADS[horizon > SHORT_HORIZON]
    span, scatter = known - warm, np.arange(count) * GOLDEN % 1
    starts = np.unique(known - 1 - (span * (np.arange(count) + scatter) / count).astype(np.int64))
    origins, leads, middles = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], []
    low, reach = 0, min(horizon, max(1, span // 2))
    while low < reach:
        high = max(1, GROWTH * low)
        high = reach if 1.5 * high >= reach else high
        each = min(high - low, per_origin)
        tried = low + ((np.arange(each) + scatter[: len(starts), None]) * (high - low) / each).astype(
            np.int64
        )
        inside = starts[:, None] + tried < known
        origins.append(np.broadcast_to(starts[:, None], tried.shape)[inside])
        leads.append(tried[inside])
        middles.append(((low + 1) * high) ** 0.5)
        low = high
    recency = 0.5 ** ((known - np.concatenate(origins)) / (HALF_LIFE * span))
    return Trials(
        np.concatenate(origins, dtype=np.int32),
        np.concatenate(leads, dtype=np.int32),
        recency.astype(np.float32),
        np.cumsum([len(own) for own in leads]),
        np.array(middles),
    )


def judge(experts: Experts, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """The middles of the ranges that have enough trials with a reading, and a row of verdicts for each.

    That has each expert's weight, then how far the band reaches below and above, in units of the spread.
    """
    values, day = experts.values, experts.pair[0]
    period = day if day and len(values) >= CYCLES_IN_PHASE * day else 1.0
    return _judge(experts.table, values, experts.prior, period, *trials)


@kernel
def _judge(
    table: Table,
    values: np.ndarray,
    prior: np.ndarray,
    period: float,
    origins: np.ndarray,
    leads: np.ndarray,
    recency: np.ndarray,
    edges: np.ndarray,
    middles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    judged, verdicts, count = np.empty(len(middles)), np.empty((len(middles), len(prior) + 2)), 0
    for index in range(len(middles)):
        own = slice(edges[index], edges[index + 1])
        places, about = _held(values, table[0][SPREAD], period, origins[own], leads[own], recency[own])
        truth = about[0]
        if len(truth) < LEAST_TRIALS:
            continue
        errors = run(table, len(values), places[0], places[1])
        for expert in range(len(errors)):
            row = errors[expert]
            for i in range(len(truth)):
                row[i] -= truth[i]
        verdict = verdicts[count]
        blended = weigh(errors, about[1], prior, verdict[:-2])
        tail = np.empty(max(1, int(TAIL * (len(truth) + 1))), np.float32)
        verdict[-2], verdict[-1] = _reaches(blended, about[1], about[2], tail)
        judged[count], count = middles[index], count + 1
    return judged[:count], verdicts[:count]


@part
def _reaches(
    blended: np.ndarray, recency: np.ndarray, spread: np.ndarray, tail: np.ndarray
) -> tuple[float, float]:
    """Of the band, below and above, from the blend's errors. Those are left in units of the spread."""
    size, late_size, lateness = 1e-9, 1e-9, 0.0
    for i in range(len(blended)):
        blended[i] /= spread[i]
        weight = recency[i] ** LATENESS
        size += abs(blended[i])
        late_size += weight * abs(blended[i])
        lateness += weight
    lately = (late_size / lateness * len(blended) / size) ** FOLLOWING
    return lately * _least_of_tail(blended, 1, tail), lately * _least_of_tail(blended, -1, tail)


@part
def _least_of_tail(errors: np.ndarray, side: int, tail: np.ndarray) -> float:
    """The least of the largest errors on one side of 0, of which `tail` has room for as many as count."""
    for place in range(len(tail)):
        tail[place] = 0
    for error in errors:
        size, place = side * error, 0
        if size > tail[0]:
            while place + 1 < len(tail) and tail[place + 1] < size:
                tail[place], place = tail[place + 1], place + 1
            tail[place] = size
    return tail[0]


@kernel
def _held(
    values: np.ndarray,
    spread: np.ndarray,
    period: float,
    origins: np.ndarray,
    leads: np.ndarray,
    recency: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Move the origins to whole periods before the end, and keep the trials that have a reading.

    Returns rows of their origins and leads, and rows of their readings, recency and spread.
    """
    moved, count = np.empty(len(leads), np.int32), 0
    for i in range(len(leads)):
        origin = len(values) - int(max(np.rint((len(values) - origins[i]) / period), 1.0) * period + 0.5)
        tick = origin + leads[i]
        moved[i] = origin if origin > 0 and tick < len(values) and not np.isnan(values[tick]) else 0
        count += moved[i] > 0
    places, about, count = np.empty((2, count), np.int32), np.empty((3, count), np.float32), 0
    for i in range(len(leads)):
        if moved[i]:
            tick = unsigned(moved[i] + leads[i])
            places[0, count], places[1, count] = moved[i], leads[i]
            about[0, count], about[1, count], about[2, count] = values[tick], recency[i], spread[tick]
            count += 1
    return places, about
