"""A group's sensors in quads, as the loop over ticks holds them. It copies them in and out at each call.

A sensor's *seat* is its place in its quad. The last quad is filled up with sensors that never have a reading.
"""

import numpy as np

from state.group.layout import (
    BLEND_TERMS,
    GAPS,
    LEAD,
    LEVEL_TERMS,
    MOST_LAG,
    PEERS,
    READING,
    SENSOR,
    SHOWN,
    SURPRISE,
    SURPRISE_TERMS,
    TRAIL_ROWS,
    has_left,
)
from state.jit import inlined_part, kernel, part, unsigned
from state.vectors import QUAD, Vector, gather

# The fields of a sensor that are one number. They come first: the integers, then the reals.
_NUMBERS = [name for name in SENSOR.names or () if SENSOR[name].kind in "if"]
_INTEGERS, _WORDS = sum(SENSOR[name].kind == "i" for name in _NUMBERS), len(_NUMBERS)
# The rows of `sources`: the predictors of the two regressions and of the reference; the last two with no lag.
OF_SURPRISE, OF_LEVEL, OF_REFERENCE, LEADERS, WITNESSES = range(5)
# More rows of a trail, for the present tick: how far a sensor is in doubt; how far its reading is beyond its
# range, as a share of that; how far its stand-in has moved.
DOUBT, BEYOND, MOVE = range(TRAIL_ROWS, TRAIL_ROWS + 3)


def _fields(names: str | list[str], kind: str, *shape: int) -> list[tuple]:
    return [(name, kind, (*shape, QUAD)) for name in (names.split() if isinstance(names, str) else names)]


SENSORS = np.dtype(
    _fields(_NUMBERS, "f8")
    + _fields("row is_member has_left has_peers first_spread", "f8")
    # The limits of a stand-in.
    + _fields("floor ceiling", "f8")
    # What the detectors are to observe, as in `OBSERVATION`; and the reference's residual, in its sizes.
    + _fields("judged error usual_noise error_share departure spread is_away", "f8")
    + _fields("has_reference reference residual_size height residual", "f8")
    + _fields("anchor", "f8", TRAIL_ROWS)
    + _fields("surprise_weights", "f8", SURPRISE_TERMS)
    + _fields("level_weights reference_weights", "f8", LEVEL_TERMS)
    + _fields("blends", "f4", len(GAPS), BLEND_TERMS)
    + _fields("sources", "i4", WITNESSES + 1, PEERS),
    align=True,
)
# A quad at one tick: its trails, its tracks, and the size of each surprise in deviations.
TICK = np.dtype(
    _fields("trail", "f4", MOVE + 1)
    + _fields("width score season", "f4")
    + _fields("value expected size", "f8")
    + _fields("flags doubted", "u1"),
    align=True,
)
_TICK_SINGLES = TICK.itemsize // 4


@inlined_part
def seated(index: int) -> tuple[int, int]:
    """The quad and the seat of the sensor in this row."""
    return unsigned(index // QUAD), unsigned(index % QUAD)


@inlined_part
def flags_of(ticks: np.ndarray, index: int) -> int:
    number, seat = seated(index)
    return ticks[number]["flags"][seat]


@inlined_part
def of_peers(numbers: np.ndarray, row: int, sources: np.ndarray) -> Vector:
    """A row of the trail of one predictor for each sensor of a quad. `numbers` is from `from_now`."""
    return gather(numbers, row * QUAD, sources)


@kernel
def from_now(numbers: np.ndarray, now: int) -> np.ndarray:
    """A board as float32, from the furthest lag before this tick on."""
    return numbers[(now - MOST_LAG) * _TICK_SINGLES :]


@kernel
def new_board(
    trails: np.ndarray, tracks: tuple[np.ndarray, ...], first: int, start: int, length: int
) -> np.ndarray:
    """A `TICK` for each quad and tick: `MOST_LAG` that have passed, then those of the tracks from `start` on.

    `first` is that tick's place in the epoch. A further quad is all zeros, and unused predictors point at it.
    """
    values, expectations, widths, scores, seasons, flags = tracks
    board = np.zeros(((len(values) + QUAD - 1) // QUAD + 1, MOST_LAG + length), TICK)
    for index in range((len(board) - 1) * QUAD):
        quad, seat = seated(index)
        if index >= len(values):
            for now in range(MOST_LAG + length):
                board[quad, now]["value"][seat], board[quad, now]["expected"][seat] = np.nan, np.nan
            continue
        for now in range(MOST_LAG):
            for row in (READING, SHOWN, SURPRISE):
                then = unsigned(LEAD - MOST_LAG + first + now)
                board[quad, now]["trail"][row, seat] = trails[index, row, then]
        for step in range(length):
            tick, place = board[quad, unsigned(MOST_LAG + step)], unsigned(start + step)
            tick["value"][seat], tick["expected"][seat] = values[index, place], expectations[index, place]
            tick["width"][seat], tick["score"][seat] = widths[index, place], scores[index, place]
            tick["season"][seat], tick["flags"][seat] = seasons[index, place], flags[index, place]
    return board


@part
def store_board(
    board: np.ndarray, trails: np.ndarray, tracks: tuple[np.ndarray, ...], first: int, start: int, length: int
) -> None:
    _, expectations, widths, scores, _, flags = tracks
    for index in range(len(flags)):
        quad, seat = seated(index)
        for step in range(length):
            tick, place = board[quad, unsigned(MOST_LAG + step)], unsigned(start + step)
            expectations[index, place], widths[index, place] = tick["expected"][seat], tick["width"][seat]
            scores[index, place], flags[index, place] = tick["score"][seat], tick["flags"][seat]
            for row in range(TRAIL_ROWS):
                trails[index, row, unsigned(LEAD + first + step)] = tick["trail"][row, seat]


@kernel
def new_quads(sensors: np.ndarray, members: int, board: np.ndarray) -> np.ndarray:
    quads = np.zeros(len(board) - 1, SENSORS)
    for index in range(len(quads) * QUAD):
        quad, seat = quads[seated(index)[0]], seated(index)[1]
        quad["row"][seat], quad["is_member"][seat] = index, index < members
        quad["floor"][seat], quad["ceiling"][seat] = -np.inf, np.inf
        if index >= len(sensors):
            continue
        load_sensor(quads, sensors, index)
        sensor, reference = sensors[index], sensors[index]["references"][0]
        quad["has_peers"][seat] = reference["peers"][0] < len(sensors)
        for term in range(SURPRISE_TERMS):
            quad["surprise_weights"][term, seat] = sensor["surprise_weights"][term]
        for term in range(LEVEL_TERMS):
            quad["level_weights"][term, seat] = sensor["level_weights"][term]
            quad["reference_weights"][term, seat] = reference["weights"][term]
        for which in range(len(GAPS)):
            for term in range(BLEND_TERMS):
                quad["blends"][which, term, seat] = sensor["blends"][which, term]
        for slot in range(PEERS):
            for kind in range(OF_REFERENCE + 1):
                if kind < OF_REFERENCE:
                    peer, lag = sensor["peers"][kind, slot], sensor["lags"][kind, slot]
                else:
                    peer, lag = reference["peers"][slot], reference["lags"][slot]
                there, place = seated(peer if peer < len(sensors) else len(quads) * QUAD)
                source = (there * board.shape[1] + MOST_LAG) * _TICK_SINGLES + place
                quad["sources"][kind, slot, seat] = source - lag * _TICK_SINGLES
                if kind != OF_SURPRISE:
                    quad["sources"][LEADERS if kind == OF_LEVEL else WITNESSES, slot, seat] = source
    return quads


@part
def load_sensor(quads: np.ndarray, sensors: np.ndarray, index: int) -> None:
    """Copy in all that a tick or an alert can change."""
    (quad, seat), sensor = seated(index), sensors[index]
    numbers = quads[quad:].view(np.float64)[seat:]
    integers, reals = sensors[index:].view(np.int64), sensors[index:].view(np.float64)
    for word in range(_INTEGERS):
        numbers[word * QUAD] = integers[word]
    for word in range(_INTEGERS, _WORDS):
        numbers[word * QUAD] = reals[word]
    for row in range(TRAIL_ROWS):
        quads[quad]["anchor"][row, seat] = sensor["anchor"][row]
    quads[quad]["has_left"][seat] = has_left(sensor)
    quads[quad]["first_spread"][seat] = sensor["references"][0]["spread"]


@part
def store_sensor(quads: np.ndarray, sensors: np.ndarray, index: int) -> None:
    quad, seat = seated(index)
    numbers = quads[quad:].view(np.float64)[seat:]
    integers, reals = sensors[index:].view(np.int64), sensors[index:].view(np.float64)
    for word in range(_INTEGERS):
        integers[word] = int(numbers[word * QUAD])
    for word in range(_INTEGERS, _WORDS):
        reals[word] = numbers[word * QUAD]
    for row in range(TRAIL_ROWS):
        sensors[index]["anchor"][row] = quads[quad]["anchor"][row, seat]
