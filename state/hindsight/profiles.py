"""A sensor's cycles, from the cycles before and after each tick."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

# Cycles on either side. More averages out noise, and follows a changing cycle less closely.
_CYCLES = 10
# A cycle's weight falls by this factor with each that lies between.
_FADE = 0.85
# A profile is also offered smoothed over these shares of the short period, since a noisy one needs it.
_SMOOTHINGS = (1 / 48, 1 / 12)
# How many shared shapes a group offers, and within what share two periods are the same.
_SHAPES, _SAME = 3, 0.01


def shared_periods(periods: Sequence[Sequence[float]]) -> list[list[float]]:
    """Each sensor's periods, and the commonest in its group: one of no use to it gets no weight."""
    votes = Counter(round(period) for own in periods for period in own)
    common = [period for period, count in votes.most_common(2) if count > 1]
    return [
        sorted([*common, *(p for p in own if all(abs(p - c) > _SAME * c for c in common))]) for own in periods
    ]


def seasonal_parts(values: np.ndarray, periods: Sequence[Sequence[float]]) -> np.ndarray:
    """What other cycles say of each tick, in columns of mean 0 and a size near 1.

    No reading has a part in what is said of its own tick. The shapes that the sensors share are less noisy
    than any one's own, so each is offered those too.
    """
    periods = [[period for period in own if 2 <= period <= len(values) / 2] for own in periods]
    profiles = [_profiles(*each) for each in zip(values.T, periods, strict=True)]
    parts = np.column_stack([_combine(*each) for each in zip(values.T, profiles, periods, strict=True)])
    if parts.shape[1] <= _SHAPES:
        return parts
    shapes = list((parts @ np.linalg.eigh(parts.T @ parts)[1][:, -_SHAPES:]).T / np.sqrt(parts.shape[1]))
    offered = ([*own, *shapes] for own in profiles)
    return np.column_stack([_combine(*each) for each in zip(values.T, offered, periods, strict=True)])


def _profiles(values: np.ndarray, periods: Sequence[float]) -> list[np.ndarray]:
    profiles = []
    for period in periods:
        profiles.append(profile := _other_cycles(values - local_mean(values, round(period)), period))
        widths = {round(share * periods[0]) for share in _SMOOTHINGS} - {0}
        profiles += [local_mean(profile, width) for width in sorted(widths)]
        values = values - profile
    return profiles


def _combine(values: np.ndarray, profiles: list[np.ndarray], periods: Sequence[float]) -> np.ndarray:
    """The weights are fitted on what a local mean leaves, so that a wandering level cannot sway them."""
    if not periods:
        return np.zeros(len(values))
    known, reach = ~np.isnan(values), round(periods[0] / 2)
    detail = (values - local_mean(values, reach))[known]
    rows = np.column_stack([profile - local_mean(profile, reach) for profile in profiles])[known]
    products = rows.T @ rows
    products += (1e-3 * np.trace(products) / len(profiles) + 1e-9) * np.eye(len(profiles))
    return np.column_stack(profiles) @ np.linalg.solve(products, rows.T @ detail)


def local_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of the readings within `reach` ticks of each; 0 where there are none."""
    known, places = ~np.isnan(values), np.arange(len(values))
    sums, counts = (np.append(0, np.cumsum(column)) for column in (np.where(known, values, 0), known))
    low, high = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(values))
    return (sums[high] - sums[low]) / np.maximum(counts[high] - counts[low], 1)


def _other_cycles(values: np.ndarray, period: float) -> np.ndarray:
    known = ~np.isnan(values)
    values, sums, weights = np.where(known, values, 0), np.zeros(len(values)), np.full(len(values), 0.1)
    for cycle in range(1, min(_CYCLES, int((len(values) - 1) / period)) + 1):
        lag, weight = round(cycle * period), _FADE**cycle
        for here, there in ((slice(lag, None), slice(-lag)), (slice(-lag), slice(lag, None))):
            sums[here] += weight * values[there]
            weights[here] += weight * known[there]
    return sums / weights
