"""The loop over a block's ticks: expect, gather evidence, follow the alerts, learn."""

import numpy as np

from state.alerts.episodes import Outcome
from state.alerts.evidence import MOMENT
from state.alerts.holds import LASTING
from state.alerts.life import follow, is_idle, mark_standing
from state.detectors import SENSOR_PANEL
from state.detectors.protocol import OBSERVATION
from state.detectors.surprise import BURST_TICKS
from state.detectors.thresholds import CONDITIONS, EPOCH
from state.jit import clip, inlined_part, kernel, part
from state.records import ALERTING, COUNT, METER, MUTED, RELEARNED, STRANGE, STUCK
from state.sensor import change as changes
from state.sensor.asides import HOLDS, strangest
from state.sensor.habits import LARGEST, least_noise, note_reading, signal_of
from state.sensor.layout import EPISODES, FEATURES
from state.sensor.observation import allow_for_change, allow_for_return, describe_moment, measure
from state.sensor.predictor import coast, learn, predict, season_now, strangeness, widening
from state.sensor.refit import refit
from state.sensor.seasons import suspicion

# The rows of `marks`, the float32 outputs.
WIDTH, SCORE, SEASON = range(3)
# No reading is judged before this many have been seen.
_FIRST_READINGS = 8
# The score of each reading of a stuck sensor, and for each deviation by which its cycle's shape is odd.
_STUCK_SCORE, _ODD_CYCLE_SCORE = 2.0, 1.5
_REPEATS, _VARIANCE = (SENSOR_PANEL.place_of(name) for name in ("repeats", "variance"))
_observe, _clear = SENSOR_PANEL.observe, SENSOR_PANEL.clear


@kernel
def run_ticks(
    hots: np.ndarray,
    colds: np.ndarray,
    profile: np.ndarray,
    offsets: np.ndarray,
    rules: np.ndarray,
    values: np.ndarray,
    asides: np.ndarray,
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    evidence: np.ndarray,
    revisions: np.ndarray,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Run from `start` until `stop`, or `revisions` is full. Returns the place reached and their count.

    `offsets` are those of local time. `asides` come from `asides.by_tick`. `outputs` are the expectations,
    the signals, the marks and the flags, which come with `MUTED` set. The cold state is touched only at an
    epoch's end.
    """
    expectations, signals, marks, flags = outputs
    hot, limits, count = hots[0], rules[0], 0
    habits, predictor, change, alerts = hot["habits"], hot["predictor"], hot["change"], hot["alerts"]
    life, episodes, past = alerts["life"], alerts["episodes"][:], alerts["past"][:]
    readings, moments, conditions = np.zeros(1, OBSERVATION), np.zeros(1, MOMENT), np.zeros(1, CONDITIONS)
    work, places = np.empty((FEATURES + 1, FEATURES + 1)), np.empty((2, EPOCH))
    learns = not limits["unlearned"]
    mark_standing(episodes, evidence)
    for place in range(start, stop):
        if count + EPISODES > len(revisions):
            return place, count
        reading, step, was_stuck = (
            readings[0],
            predictor["ticks"] & (EPOCH - 1),
            evidence[_REPEATS]["standing"],
        )
        if learns and hot["age"] == hot["unlearned_until"]:
            change["length"] = 0  # its fit is of readings that teach nothing
        quick, stretch = predict(predictor), predictor["shape"][step] * widening(predictor)
        foreseen, noise = _best_expectation(change, predictor, quick)
        reading["expected"] = foreseen + (habits["last"] if habits["meter"] else habits["origin"])
        if not habits["negative"]:
            reading["expected"] = max(reading["expected"], 0.0)
        expectations[place] = (
            np.nan if habits["readings"] == 0 else habits["last"] if was_stuck else reading["expected"]
        )
        marks[WIDTH, place], marks[SEASON, place] = (
            predictor["reach"] * noise * stretch,
            season_now(predictor),
        )
        flags[place] |= COUNT * (not (habits["fractional"] or habits["negative"])) + METER * habits["meter"]
        if hot["relearned"] and not np.isnan(values[place]):
            flags[place] |= RELEARNED
            hot["relearned"] = 0

        value = values[place]
        if len(asides):
            value = strangest(hot, reading["expected"], stretch, value, asides[place, 0], asides[place, 1])
        signal = _take(hot, reading, value, learns)
        signals[place], limits["usual"] = (
            signal if learns else np.nan,
            foreseen if habits["meter"] else np.nan,
        )
        if len(asides) and asides[place, 0] == HOLDS:  # which is no sign of a stuck sensor
            habits["repeats"], reading["repeats"] = 0, 0
        # The earliest reading of a shared tick is taken, so a meter's rise is then over another span of time.
        is_shared = len(asides) > 0 and not np.isnan(asides[place, 1])
        if habits["meter"] and is_shared != habits["shared"] and value == values[place]:
            signals[place] = signal = np.nan
        habits["shared"] = is_shared
        is_frozen = was_stuck and habits["repeats"] > 0
        is_usable, score = (
            not (np.isnan(signal) or is_frozen),
            _STUCK_SCORE * (is_frozen and not habits["gap"]),
        )
        reading["judged"] = is_usable and predictor["seen"] >= _FIRST_READINGS
        reading["gate"], reading["change_length"] = np.inf, 0
        if is_usable:
            residual = signal - season_now(predictor)
            score = strangeness(predictor, signal - quick, residual, reading["least"], learns)
        if reading["judged"]:
            measure(hot, reading, signal, signal - quick, stretch)
            if change["length"] or hot["former"]["until"] or evidence[_VARIANCE]["standing"]:
                _allow_for_faults(hot, reading, evidence, signal, stretch, learns)
                quick = predict(predictor)
        _observe(hot["detectors"], reading, evidence, 0)

        if not is_idle(life, evidence):
            describe_moment(hot, reading, moments[0])
            moments[0]["muted"] = flags[place] & MUTED
            written, outcome = follow(life, episodes, past, evidence, moments[0], limits, revisions[count:])
            count += written
            _take_verdict(hot, reading, evidence, outcome, limits["accept_after"])
            flags[place] |= STRANGE * life["fresh"] + ALERTING * life["alerting"]
            flags[place] |= STUCK * evidence[_REPEATS]["standing"]
            quick = predict(predictor)
        oddness = _ODD_CYCLE_SCORE * hot["detectors"]["cycles"]["oddness"] * is_usable
        marks[SCORE, place] = np.sqrt(score * score + oddness * oddness)

        if is_usable and learns:
            is_changed = change["length"] >= BURST_TICKS
            is_noisy = evidence[_VARIANCE]["standing"] != 0
            learn(predictor, signal, quick, reading, is_changed, is_noisy)
            lasted = life["suspect_for"] + BURST_TICKS  # its first readings may have passed for sound
            predictor["suspicion"][step] = suspicion(lasted, hot["periods"]) if is_changed or is_noisy else 0
        else:
            coast(predictor, quick)
        hot["age"] += 1
        if step == EPOCH - 1:
            refit(hot, colds[0], profile, offsets, limits, conditions[0], work, places)
    return stop, count


@inlined_part
def _best_expectation(change: np.void, predictor: np.void, quick: float) -> tuple[float, float]:
    """The signal to expect, and the size of its error. During a change, its fit may do better."""
    if change["length"] < BURST_TICKS or change["quick_noise"] <= change["noise"]:
        return quick, change["quick_noise"] if change["length"] >= BURST_TICKS else predictor["noise_now"]
    season = season_now(predictor)
    return predictor["slow"] + season + changes.fitted(change, season) + change["lately"], change["noise"]


@inlined_part
def _take(hot: np.void, reading: np.void, value: float, learns: bool) -> float:
    """Note a reading, or that it is missing. Returns its signal, NaN if there is none."""
    habits, signal = hot["habits"], np.nan
    reading["ended_gap"], reading["ended_repeats"] = 0, 0
    if np.isnan(value):
        habits["gap"] += 1
        if habits["meter"]:
            habits["last"] = max(reading["expected"], habits["last"])
    else:
        value = clip(value, LARGEST)
        if habits["readings"] == 0:
            habits["origin"], habits["last"], habits["gap"] = value, value, 0
        reading["ended_gap"] = habits["gap"]
        reading["ended_repeats"] = habits["repeats"] * (value != habits["last"])
        signal, reading["least"] = signal_of(habits, value), least_noise(habits, value)
        note_reading(habits, value, learns)
    if not learns:
        hot["unlearned_until"] = hot["age"] + 1
    if hot["unlearned_until"]:  # a gap or a freeze that reaches into such a period teaches nothing either
        reading["ended_gap"] *= hot["age"] - reading["ended_gap"] >= hot["unlearned_until"]
        reading["ended_repeats"] *= hot["age"] - reading["ended_repeats"] >= hot["unlearned_until"]
    reading["tick"], reading["value"] = hot["predictor"]["ticks"], value
    # Neighbours would be copied as one, which stalls the processor just after they were written one by one.
    reading["gap"], reading["readings"] = habits["gap"], habits["readings"]
    reading["repeats"], reading["changes"] = habits["repeats"], habits["changes"]
    reading["rhythm"], reading["is_troubled"] = hot["rhythm"], hot["alerts"]["life"]["open_count"] != 0
    reading["teaches"] = learns and hot["alerts"]["life"]["suspect_for"] < LASTING
    return signal


@part
def _allow_for_faults(
    hot: np.void, reading: np.void, evidence: np.ndarray, signal: float, stretch: float, learns: bool
) -> None:
    """Let the detectors see only what the faults that stand do not explain."""
    change, predictor = hot["change"], hot["predictor"]
    if evidence[_VARIANCE]["standing"] and predictor["noise_now"] > predictor["noise"]:
        reading["noise"] = max(reading["noise"], predictor["noise_now"] * stretch)
        reading["spread"] = max(reading["spread"], reading["noise"])
        reading["is_away"] = abs(reading["departure"]) > changes.AWAY * reading["spread"]
        reading["height"] *= predictor["noise"] / predictor["noise_now"]
    if hot["former"]["until"] and allow_for_return(hot, reading, signal):
        changes.restore(hot["former"], predictor)
        change["length"], hot["alerts"]["life"]["accepted_change"] = 0, 0.0
        _clear(hot["detectors"], reading, evidence, False)
    elif change["length"]:
        is_over = allow_for_change(hot, reading, stretch)
        if evidence[_VARIANCE]["standing"] and changes.is_only_noise(change, predictor):
            is_over, reading["change_length"] = True, 0
        if change["length"] == LASTING + 1 or (is_over and change["length"] > LASTING):
            _clear(hot["detectors"], reading, evidence, False)
        if is_over:
            changes.drop(change, predictor)
        elif learns and changes.is_within_roaming(change):
            changes.settle(change, predictor)
            reading["change_length"], reading["departure"], reading["is_away"] = 0, 0.0, 0
            _clear(hot["detectors"], reading, evidence, False)


@part
def _take_verdict(
    hot: np.void, reading: np.void, evidence: np.ndarray, outcome: int, accept_after: int
) -> None:
    """All that flows back from the alerts: what to suspect, what to accept, and how far to learn."""
    change, predictor, life = hot["change"], hot["predictor"], hot["alerts"]["life"]
    if outcome == Outcome.ACCEPTED.value:
        changes.accept(change, hot["former"], predictor, hot["age"] + accept_after)
        life["accepted_change"] = 0.0  # the former model knows a return better
    elif not life["suspect_for"]:
        changes.drop(change, predictor)
    elif (
        reading["judged"]
        and life["strange"]
        and not change["length"]
        and abs(reading["departure"]) > reading["spread"]
    ):
        changes.begin(change, predictor, reading["departure"], season_now(predictor), reading["baseline"])
    if outcome and (outcome == Outcome.ACCEPTED.value or not life["suspect_for"]):
        _clear(hot["detectors"], reading, evidence, outcome == Outcome.ACCEPTED.value)
    for index in range(len(evidence)):
        is_leap = evidence[index]["ratio"] >= 1 and evidence[index]["length"] == 1
        if is_leap and reading["judged"] and abs(reading["error"]) > 4 * reading["noise"]:
            reading["gate"] = min(reading["gate"], 0.9 * abs(reading["error"]))
