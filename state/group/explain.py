"""What a group has learned, as records for users."""

from collections.abc import Sequence

import numpy as np

from state.alerts.words import duration, listing, number
from state.clock import Clock
from state.group.layout import PEERS
from state.records import Alert, Relation, content_id

# A weaker relation is not worth a row.
_LEAST_WEIGHT = 0.02


def normalised_weights(sensors: np.ndarray) -> np.ndarray:
    """The weights of both regressions' peers, in deviations of the sensor for one of the peer."""
    weights = np.stack(
        [sensors["surprise_weights"][:, -PEERS:], sensors["level_weights"][:, -PEERS:]], axis=1
    )
    for kind, field in enumerate(("unit", "span")):
        sizes = np.append(sensors[field], 0.0)
        weights[:, kind] *= sizes[sensors["peers"][:, kind]] / np.maximum(sizes[:-1, None], 1e-300)
    return weights


def relations(sensors: np.ndarray, names: Sequence[str], starts: dict[int, int], end: int) -> list[Relation]:
    """The predictors of each sensor in `starts`, which says since when it has had them.

    A predictor of both surprise and level is listed once, with its weight on the surprise.
    """
    weights, peers, lags = (
        array.reshape(len(sensors), -1).tolist()
        for array in (normalised_weights(sensors).round(4), sensors["peers"], sensors["lags"])
    )
    found = []
    for index, start in starts.items():
        terms: dict[tuple[int, int], float] = {}
        for peer, lag, weight in zip(peers[index], lags[index], weights[index], strict=True):
            if abs(weight) >= _LEAST_WEIGHT:
                terms.setdefault((peer, lag), weight)
        found += [
            Relation(names[index], names[p], lag, weight, start, end) for (p, lag), weight in terms.items()
        ]
    return found


def to_alert(sensors: np.ndarray, names: Sequence[str], clock: Clock, episode: np.void) -> Alert:
    name, value, expected = names[episode["sensor"]], float(episode["value"]), float(episode["expected"])
    strengths = np.abs(normalised_weights(sensors)[episode["sensor"]]).ravel()
    ranked = sensors[episode["sensor"]]["peers"].ravel()[np.argsort(-strengths, kind="stable")]
    peers = list(dict.fromkeys(names[peer] for peer in ranked if peer < len(names)))[:3]
    lasted = duration(clock, int(episode["last"] - episode["start"] + 1)) + " so far" * int(episode["open"])
    return Alert(
        id=content_id(name, "relation", clock.time(episode["detected"])),
        sensor=name,
        kind="relation",
        start=clock.time(episode["start"]),
        end=None if episode["open"] else clock.time(episode["last"]),
        detected=clock.time(episode["detected"]),
        score=round(float(episode["score"]), 3),
        value=value,
        expected=expected,
        message=(
            f"{name} left its peers for {lasted}: it read {number(value, expected)} where "
            f"{listing(peers) or 'they'} pointed to {number(expected, value)}."
        ),
    )
