"""A quad of members at one tick: what their peers make of them, and how far they are from that.

`quad` and `tick` are a `SENSORS` and a `TICK` of `quads`, abreast. `numbers` is the board from `from_now`.
Only those members change for which the mask `turn` is set.
"""

import numpy as np

from state.bands import SIZE_CLIP, TO_DEVIATION, adapt_reach
from state.group.blends import SERVES_FROM, help_given, trust
from state.group.layout import (
    CROWD_SHOWN,
    CROWD_SURPRISE,
    FIT,
    FOLLOWS,
    NUDGE_KEEP,
    NUDGES,
    OFFSET,
    OWN,
    PEERS,
    READING,
    RESTING,
    SEASON,
    SHOWN,
    SURPRISE,
)
from state.group.quads import BEYOND, LEADERS, OF_LEVEL, OF_SURPRISE, of_peers
from state.jit import inlined_part, part
from state.records import EXPLAINED, METER, STUCK
from state.vectors import (
    Abreast,
    Mask,
    Vector,
    any_of,
    clipped,
    has_any,
    is_nan,
    larger,
    single,
    smaller,
    where,
)

# The peers' correction is trusted as far as it has helped over this many ticks, or these if it has left them.
_TRUST, _TRUST_APART = 96.0, 12.0
# A sensor is back among its peers within this many deviations.
_AWAY = 2.5
# A sensor that has left its peers scores up to this, however ordinary its readings are by themselves.
_PARTED_SCORE = 3.0
# An estimate may leave the sensor's range by this share of it, and further if a peer leads.
_ROOM = 0.1


@inlined_part
def is_judged(quad: Abreast) -> Mask:
    return (quad["is_set_point"] == 0) & (quad["seen"] >= quad["judged_from"])


@inlined_part
def bounds(
    quad: Abreast, trail: Abreast, beyond: Vector | float, numbers: np.ndarray, sources: np.ndarray
) -> tuple[Vector, Vector]:
    """Near what the members have read, and further out by `beyond` or as a peer has left its own range."""
    extent, last = quad["highest"] - quad["lowest"], quad["anchor"][READING]
    led = larger(of_peers(numbers, BEYOND, sources[LEADERS, 0]), beyond)
    for slot in range(1, PEERS):
        led = larger(led, of_peers(numbers, BEYOND, sources[LEADERS, slot]))
    room = where(extent > 0, (_ROOM + FOLLOWS * led) * extent, np.inf)
    floor = smaller(smaller(quad["lowest"] - room, trail[OWN]), last)
    return floor, larger(larger(quad["highest"] + room, trail[OWN]), last)


@inlined_part
def limited(quad: Abreast, stand_in: Vector) -> Vector:
    """See `showing.set_limits`."""
    return smaller(larger(stand_in, quad["floor"]), quad["ceiling"])


@inlined_part
def level_fit(weights: Abreast, trail: Abreast, numbers: np.ndarray, sources: np.ndarray) -> Vector:
    fit = weights[0] + weights[1] * trail[SEASON] + weights[2] * trail[CROWD_SHOWN]
    for slot in range(PEERS):
        fit += weights[3 + slot] * of_peers(numbers, SHOWN, sources[slot])
    return fit


@part
def regress(quad: Abreast, tick: Abreast, numbers: np.ndarray, sources: np.ndarray, turn: Mask) -> None:
    """Work out the *nudge*, the surprise that the peers' surprises point to, and the fit to their levels."""
    weights, trail = quad["surprise_weights"], tick["trail"]
    nudge = weights[0] * trail[CROWD_SURPRISE]
    for slot in range(PEERS):
        nudge += weights[1 + slot] * of_peers(numbers, SURPRISE, sources[OF_SURPRISE, slot])
    fit = level_fit(quad["level_weights"], trail, numbers, sources[OF_LEVEL])
    quad["nudge"], quad["fit"] = where(turn, nudge, quad["nudge"]), where(turn, fit, quad["fit"])
    trail[FIT] = where(turn, fit, trail[FIT])


@part
def nearest_residual(residual: Vector, weights: Abreast, numbers: np.ndarray, sources: np.ndarray) -> Vector:
    """The residual, or that from the peers' own readings if it is smaller.

    Members that have left each other would otherwise be kept apart by one another's stand-ins.
    """
    as_read = residual
    for slot in range(PEERS):
        apart = single(of_peers(numbers, READING, sources[slot]) - of_peers(numbers, SHOWN, sources[slot]))
        as_read = where(is_nan(apart), as_read, as_read - weights[3 + slot] * apart)
    return where(abs(as_read) < abs(residual), as_read, residual)


@inlined_part
def correct(quad: Abreast, tick: Abreast, numbers: np.ndarray, sources: np.ndarray, turn: Mask) -> None:
    """Correct the members' tracks by their peers, and observe how far they are from them."""
    trail, flags, has_left = tick["trail"], tick["flags"], quad["has_left"] != 0
    reading, own, is_fresh = trail[READING], trail[OWN], quad["gap"] == 0
    correction, own_error = _blend(quad, trail, turn) - own, single(reading - own)
    corrects = turn & (quad["selected"] != 0) & (abs(correction) < np.inf)
    weighs = corrects & ~(has_any(flags, STUCK) | (has_any(flags, METER) & ~is_fresh))
    correction = where(weighs, _weigh_correction(quad, correction, own_error, weighs), 0.0)
    if any_of(weighs & is_nan(reading)):
        correction = where(weighs & is_nan(reading), limited(quad, own + correction) - own, correction)
    estimate = own + correction
    is_far = weighs & ~is_nan(reading) & ((estimate < quad["lowest"]) | (estimate > quad["highest"]))
    if any_of(is_far):
        floor, ceiling = bounds(quad, trail, 0.0, numbers, sources)
        correction = where(is_far, smaller(larger(estimate, floor), ceiling) - own, correction)
    correction = where(quad["negative"] != 0, correction, larger(correction, -tick["expected"]))
    tick["width"] *= where(weighs, quad["reach"], 1.0)
    tick["expected"] = where(corrects, tick["expected"] + correction, tick["expected"])
    quad["estimate"], error = where(corrects, own + correction, quad["estimate"]), own_error - correction

    measures = corrects & ~is_nan(error)
    if not any_of(measures):
        return
    reach = adapt_reach(quad["reach"], abs(error) <= tick["width"])
    quad["reach"] = where(measures & is_fresh, reach, quad["reach"])
    is_explained = measures & (tick["doubted"] != 0) & (abs(error) < 0.5 * abs(own_error))
    if any_of(is_explained):
        tick["flags"] += where(is_explained & ~has_any(flags, EXPLAINED), EXPLAINED, 0)
    offset = single(reading - trail[FIT])
    if any_of(has_left):
        nearest = nearest_residual(offset, quad["level_weights"], numbers, sources[OF_LEVEL])
        offset = where(has_left, nearest, offset)
    _measure(quad, offset, error, measures)
    if any_of(has_left):
        parted = smaller(abs(quad["departure"]) / quad["spread"], _PARTED_SCORE)
        tick["score"] = where(measures & has_left, larger(tick["score"], parted), tick["score"])


@inlined_part
def _blend(quad: Abreast, trail: Abreast, turn: Mask) -> Vector:
    """The last reading, plus the weighted terms that `blends.blend_rows` describes."""
    anchor, season, nudge, is_fresh = quad["anchor"], trail[SEASON], quad["nudge"], quad["gap"] == 0
    anchor[OWN] = where(turn & is_fresh, single(trail[OWN] - season), anchor[OWN])
    anchor[NUDGES] = where(turn, NUDGE_KEEP * where(is_fresh, 0.0, anchor[NUDGES]) + nudge, anchor[NUDGES])
    rest, total = anchor[READING] - anchor[SEASON], nudge
    for which in range(len(SERVES_FROM)):
        serves, weights = turn & (quad["gap"] >= SERVES_FROM[which]), quad["blends"][which]
        if not any_of(serves):
            break
        terms = (
            weights[0] * (season - anchor[SEASON])
            + weights[1] * (anchor[OWN] - rest)
            + weights[2] * (anchor[RESTING] - rest)
            + weights[3] * nudge
            + weights[4] * (anchor[NUDGES] - nudge)
            + weights[5] * (trail[FIT] - anchor[FIT])
            + weights[6] * (anchor[READING] - anchor[FIT] - anchor[OFFSET])
            + weights[7] * anchor[OFFSET]
        )
        total = where(serves, terms, total)
    return anchor[READING] + total


@inlined_part
def _weigh_correction(quad: Abreast, correction: Vector, own_error: Vector, turn: Mask) -> Vector:
    """The part of the peers' correction to trust. Then learns how well it did, unless `own_error` is NaN."""
    trusted, limit = correction * trust(quad["helped"], quad["moved"]), SIZE_CLIP * quad["unit"]
    learns, is_trusted = turn & ~is_nan(own_error) & (quad["gap"] == 0), quad["trusted"] != 0
    helped, moved = help_given(correction, own_error, limit)
    quad["helped"] += where(learns & is_trusted, (helped - quad["helped"]) * (1 / _TRUST), 0.0)
    quad["moved"] += where(learns & is_trusted, (moved - quad["moved"]) * (1 / _TRUST), 0.0)
    if not any_of(turn & ~is_trusted):
        return trusted
    (helped, moved), learns = help_given(trusted, own_error, limit), learns & ~is_trusted
    quad["helped_apart"] += where(learns, (helped - quad["helped_apart"]) * (1 / _TRUST_APART), 0.0)
    quad["moved_apart"] += where(learns, (moved - quad["moved_apart"]) * (1 / _TRUST_APART), 0.0)
    is_lost = is_nan(own_error) & (quad["has_left"] != 0)
    return where(is_lost, trusted * trust(quad["helped_apart"], quad["moved_apart"]), trusted)


@inlined_part
def _measure(quad: Abreast, offset: Vector, error: Vector, turn: Mask) -> None:
    """Observe the error, and the offset from the peers' level. Their usual sizes then learn."""
    least, is_fresh, away = 0.01 * quad["unit"] + 1e-300, quad["gap"] == 0, offset - quad["offset_usual"]
    usual, size = larger(larger(quad["noise"], quad["noise_now"]), least), larger(quad["offset_size"], least)
    is_back = (quad["has_left"] != 0) & (abs(away) < 2 * _AWAY * size)
    sudden = where(is_fresh & ~is_back, error / usual, 0.0)
    offset_now = quad["offset_usual"] + clipped(away, 2 * SIZE_CLIP * size)
    quad["offset_now"] += where(turn, (offset_now - quad["offset_now"]) * 0.25, 0.0)
    quad["offset"] += where(turn, clipped(offset - quad["offset"], 4 * SIZE_CLIP * size) * (1 / 12), 0.0)
    parted = (quad["offset_now"] - quad["offset_usual"]) / size
    quad["error"], quad["usual_noise"], quad["error_share"] = (
        sudden * usual,
        usual,
        quad["noise"] / quad["unit"],
    )
    quad["departure"], quad["spread"], quad["is_away"] = parted * size, size, abs(parted) > _AWAY
    quad["judged"] = turn & (quad["level_weights"][3] != 0) & is_judged(quad)
    quad["strain"] = where(turn, larger(abs(sudden), abs(parted)), quad["strain"])

    learns, young = turn & (quad["trusted"] != 0), 1 / quad["seen"]
    seen = TO_DEVIATION * smaller(abs(sudden), SIZE_CLIP) * usual
    quad["noise"] += where(learns & is_fresh, (seen - quad["noise"]) * larger(young, 1 / 512), 0.0)
    quad["noise_now"] += where(learns & is_fresh, (seen - quad["noise_now"]) * (1 / 48), 0.0)
    seen, pace = TO_DEVIATION * smaller(abs(parted), SIZE_CLIP) * size, smaller(2 * young, 1.0)
    quad["offset_size"] += where(learns, (seen - quad["offset_size"]) * larger(pace, 1 / 1024), 0.0)
    quad["offset_usual"] += where(learns, clipped(parted, 2.0) * size * (1 / 512), 0.0)
