"""Forecasts with 90% bands, from sensors' recent histories and their periods."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from state.bands import NORMAL_REACH
from state.forecast import backtest, cycles, experts, sharing
from state.forecast.experts import SPREAD, Experts, Table
from state.forecast.history import Past, Question
from state.forecast.weights import agree
from state.jit import kernel, part
from state.series import as_block, whole_number

Forecast = tuple[np.ndarray, np.ndarray, np.ndarray]

# The back-test covers this many horizons, and no fewer ticks than this. More is steadier, staler and slower.
HORIZONS_TESTED, LEAST_TESTED = 12, 768
# Ticks before the first origin, for the levels to settle.
WARM_UP = 64
# The weights were fitted to the errors that the band comes from, which therefore look too small: the band is
# widened by this many readings' share of the history.
OPTIMISM = 12
# Guessed periods are added up to so many in all, for a short horizon and for a long one. Each costs time.
MOST_PERIODS = (2, 4)
# Sensors share their profiles in sets of at most so many. More fit each other's noise, and take more memory.
MOST_PEERS = 32
_MOST_TICKS = 2**19  # of the horizons of one set, to bound that memory


def forecast(history: ArrayLike, periods: Sequence[float], horizon: int, zero: float = 0.0) -> Forecast:
    """The mean, lower and upper ends for the `horizon` ticks after `history`; NaN if it has no reading.

    The arguments are as in `Question`.

    >>> mean, lower, upper = forecast(np.tile([1.0, 5.0, 3.0], 50), [3], 4)
    >>> mean.round(3)
    array([1., 5., 3., 1.])
    """
    question = Question(as_block(history), periods, whole_number("the horizon", horizon, 0), zero)
    return next(forecast_together([question]))


def forecast_together(questions: Sequence[Question]) -> Iterator[Forecast]:
    """For related sensors of one step, which share their periods and the shapes of their cycles."""
    pasts = [Past.of(question) if question.horizon else None for question in questions]
    periods = [_periods(past, q) if past else [] for past, q in zip(pasts, questions, strict=True)]
    members = list(zip(questions, pasts, cycles.with_common(periods), strict=True))
    longest = max((question.horizon for question in questions), default=0)
    count = math.ceil(len(members) / min(MOST_PEERS, 1 + _MOST_TICKS // (1 + longest)))
    for index in range(count):
        yield from _forecast_set(members[index * len(members) // count : (index + 1) * len(members) // count])


def _periods(past: Past, question: Question) -> list[float]:
    """For a short horizon, none is guessed for a sensor that has learned one."""
    is_long = past.silence + question.horizon > backtest.SHORT_HORIZON
    return cycles.complete(
        past, question.periods, MOST_PERIODS[is_long] if is_long or not question.periods else 1
    )


def _forecast_set(members: list[tuple[Question, Past | None, list[float]]]) -> Iterator[Forecast]:
    prepared = [_prepare(past, periods, q.horizon) if past else None for q, past, periods in members]
    sharing.share(
        (question.now + question.horizon, own[2])
        for (question, _, _), own in zip(members, prepared, strict=True)
        if own and own[2]
    )
    for (question, past, _), own in zip(members, prepared, strict=True):
        if past and own:
            # A silent sensor is forecast from its last reading, so that its band has grown over the silence.
            (periods, values, panel), horizon = own, past.silence + question.horizon
            band = _guess(values, horizon) if panel is None or (band := _blend(panel)) is None else band
            cycles.fix_phases(past.values, periods, band)
            band = past.in_units(band[:, past.silence :])
        else:
            band = np.full((3, question.horizon), np.nan)
        yield band[0], band[1], band[2]


def _prepare(past: Past, periods: list[float], horizon: int) -> tuple[np.ndarray, np.ndarray, Experts | None]:
    """The periods that fit, the clean history, and its experts unless it is too short to test them on."""
    count, horizon = len(past.values), past.silence + horizon
    periods = [period for period in periods if period < count]
    values = past.cleaned(usable := np.array(periods, np.float64))
    if count < 2 * backtest.LEAST_TRIALS:
        return usable, values, None
    tested = max(HORIZONS_TESTED * horizon, LEAST_TESTED, int(2 * max(periods, default=0)))
    first_cycle = min(int(periods[0]) + 1, count - 2 * backtest.LEAST_TRIALS) if periods else 1
    first = max(1, first_cycle, count - tested - WARM_UP)
    return usable, values, experts.build(values, periods, first, horizon)


def bands_around(
    mean: np.ndarray, history: ArrayLike, periods: Sequence[float], zero: float = 0.0
) -> Forecast:
    """Another forecaster's `mean` in the band of `auto`, stretched by as much as the two disagree."""
    ours, lower, upper = forecast(history, periods, len(mean), zero)
    mean = np.where(np.isfinite(mean), mean, ours)
    return mean, lower + np.minimum(mean - ours, 0), upper + np.maximum(mean - ours, 0)


def _blend(panel: Experts) -> np.ndarray | None:
    """Rows of the forecast and its band's ends; None if too few trials have a reading."""
    known = len(panel.values)
    band = np.empty((3, panel.series.shape[1] - known))
    middles, verdicts = backtest.judge(
        panel, backtest.plan(known, min(WARM_UP, 1 + known // 8), band.shape[1])
    )
    if not len(middles):
        return None
    _carry_on(panel.table, known, middles, verdicts, band)
    return band


@kernel
def _carry_on(table: Table, now: int, middles: np.ndarray, verdicts: np.ndarray, band: np.ndarray) -> None:
    """Each lead mixes the verdicts of the two nearest ranges, so that the forecast has no jump."""
    origins, leads = np.empty(band.shape[1], np.int32), np.empty(band.shape[1], np.int32)
    for lead in range(len(leads)):
        origins[lead], leads[lead] = now, lead
    guesses, mixed = experts.run(table, now, origins, leads), np.empty(verdicts.shape[1])
    growth, nearer = _growth(middles, verdicts), 0
    for lead in range(len(leads)):
        while nearer + 1 < len(middles) and middles[nearer + 1] <= lead + 1:
            nearer += 1
        further, beyond = min(nearer + 1, len(middles) - 1), np.log(max((lead + 1) / middles[nearer], 1.0))
        share = beyond / np.log(middles[further] / middles[nearer]) if further > nearer else 0.0
        for e in range(len(mixed)):
            mixed[e] = (1 - share) * verdicts[nearer, e] + share * verdicts[further, e]
        mean, width = agree(guesses[:, lead], mixed), (1 + OPTIMISM / now) * table[0][SPREAD, now + lead]
        if further == nearer:
            width *= np.exp(growth * beyond)
        band[0, lead], band[1, lead], band[2, lead] = mean, mean - width * mixed[-2], mean + width * mixed[-1]


@part
def _growth(middles: np.ndarray, verdicts: np.ndarray) -> float:
    """The power of the lead by which the band goes on widening: as before, and at most as a random walk's."""
    before = max(0, len(middles) - 3)
    narrower, wider = verdicts[before, -2] + verdicts[before, -1], verdicts[-1, -2] + verdicts[-1, -1]
    if not 0 < narrower < wider:
        return 0.0
    return min(0.5, math.log(wider / narrower) / math.log(middles[-1] / middles[before]))


def _guess(values: np.ndarray, horizon: int) -> np.ndarray:
    """For a handful of readings: the median of the last three, in a band that is wider the fewer they are."""
    known = values[values == values].astype(np.float64)
    mean = np.full(horizon, np.median(known[-3:]))
    deviation = np.sqrt(np.mean((known - mean[0]) ** 2))
    reach = NORMAL_REACH * deviation * (1 + 3 / len(known)) * np.sqrt(1 + np.arange(horizon) / len(values))
    return np.array([mean, mean - reach, mean + reach])
