"""Which past forecasts are tried, and what they say of each range of leads."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from state.forecast.experts import Experts, run
from state.forecast.weights import weigh

# Each range of leads gets its own weights and band, and is this many times as long as the one before.
GROWTH = 4
# Origins, and leads a range from each: (for a short horizon, which every run pays for; for a long one).
ORIGINS, LEADS = (48, 96), (10, 32)
SHORT_HORIZON = 48
# A trial counts half when it is this share of the back-test old. Lower follows change, on less evidence.
HALF_LIFE = 0.25
# A range of leads is judged only on this many trials or more.
LEAST_TRIALS = 12
TAIL = 0.05
# Steps of this share of a range never fall into step with a period.
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, slots=True)
class Trials:
    """Forecasts to try for one range of leads. Lead 0 is the tick at the origin, the first one not seen."""

    origins: np.ndarray
    leads: np.ndarray
    ticks: np.ndarray
    recency: np.ndarray
    middle: float


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the trials of one range of leads say."""

    middle: float
    weights: np.ndarray
    below: float  # how far the band reaches below and above the forecast, in units of the spread
    above: float


@lru_cache(maxsize=64)
def plan(known: int, warm: int, horizon: int) -> list[Trials]:
    """Trials among `known` readings, from origins after the first `warm`."""
    count, per_origin = ORIGINS[horizon > SHORT_HORIZON], LEADS[horizon > SHORT_HORIZON]
    span, scatter = known - warm, np.arange(count) * GOLDEN % 1
    starts = np.unique(known - 1 - (span * (np.arange(count) + scatter) / count).astype(np.int64))
    result, low, reach = [], 0, min(horizon, max(1, span // 2))
    while low < reach:
        high = max(1, GROWTH * low)
        high = reach if 1.5 * high >= reach else high
        each = min(high - low, per_origin)
        leads = low + ((np.arange(each) + scatter[: len(starts), None]) * (high - low) / each).astype(
            np.int64
        )
        inside = starts[:, None] + leads < known
        origins, leads = np.broadcast_to(starts[:, None], leads.shape)[inside], leads[inside]
        recency = 0.5 ** ((known - origins) / (HALF_LIFE * span))
        result.append(Trials(origins, leads, origins + leads, recency, ((low + 1) * high) ** 0.5))
        low = high
    return result


def guesses(experts: Experts, now: int, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """A row an expert and a column a forecast."""
    result = np.empty((len(experts.parts), len(leads)))
    run(experts.series, experts.parts, experts.periods, now, origins, leads, result)
    return result


def judge(experts: Experts, values: np.ndarray, spread: np.ndarray, trials: Trials) -> Verdict | None:
    """Weights and a band from the trials whose reading is there; None if those are too few."""
    origins, leads, ticks, recency = trials.origins, trials.leads, trials.ticks, trials.recency
    truth = values[ticks]
    present = truth == truth
    if not present.all():
        origins, leads, ticks, recency, truth = (a[present] for a in (origins, leads, ticks, recency, truth))
    if len(truth) < LEAST_TRIALS:
        return None
    errors = guesses(experts, len(values), origins, leads)
    errors -= truth
    weights, blended = np.empty(len(errors)), np.empty(len(truth))
    weigh(errors, recency, experts.prior, weights, blended)
    blended /= spread[ticks]
    blended.sort()
    rank = max(0, int(TAIL * (len(truth) + 1)) - 1)
    return Verdict(trials.middle, weights, max(blended[-1 - rank], 0), max(-blended[rank], 0))
