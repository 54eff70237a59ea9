"""A plan, and its form as a file: one JSON document, whose checksum covers the very bytes of its groups."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any, Self

from state.errors import WavecrestError
from state.group.layout import MOST_LAG, PEERS
from transforms.collate.cohort import Placement

FORMAT_VERSION = 1
_START = b'{"format":"wavecrest-plan","version":'
_VERSION = re.compile(re.escape(_START) + rb"([1-9]\d{0,8}),")
_REST = re.compile(rb'"sha256":"([0-9a-f]{64})","groups":(.*)\}\r?\n?', re.DOTALL)


@dataclass(frozen=True, slots=True)
class Plan:
    """Each sensor's group and predictors."""

    placements: dict[str, Placement]

    def to_bytes(self) -> bytes:
        groups: dict[str, dict[str, Any]] = {}
        for sensor, (group, predictors) in self.placements.items():
            groups.setdefault(group, {})[sensor] = predictors
        body = json.dumps(groups, separators=(",", ":"), sort_keys=True).encode()
        checksum = hashlib.sha256(body).hexdigest().encode()
        return b'%b%d,"sha256":"%b","groups":%b}\n' % (_START, FORMAT_VERSION, checksum, body)

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> Self:
        """`name` is for the messages."""
        if not (start := _VERSION.match(data)):
            raise WavecrestError(f"{name} is not a plan: use a file that `wavecrest reorganize` wrote")
        if (version := int(start[1])) > FORMAT_VERSION:
            raise WavecrestError(
                f"the plan {name} has format {version}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade Wavecrest"
            )
        try:
            rest = _REST.fullmatch(data, start.end())
            if not rest or hashlib.sha256(rest[2]).hexdigest().encode() != rest[1]:
                raise ValueError("it is cut short or altered")
            return cls(_placements(json.loads(rest[2])))
        except (ValueError, RecursionError) as error:
            raise WavecrestError(
                f"the plan {name} is damaged ({error}): remove it, or run `wavecrest reorganize` again"
            ) from None


def _placements(groups: Any) -> dict[str, Placement]:
    if not isinstance(groups, dict) or not all(n and isinstance(g, dict) for n, g in groups.items()):
        raise ValueError("its groups are not named sets of sensors")
    placements = {}
    for group, members in groups.items():
        for sensor, terms in members.items():
            if sensor in placements:
                raise ValueError(f"{sensor!r:.80} is in two groups")
            if not (
                isinstance(terms, list) and len(terms) <= PEERS and all(_is_term(t, sensor) for t in terms)
            ):
                raise ValueError(f"the predictors of {sensor!r:.80} are not other sensors and their lags")
            placements[sensor] = Placement(group, tuple(map(tuple, terms)))
    return placements


def _is_term(term: Any, sensor: str) -> bool:
    return (
        isinstance(term, list)
        and [type(part) for part in term] == [str, int]
        and term[0] != sensor
        and 0 <= term[1] <= MOST_LAG
    )
