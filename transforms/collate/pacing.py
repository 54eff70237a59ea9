"""How a sensor reports, from the gaps and changes between its readings: at another pace, or only on change.

All of it follows from the readings so far, in the order of their times, so no cut can change it.
"""

import numpy as np

from state.clock import Calendar, Clock
from state.jit import inlined_part, part
from transforms.collate.layout import FIRST_TIMES, WINDOW
from transforms.collate.steps import SLACK, infer_clock
from transforms.collate.ticks import BUSINESS_DAYS, length_of
from transforms.options import Reports

# A gap is long, or short, if it differs from the step by this factor. Less would take jitter for a new pace.
_OTHER_PACE = 1.4
# A faster pace has to last this many of the old steps: less follows sooner, and takes a flurry for a pace.
_LASTING_STEPS = 8
# Gaps that keep no step of their own are a new pace if they differ this much; slower ones, this many times.
_FAR_PACE, _LONG_STREAK = 4.0, 64
# A pace this many times slower needs only this many gaps, if they are this alike. Until it is followed, the
# model has to guess across them.
_MUCH_SLOWER, _FEW_GAPS, _EVEN = 8, 5, 0.05
# Short of a far pace, a slower one needs this many times the gaps: empty ticks do less harm than shared ones.
_PATIENT = 8
# Each trial of a new pace doubles the streak that the next needs, so a sensor with two paces settles on one.
# That is forgotten after this many such streaks of readings that fit the step.
_FORGIVEN_AFTER = 64

# Less than this share of a sensor's usual change would not have been reported for its own sake.
_SMALL_CHANGE = 0.45
# A sensor that is merely missing readings changes more over a longer gap: by this factor at least.
_GROWTH = 1.35
# To show reports on change, a window must have this many long gaps and changes, and this share of the changes
# must be this near their median.
_LEAST_LONG, _LEAST_CHANGES, _LEAST_ALIKE, _ALIKE = 5, 8, 0.4, 0.15
# Each window votes. More lets a habit outlast more windows that speak against it.
_MOST_VOTES = 3
_NEAR = 0.1  # how far a heartbeat may be off its time, as a share of its period
_SAME, _LEAST_BEATS = 0.01, 3  # how alike gaps must be to count as one that recurs, and how often it must
_MISSED_BEATS = 2.5  # after which the last value no longer holds


@inlined_part
def reports_on_change(row: np.void) -> bool:
    return (
        row["votes"] > 0
        if row["reports"] == Reports.AUTO.value
        else row["reports"] == Reports.ON_CHANGE.value
    )


@inlined_part
def still_holds(row: np.void, time: int) -> bool:
    """Whether the sensor's last value stands for its reading at this time."""
    heartbeat = row["ruled_heartbeat"] or row["heartbeat"]
    return reports_on_change(row) and (not heartbeat or time - row["last_time"] <= _MISSED_BEATS * heartbeat)


@inlined_part
def note_reading(row: np.void, moves: np.ndarray, code: int, time: int, value: float) -> bool:
    """Take the next reading in the order of time. Returns whether it fills the sensor's window of `moves`."""
    gap, change, length = time - row["last_time"], abs(value - row["last_value"]), length_of(row)
    row["last_time"], row["last_value"] = time, value
    if np.isnan(change):  # the first of its life
        return False
    side = 1 if gap >= _OTHER_PACE * length else -1 if _OTHER_PACE * gap <= length else 0
    if not (side or change) and row["votes"] <= 0:
        row["votes"] = 1 - _MOST_VOTES  # it reports repeats
    if row["votes"] > 0:
        _note_longest(row, gap)
    if side * row["streak"] <= 0:
        row["streak"], row["streak_since"] = 0, time - gap if side else 0
    row["streak"] += side
    row["calm"] = 0 if side else min(row["calm"] + 1, _FORGIVEN_AFTER * row["needed"])
    if row["calm"] == _FORGIVEN_AFTER * row["needed"]:
        row["needed"], row["calm"] = FIRST_TIMES, _FORGIVEN_AFTER * FIRST_TIMES
    if not side and (not row["watched"] or row["calm"] >= FIRST_TIMES) and row["votes"] <= 0:
        row["watched"] = 0
        return False
    move = moves[code, row["watched"] % WINDOW]
    move["gap"], move["change"] = gap, change
    row["watched"] += 1
    return row["watched"] % WINDOW == 0


@part
def _note_longest(row: np.void, gap: int) -> None:
    """A heartbeat that is seldom needed shows as a longest gap that recurs."""
    if gap > (1 + _SAME) * row["longest_gap"]:
        row["longest_gap"], row["longest_gaps"] = gap, 1
    elif gap >= (1 - _SAME) * row["longest_gap"]:
        row["longest_gaps"] += 1
        if row["longest_gaps"] >= _LEAST_BEATS and not row["heartbeat"]:
            row["heartbeat"] = row["longest_gap"]


@inlined_part
def has_other_pace(row: np.void, moves: np.ndarray, code: int) -> bool:
    if row["fixed_step"] or abs(row["streak"]) < _FEW_GAPS:
        return False
    mean = (row["last_time"] - row["streak_since"]) / abs(row["streak"])
    if row["streak"] < 0:
        return -row["streak"] >= row["needed"] and -row["streak"] * mean >= _LASTING_STEPS * length_of(row)
    is_plain = row["streak"] == _FEW_GAPS and row["needed"] == FIRST_TIMES < row["readings"] - _FEW_GAPS
    is_plain &= mean >= _MUCH_SLOWER * length_of(row)
    for back in range(1, _FEW_GAPS + 1):
        is_plain &= abs(moves[code, (row["watched"] - back) % WINDOW]["gap"] - mean) <= _EVEN * mean
    needed = row["needed"] * (1 if mean >= _FAR_PACE * length_of(row) else _PATIENT)
    return (is_plain or row["streak"] >= needed) and not reports_on_change(row)


def new_clock(row: np.void, moves: np.ndarray) -> Clock | None:
    """The clock of the latest readings, of a sensor that `has_other_pace`, unless the old one will do."""
    old = Clock(Calendar(row["calendar"]), int(row["step"]), int(row["phase"]))
    gaps = moves["gap"][
        (row["watched"] - np.arange(min(abs(row["streak"]), FIRST_TIMES - 1), 0, -1)) % WINDOW
    ]
    times = row["last_time"] - gaps.sum() + np.cumsum([0, *gaps])
    new = infer_clock(tuple(times.tolist()), old.calendar == Calendar.TICKS)
    factor = new.length / old.length if row["streak"] > 0 else old.length / new.length
    if np.mean(np.abs(gaps - new.length) <= SLACK * new.length) >= 0.75:
        return new if factor >= _OTHER_PACE else None
    return new if factor >= _FAR_PACE and not 0 < row["streak"] < _LONG_STREAK else None


@part
def vote(row: np.void, moves: np.ndarray, work: np.ndarray) -> None:
    """Judge by a full window whether the sensor reports on change.

    One that does never reports a small change, except with a heartbeat, and changes by as much after a long
    gap as after a short one. `work` is scratch space of three windows.
    """
    if row["calendar"] >= BUSINESS_DAYS:
        return
    gaps, changes, early = work[0], work[1], work[2]
    for place in range(WINDOW):
        gaps[place], changes[place] = moves[place]["gap"], moves[place]["change"]
    longest = _ranked(gaps, WINDOW, WINDOW - 2)  # but for one outage
    count = long = alike = 0
    for place in range(WINDOW):
        long += gaps[place] >= _OTHER_PACE * row["step"]
        if gaps[place] < (1 - _NEAR) * longest:
            early[count], count = changes[place], count + 1
    is_known = row["votes"] > 0
    if count < _LEAST_CHANGES and not is_known:
        return
    band = _ranked(early, count, count // 2) if count >= _LEAST_CHANGES else row["band"]
    band = min(band, row["band"]) if is_known else band
    for place in range(count):
        alike += abs(early[place] - band) <= _ALIKE * band
    heartbeat = _heartbeat(gaps, changes, _SMALL_CHANGE * band, longest, early)
    if heartbeat < 0 or not band > 0:
        row["votes"] = max(row["votes"] - 1, 1 - _MOST_VOTES)
    elif is_known or (
        long >= _LEAST_LONG and alike >= _LEAST_ALIKE * count and not _grows(gaps, changes, band)
    ):
        row["votes"], row["band"] = min(row["votes"] + 1, _MOST_VOTES), band
        # A longer gap than the heartbeat allows shows that there is none.
        is_kept = is_known and (1 - _NEAR) * longest <= row["heartbeat"]
        if not is_kept or 0 < heartbeat < row["heartbeat"]:
            row["heartbeat"] = int(heartbeat)


@part
def _ranked(values: np.ndarray, count: int, rank: int) -> float:
    """Of the first `count` values, the one that has `rank` before it in rising order."""
    best = np.inf
    for place in range(count):
        reached = 0
        for other in range(count):
            reached += values[other] <= values[place]
        if reached > rank:
            best = min(best, values[place])
    return best


@part
def _heartbeat(
    gaps: np.ndarray, changes: np.ndarray, small: float, longest: float, spacings: np.ndarray
) -> float:
    """The period that explains all small changes; 0 if they are too few to tell, and -1 if there is none.

    A heartbeat comes after a fixed time without a report, or on a schedule of its own.
    """
    count, since, after_quiet, period = 0, 0.0, True, np.inf
    for place in range(WINDOW):
        since += gaps[place]
        if changes[place] < small:
            period = min(period, since) if count else period
            spacings[count], count, since = since, count + 1, 0.0
            after_quiet &= gaps[place] >= (1 - _NEAR) * longest
    if after_quiet:
        return longest if count >= _LEAST_BEATS else 0.0
    if count < _LEAST_BEATS or period < (1 - _NEAR) * longest:
        return -1.0
    for place in range(1, count):
        if abs(spacings[place] / period - np.rint(spacings[place] / period)) > _NEAR / 2:
            return -1.0
    return period


@part
def _grows(gaps: np.ndarray, changes: np.ndarray, band: float) -> bool:
    """Whether the changes over the longer gaps are larger than those over the shorter ones."""
    mean = over_long = over_short = long = short = 0.0
    for place in range(WINDOW):
        mean += gaps[place] / WINDOW
    for place in range(WINDOW):
        if changes[place] >= _SMALL_CHANGE * band and gaps[place] > mean:
            over_long, long = over_long + changes[place], long + 1
        elif changes[place] >= _SMALL_CHANGE * band:
            over_short, short = over_short + changes[place], short + 1
    return not over_long * short < _GROWTH * over_short * long
