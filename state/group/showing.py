"""What the sensors show their peers at one tick: a reading if it can be trusted, else a stand-in.

The arguments are as in `estimates`. `ticks` is a board's column for the present tick.
"""

import numpy as np

from state.bands import SIZE_CLIP, TO_DEVIATION
from state.group.estimates import bounds, limited
from state.group.layout import (
    CROWD_SHOWN,
    CROWD_SURPRISE,
    FIT,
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
from state.group.quads import BEYOND, DOUBT, MOVE, seated
from state.jit import clip, inlined_part, part
from state.records import ALERTING, COUNT, EXPLAINED, METER, NEW, RELEARNED, STRANGE, STUCK
from state.vectors import (
    Abreast,
    Mask,
    abreast,
    any_of,
    clipped,
    has_any,
    is_nan,
    larger,
    single,
    smaller,
    where,
)

# A surprise of this many deviations is doubted until a peer shows one too.
_DOUBTED = 6.0
# A peer's doubted surprise reaches a fill only if another peer shows one of this many deviations.
_ECHO = 2.5
# Readings after a jump in its season, by when the regressions have followed that.
_STALE = 96
# Trails are float32, and products of two values must fit.
_LARGEST = 1e18
# In the row `DOUBT`, a stand-in has 1 and a strange reading has this, which no sum of stand-ins reaches.
STRANGE_DOUBT = PEERS + 1


@part
def show_all(quads: np.ndarray, ticks: np.ndarray, count: int) -> tuple[bool, bool]:
    """Write each sensor's trail, and the *crowd*: the mean of the others.

    Returns whether any surprise is doubted, and whether any sensor is strange or shows a stand-in.
    """
    doubts, troubles = False, False
    for number in range(len(quads)):
        quad, tick = abreast(quads[number]), abreast(ticks[number])
        _show(quad, tick)
        trail, unit, span = tick["trail"], quad["unit"], quad["span"]
        size = where(unit > 0, trail[SURPRISE] / unit, 0.0)
        height = where(span > 0, (trail[SHOWN] - quad["centre"]) / span, 0.0)
        trail[CROWD_SURPRISE], trail[CROWD_SHOWN] = clipped(size, 3.0), clipped(height, 4.0)
        doubted = (abs(size) > _DOUBTED) | has_any(tick["flags"], STRANGE)
        doubt = where(
            quad["trusted"] == 0, 1, where(has_any(tick["flags"], STRANGE | ALERTING), STRANGE_DOUBT, 0)
        )
        tick["size"], tick["doubted"], trail[DOUBT] = abs(size), doubted, doubt
        doubts |= any_of(doubted)
        troubles |= any_of((doubt > 0) & (quad["row"] < count))
    surprises, levels, share = 0.0, 0.0, 1 / count
    for index in range(count):
        number, seat = seated(index)
        surprises += float(ticks[number]["trail"][CROWD_SURPRISE, seat])
        levels += float(ticks[number]["trail"][CROWD_SHOWN, seat])
    for number in range(len(quads)):
        trail = abreast(ticks[number])["trail"]
        trail[CROWD_SURPRISE] = (surprises - trail[CROWD_SURPRISE]) * share
        trail[CROWD_SHOWN] = (levels - trail[CROWD_SHOWN]) * share
    return doubts, troubles


@inlined_part
def _show(quad: Abreast, tick: Abreast) -> None:
    trail, value, season, flags = tick["trail"], tick["value"], tick["season"], tick["flags"]
    own, is_stuck = where(has_any(flags, NEW), np.nan, tick["expected"]), has_any(flags, STUCK)
    is_first = (quad["seen"] == 0) & ~is_nan(own)
    if any_of(is_first):
        quad["origin"], quad["centre"] = (
            where(is_first, own, quad["origin"]),
            where(is_first, 0.0, quad["centre"]),
        )
        quad["stand_in"] = where(is_first, -season, quad["stand_in"])
        quad["resting"] = where(is_first, -season, quad["resting"])
    base = where(has_any(flags, METER), own - season, quad["origin"])
    reading = where(is_nan(value - own), np.nan, clipped(value - base, _LARGEST))
    own = clipped(own - base, _LARGEST)
    trusted = ~(is_nan(reading) | (quad["has_left"] != 0) | is_stuck)
    trail[READING], trail[SEASON], trail[OWN], trail[FIT] = reading, season, own, quad["fit"]
    trail[SHOWN] = where(trusted, reading, quad["stand_in"] + season)
    trail[SURPRISE] = where(trusted, reading - own, 0.0)
    extent = quad["highest"] - quad["lowest"]
    beyond = larger(quad["lowest"] - reading, reading - quad["highest"]) / extent
    trail[BEYOND] = where((extent > 0) & (beyond > 0), where(trusted, beyond, smaller(beyond, 1.0)), 0.0)
    quad["trusted"], quad["absence"] = trusted, where(trusted, 0, quad["absence"] + 1)
    # The first readings after a freeze are expected to repeat it.
    quad["judged_from"] = larger(quad["judged_from"], where(is_stuck, quad["seen"] + 4, 0))
    quad["seen"] += ~is_nan(reading)
    is_relearned = has_any(flags, RELEARNED) & ~is_nan(value)
    if any_of(is_relearned):
        tick["flags"] -= where(is_relearned, RELEARNED, 0)
        _follow_new_season(quad, trail, is_relearned)
    quad["estimate"], quad["negative"] = trail[OWN], (quad["negative"] != 0) | (tick["expected"] < 0)
    quad["judged"], quad["has_reference"], quad["residual"] = 0, 0, np.nan


@part
def _follow_new_season(quad: Abreast, trail: Abreast, turn: Mask) -> None:
    """The sensor's model was relearned. If its season has jumped, what was fitted to the old is stale."""
    anchor = quad["anchor"]
    jump = anchor[READING] - anchor[SEASON] - single(trail[OWN] - trail[SEASON])
    has_jumped = turn & (abs(jump) > 2 * quad["unit"])
    jump = where(has_jumped, jump, 0.0)
    anchor[SEASON], anchor[RESTING] = anchor[SEASON] + jump, anchor[RESTING] - jump
    quad["resting"] -= jump
    quad["judged_from"] = where(has_jumped, quad["seen"] + _STALE, quad["judged_from"])


@part
def discount_lone_peers(sensors: np.ndarray, quads: np.ndarray, ticks: np.ndarray, index: int) -> None:
    """Take back the pull of a peer whose surprise no other peer shares.

    The sensor's own reading has no say in this, or its expectation would depend on it.
    """
    sensor, (number, seat) = sensors[index], seated(index)
    peers, quad = sensor["peers"], quads[number]
    for kind in range(2):
        for slot in range(PEERS):
            peer = peers[kind, slot]
            there, place = seated(peer)
            if not ticks[there]["doubted"][place] or sensor["lags"][kind, slot]:
                continue
            shared, echo = False, max(_ECHO, 0.05 * ticks[there]["size"][place])
            for other_place in range(2 * PEERS):
                other = peers[other_place // PEERS, other_place % PEERS]
                shared |= other != peer and ticks[seated(other)[0]]["size"][seated(other)[1]] > echo
            surprise = ticks[there]["trail"][SURPRISE, place]
            excess = 0.0 if shared else surprise - clip(surprise, _ECHO * quads[there]["unit"][place])
            if kind == 0:
                quad["nudge"][seat] -= sensor["surprise_weights"][1 + slot] * excess
            else:
                quad["fit"][seat] -= sensor["level_weights"][3 + slot] * excess
    ticks[number]["trail"][FIT, seat] = quad["fit"][seat]


@inlined_part
def set_limits(quad: Abreast, trail: Abreast, numbers: np.ndarray, sources: np.ndarray) -> None:
    """Keep stand-ins near what their sensors have read, unless a peer has gone beyond its own range.

    Stand-ins that are made from each other can feed back, and would then grow without limit.
    """
    floor, ceiling = bounds(quad, trail, trail[BEYOND], numbers, sources)
    quad["floor"], quad["ceiling"] = smaller(floor, trail[SHOWN]), larger(ceiling, trail[SHOWN])


@inlined_part
def stand_in(quad: Abreast, trail: Abreast, turn: Mask) -> None:
    """Let a sensor that is missing or broken show what its peers have just made of it."""
    filled = quad["stand_in"] + trail[SEASON] + quad["nudge"]
    shown = single(limited(quad, where(is_nan(trail[READING]), filled, quad["fit"] + quad["sound_offset"])))
    trail[MOVE], trail[SHOWN] = (
        where(turn, shown - trail[SHOWN], trail[MOVE]),
        where(turn, shown, trail[SHOWN]),
    )
    trail[SURPRISE] = where(turn, quad["nudge"], trail[SURPRISE])


@inlined_part
def remember(quad: Abreast, tick: Abreast) -> None:
    """Close the tick."""
    trail, anchor, flags, trusted = tick["trail"], quad["anchor"], tick["flags"], quad["trusted"] != 0
    reading, season, is_read = trail[READING], trail[SEASON], ~is_nan(trail[READING])
    rest, unit, span = single(reading - season), quad["unit"], quad["span"]
    quad["nudges"] = NUDGE_KEEP * quad["nudges"] + quad["nudge"]
    is_missing = ~is_read & (quad["seen"] != 0)
    quad["gap"] = where(is_read, 0, quad["gap"] + is_missing)
    # Its sizes are yet to be learned, however long it has been flat.
    quad["seen"] = where(is_read & (unit == 0), smaller(quad["seen"], 8), quad["seen"])
    young = 1 / quad["seen"]
    # A count that has always been 0 must still be free to learn from a 1.
    most = where(unit > 0, SIZE_CLIP * larger(unit, where(has_any(flags, COUNT), 0.5, 0.0)), np.inf)
    widest, slowly = larger(most, SIZE_CLIP * span), larger(young, 1 / 1024)
    surprise, away = smaller(abs(trail[SURPRISE]), most), clipped(reading - quad["centre"], widest)
    quad["unit"] += where(trusted, (TO_DEVIATION * surprise - unit) * larger(young, 1 / 512), 0.0)
    quad["centre"] += where(trusted, away * slowly, 0.0)
    quad["span"] += where(trusted, (TO_DEVIATION * abs(away) - span) * slowly, 0.0)
    quad["stillness"] += where(trusted, ((reading == anchor[READING]) - quad["stillness"]) * slowly, 0.0)
    quad["resting"] += where(is_read, clipped(rest - quad["resting"], widest) * larger(young, 1 / 200), 0.0)
    trail[NUDGES], trail[RESTING], trail[OFFSET] = quad["nudges"], quad["resting"], quad["offset"]
    trail[MOVE] = 0.0
    for row in (READING, SEASON):
        anchor[row] = where(is_read, trail[row], anchor[row])
    anchor[RESTING] = where(is_read, quad["resting"], anchor[RESTING])
    anchor[FIT] = where(is_read, quad["fit"], anchor[FIT])
    anchor[OFFSET] = where(is_read, quad["offset"], anchor[OFFSET])

    # Neither lagged predictors nor the next refit are to see a reading that only this sensor had.
    is_lone = (quad["is_member"] != 0) & has_any(flags, STRANGE | ALERTING) & ~has_any(flags, EXPLAINED)
    is_hidden = trusted & (is_lone | (quad["has_left"] != 0))
    is_shown, by_peers = trusted & ~is_hidden, limited(quad, quad["fit"] + quad["sound_offset"]) - season
    kept = where(is_read & (quad["selected"] != 0), by_peers, quad["stand_in"])
    quad["stand_in"] = where(is_shown, rest, where(is_hidden | is_missing, quad["estimate"] - season, kept))
    quad["sound_offset"] = where(is_shown, quad["offset"], quad["sound_offset"])
    trail[SHOWN] = where(is_hidden, quad["estimate"], trail[SHOWN])
    trail[SURPRISE] = where(is_shown, trail[SURPRISE], 0.0)  # nothing is learned from a stand-in
