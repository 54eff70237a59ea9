"""Models stored in format 1, which kept records without their fields' names. Nothing here may change.

Later formats are read by name (`state.storage.records`), and need a step here only when a field changes its
name or its meaning.
"""

from typing import Any

import numpy as np

from state.storage.records import assign, filled, name_code, record

Fields = dict[str, Any]

_TAIL = np.dtype([("logs", "f4", 24), ("ages", "f4", 24), ("ticks", "f8")], align=True)
_EPISODE = record(
    "open kind detector start last detected peak_tick slip muted mixed",
    "score value expected period level change",
)
_HABITS = record(
    "readings gap repeats changes rises falls fractional negative meter",
    "origin last resolution",
    ("bursts", "<i8", 5),
)
_PREDICTOR = record(
    "ticks seen gap scored sized",
    "lag1 lag2 fast middle slow before_lag before_fast before_middle jumped season_lag season_slow "
    "noise_now noise spread reach centre span shifted home error_power residual_power",
    *[("weights", "<f8", 6), ("features", "<f8", 6), ("season", "<f8", 64), ("shape", "<f4", 64)],
    *[
        ("clock_changes", "<f4", (2, 64)),
        ("signal", "<f8", 64),
        ("errors", "<f4", 64),
        ("rows", "<f4", (7, 64)),
    ],
)
_WATCH = record(
    "streak slip slip_until",
    "guard fatigue previous",
    *[("bands", "<f8", (2, 3)), ("pushed", "<f8", 2), ("extremes", "<f8", 2), ("thresholds", "<f8", 13)],
    *[("peaks", "<f4", (4, 13)), ("halves", "<f8", 6), ("recent", "<f4", 64)],
)
_SENSOR_HOT = record(
    "first_tick age",
    "",
    *[("habits", _HABITS), ("predictor", _PREDICTOR), ("watch", _WATCH), ("episode", _EPISODE)],
    *[("silence", _EPISODE), ("periods", "<f8", 2), ("strengths", "<f8", 2)],
)
_SENSOR_COLD = record(
    "settled_at",
    "level size shape_products shape_squares shape_gain beyond",
    *[("bins", "<i8", 2), ("smooth", "<f8", 3), ("season_sums", "<f8", (3, 3)), ("sums", "<f8", (7, 7))],
    *[("parts", "<f4", (3, 64)), ("all_tails", _TAIL, 13)],
)
_MEMBER = record(
    "seen gap absence trusted selected",
    "origin centre resting unit span noise noise_now offset_size reach offset_now offset offset_usual "
    "stand_in fit nudge nudges estimate chosen_gain chosen_unit guard helped moved",
    *[
        ("anchor", "<f8", 11),
        ("peers", "<i4", (2, 5)),
        ("lags", "<i4", (2, 5)),
        ("surprise_weights", "<f8", 6),
    ],
    *[("level_weights", "<f8", 8), ("blends", "<f4", (4, 8)), ("signs", "<f4", 2), ("thresholds", "<f4", 2)],
    ("peaks", "<f4", (4, 2)),
    ("episode", record("sensor open quiet start last detected", "score value expected offset")),
)
_MEMBER_SUMS = record(
    "",
    "",
    *[("surprise", "<f8", (7, 7)), ("level", "<f8", (9, 9)), ("blends", "<f8", (4, 9, 9))],
    *[("samples", "<f8", 4), ("sizes", "<f8", 4), ("all_tails", _TAIL, 2)],
)

# The numbers of each detector's statistics, and its family, nature and precedence.
_DETECTORS = {
    "surprise": (slice(0, 1), "level", 0, 0),
    "extremes": (slice(1, 3), "level", 1, 0),
    "variance": (slice(3, 6), "variance", 1, 3),
    "bursts": (slice(6, 11), "level", 1, 1),
    "repeats": (slice(11, 12), "repeats", 2, 9),
    "gaps": (slice(12, 13), "gaps", 2, 9),
}
_PEER_DETECTORS = {
    "peer_error": (slice(0, 1), "relation", 0, 0),
    "peer_level": (slice(1, 2), "relation", 1, 1),
}
_MISSED, _STUCK = 3, 5  # kinds
_CLOCK_CHANGE, _COVERED = 6, 8  # holds
# Format 1 did not count how often gross peaks came. Those that it saw twice stay a habit for about a month.
_HABIT_COUNT = 400.0


def sensor_hot(stored: np.ndarray, blank: np.ndarray) -> np.ndarray:
    old = stored.view(_SENSOR_HOT)
    new, watch, habits, episode = filled(blank, 1, old), old["watch"], old["habits"], old["episode"]
    detectors = _gauges(watch, _DETECTORS)
    detectors["bursts"] |= {
        "halves": watch["halves"],
        "departures": watch["recent"],
        "counts": habits["bursts"],
    }
    detectors["bursts"]["values"] = habits["last"] + watch["recent"]
    detectors["variance"] |= {"previous": watch["previous"] - old["predictor"]["slow"], "swings": 1.0}
    for scale, band in zip(("fine", "coarse"), watch["bands"][0], strict=True):
        detectors["variance"][scale] = dict(zip(("sum", "last_sum", "usual"), band, strict=True))
    life: Fields = {"clock_change": watch["slip"], "clock_change_until": watch["slip_until"]}
    life |= {
        "ended_at": old["age"],
        "cool_down": watch["guard"],
        "recent_episodes": watch["fatigue"],
        "ended_family": name_code("level"),
    }
    predictor = {"highest": watch["extremes"][:, 0], "lowest": -watch["extremes"][:, 1]}
    assign(new, {"detectors": detectors, "predictor": predictor, "alerts": {"life": life}})
    for still_open in (e for e in (episode[0], old["silence"][0]) if e["open"]):
        _open_sensor_episode(new, still_open)
    if episode["open"] and watch["streak"]:
        change = dict.fromkeys(("length", "step_length"), watch["streak"])
        change |= dict.fromkeys(("noise", "quick_noise"), old["predictor"]["noise"])
        assign(
            new["change"],
            change | {"offset": episode["change"] + episode["level"] - old["predictor"]["slow"]},
        )
    return new


def sensor_cold(stored: np.ndarray, blank: np.ndarray) -> np.ndarray:
    return _with_tails(stored.view(_SENSOR_COLD), blank, _DETECTORS)


def members(stored: np.ndarray, blank: np.ndarray) -> np.ndarray:
    old = stored.view(_MEMBER)
    new = filled(blank, len(old), old)
    assign(new, {"detectors": _gauges(old, _PEER_DETECTORS), "sound_offset": old["episode"]["offset"]})
    for row in np.flatnonzero(old["episode"]["open"]):
        episode = old["episode"][row]
        held = _COVERED * int(episode["quiet"])
        _open_episode(new["alerts"][row : row + 1], episode, "peer_level", _PEER_DETECTORS, held)
    return new


def member_sums(stored: np.ndarray, blank: np.ndarray) -> np.ndarray:
    return _with_tails(stored.view(_MEMBER_SUMS), blank, _PEER_DETECTORS)


def _gauges(old: np.ndarray, detectors: Fields) -> Fields:
    return {
        name: {"thresholds": old["thresholds"][:, own], "peaks": old["peaks"][:, :, own].transpose(0, 2, 1)}
        for name, (own, *_) in detectors.items()
    }


def _with_tails(old: np.ndarray, blank: np.ndarray, detectors: Fields) -> np.ndarray:
    new = filled(blank, len(old), old)
    for name, (own, *_) in detectors.items():
        tails = old["all_tails"][:, own]
        seen_twice = tails["logs"][..., 1:2] > np.log(4.0 * 2.0 ** np.arange(12))
        assign(new, {"tails": {name: tails}})
        assign(new, {"tails": {name: {"counts": _HABIT_COUNT * seen_twice}}})
    return new


def _open_sensor_episode(hot: np.ndarray, old: np.void) -> None:
    name = next(name for name, (own, *_) in _DETECTORS.items() if old["detector"] < own.stop)
    name = "repeats" if old["kind"] == _STUCK else name
    form = (
        int(old["detector"]) - 3 if name == "variance" else int(name == "surprise" and old["kind"] == _MISSED)
    )
    episode = _open_episode(hot["alerts"], old, name, _DETECTORS, _CLOCK_CHANGE * int(old["muted"]))
    episode["form"], episode["clock_change"] = form, old["slip"]
    if name == "variance":
        assign(hot, {"detectors": {name: {"shows": 1, "form": form}}})


def _open_episode(alerts: np.ndarray, old: np.void, name: str, detectors: Fields, held: int) -> np.ndarray:
    slot = int(alerts["life"]["open_count"][0])
    episode, (_, family, nature, precedence) = alerts["episodes"][:, slot], detectors[name]
    assign(episode, {field: old[field] for field in old.dtype.names or ()})
    length = old["last"] - old["start"] + 1
    fields = {
        "detector": name_code(name),
        "family": name_code(family),
        "nature": nature,
        "precedence": precedence,
    }
    fields |= {
        "raised": not held,
        "held": held,
        "told_length": length * (not held),
        "told_score": old["score"],
    }
    assign(episode, fields | {"stirred": old["last"], "turbulence": old["score"]})
    episode["change"] = old["value"] - old["expected"]
    alerts["life"]["open_count"] += 1
    return episode
