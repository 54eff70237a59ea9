"""A member's slow reference: what it would read if nothing had gone wrong, from its season and its peers.

It is the level's regression as that stood two epochs ago, so it has learned nothing from the ticks that it
judges. It stays as it is while a fault is suspected.
"""

import numpy as np

from state.bands import TO_DEVIATION
from state.detectors import PEER_PANEL
from state.detectors.thresholds import EPOCH
from state.group.estimates import is_judged, level_fit, nearest_residual
from state.group.layout import (
    CROWD_SHOWN,
    LEAD,
    LEVEL_TERMS,
    LONG_ABSENCE,
    PEERS,
    READING,
    SEASON,
    SHOWN,
    has_left,
)
from state.group.quads import DOUBT, OF_REFERENCE, WITNESSES, of_peers
from state.group.showing import STRANGE_DOUBT
from state.jit import inlined_part, part, unsigned
from state.records import STRANGE, STUCK
from state.vectors import Abreast, Mask, any_of, has_any, larger, smaller, where

# The residual's usual size remembers this many ticks, and learns from at most this many of itself.
_MEMORY, _CLIP = 4000.0, 4.0
# It counts as at least this share of the sensor's span: a finer departure is for the quick detectors.
_LEAST_SPREAD = 0.1
# A newer copy takes over unless its residual is this many times the reference's.
_TOLERANCE = 1.1
# The detectors learn anew if a lost peer leaves a residual this many times as large.
_UNLIKE = 2.0
_clear = PEER_PANEL.clear


@inlined_part
def compare(
    quad: Abreast, tick: Abreast, numbers: np.ndarray, sources: np.ndarray, turn: Mask, troubles: bool
) -> None:
    """Observe the references of members that have a reading. The arguments are as in `estimates`.

    The detectors pass over a reading that is already told of, and one whose reference rests on a doubtful
    peer. There is none such without `troubles`.
    """
    turn = turn & (quad["first_spread"] != 0) & is_judged(quad) & ~has_any(tick["flags"], STUCK)
    trail, weights, is_apart = tick["trail"], quad["reference_weights"], quad["has_left"] != 0
    reading, spread, fit = (
        trail[READING],
        quad["reference_spread"],
        level_fit(weights, trail, numbers, sources[OF_REFERENCE]),
    )
    doubt = has_any(tick["flags"], STRANGE) & ~is_apart
    if troubles:
        total = of_peers(numbers, DOUBT, sources[WITNESSES, 0])
        for slot in range(1, PEERS):
            total += of_peers(numbers, DOUBT, sources[WITNESSES, slot])
        # A stand-in is no ground for an alert, and is good enough to see whether one still stands.
        doubt = doubt | (total >= where(is_apart, STRANGE_DOUBT, 1))
    if any_of(is_apart):
        nearest = nearest_residual(reading - fit, weights, numbers, sources[OF_REFERENCE])
        fit = where(is_apart, reading - nearest, fit)
    quad["has_reference"], quad["residual_size"] = turn & ~doubt, spread
    quad["reference"], quad["height"] = tick["value"] + fit - reading, fit - quad["centre"]
    quad["residual"] = where(turn, (reading - fit) / spread, np.nan)
    size = larger(TO_DEVIATION * smaller(abs(reading - fit), _CLIP * spread), quad["first_spread"])
    pace = larger(2 / quad["seen"], 1 / _MEMORY)
    quad["reference_spread"] += where(turn & ~(doubt | is_apart), (size - spread) * pace, 0.0)


@inlined_part
def _fit(reference: np.void, trails: np.ndarray, index: int, now: int) -> float:
    weights = reference["weights"]
    fit = weights[0] + weights[1] * trails[index, SEASON, now] + weights[2] * trails[index, CROWD_SHOWN, now]
    for slot in range(PEERS):
        peer, then = unsigned(reference["peers"][slot]), unsigned(now - reference["lags"][slot])
        fit += weights[3 + slot] * trails[peer, SHOWN, then]
    return fit


@part
def _misfit(reference: np.void, trails: np.ndarray, index: int) -> float:
    """Over the epoch that has just ended."""
    total = 0.0
    for now in range(LEAD, LEAD + EPOCH, 2):
        if trails[index, READING, now] == trails[index, SHOWN, now]:
            total += abs(trails[index, READING, now] - _fit(reference, trails, index, now))
    return total


@part
def renew(
    sensors: np.ndarray,
    trails: np.ndarray,
    index: int,
    sums: np.ndarray,
    left: float,
    observed: np.void,
    evidence: np.ndarray,
) -> None:
    """At an epoch's end, let the copies move up. `left` is what the regression leaves of its `sums`."""
    sensor = sensors[index]
    copies = sensor["references"]
    sensor["unsettled"] = max(sensor["unsettled"] - 1, 0)
    if has_left(sensor) or sensor["unsettled"] or not sums[0, 0] > 0:
        return
    is_new = copies[0]["spread"] == 0
    for slot in range(PEERS):
        peer = copies[0]["peers"][slot]
        is_new |= (
            peer < len(sensors) and sensors[peer]["absence"] >= LONG_ABSENCE and _has_dropped(sensor, peer)
        )
    # A copy that has learned from a passing fault does worse once that is over.
    if _misfit(copies[1], trails, index) <= _TOLERANCE * _misfit(copies[0], trails, index):
        copies[0] = copies[1]
    copies[1] = copies[2]
    newest = copies[2]
    newest["spread"] = max(np.sqrt(left / sums[0, 0]), _LEAST_SPREAD * sensor["span"])
    for term in range(LEVEL_TERMS):
        newest["weights"][term] = sensor["level_weights"][term]
    for slot in range(PEERS):
        newest["peers"][slot], newest["lags"][slot] = sensor["peers"][1, slot], sensor["lags"][1, slot]
    if is_new or copies[0]["spread"] == 0:
        old = copies[0]["spread"]
        sensor["reference_spread"] = newest["spread"] * (sensor["reference_spread"] / old if old else 1.0)
        _clear(sensor["detectors"], observed, evidence, not newest["spread"] < _UNLIKE * old)
        copies[0] = newest
        copies[1] = newest


@part
def _has_dropped(sensor: np.void, peer: int) -> bool:
    is_kept = False
    for slot in range(PEERS):
        is_kept |= sensor["peers"][1, slot] == peer
    return not is_kept
