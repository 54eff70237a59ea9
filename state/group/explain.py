"""What a group has learned, as records for users."""

from collections.abc import Sequence

import numpy as np

from state.group.layout import PEERS
from state.records import Relation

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


def strongest_peers(sensors: np.ndarray, names: Sequence[str], row: int) -> list[str]:
    strengths = np.abs(normalised_weights(sensors)[row]).ravel()
    ranked = sensors[row]["peers"].ravel()[np.argsort(-strengths, kind="stable")]
    return list(dict.fromkeys(names[peer] for peer in ranked if peer < len(names)))
