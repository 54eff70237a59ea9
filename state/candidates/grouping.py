"""Bounded groups that hold sensors together with their predictors, and guests for those outside."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from state.candidates.search import Choices
from state.candidates.terms import LAGS, NO_TERM

# Likeness counts for this much beside a predictor's gain, when sensors are joined.
_KIN_WEIGHT = 0.25
# A group is formed anew when guests that find no room would have brought this share of its members' gains.
# Less follows the data more closely; more keeps more of what the groups have learned.
_CRAMPED = 0.1


@dataclass(frozen=True, slots=True)
class Room:
    members: int
    guests: int


def form_groups(
    choices: Choices, old: Sequence[str | None], fixed: Sequence[str | None], room: Room
) -> list[tuple[str | None, list[int]]]:
    """Each group's name, if it inherits one, and its rows.

    A sensor with a `fixed` name is in that group. The others stay in their `old` one as long as it has room
    for their predictors, since a sensor that moves leaves behind what its group has learned of it.
    """
    pinned, standing = _by_name(fixed), _by_name([None if f else o for o, f in zip(old, fixed, strict=True)])
    standing = {n: rows for n, rows in standing.items() if n not in pinned and _fits(rows, choices, room)}
    settled = {row for rows in (*pinned.values(), *standing.values()) for row in rows}
    loose = [[row] for row in range(len(old)) if row not in settled]
    sets = _join([*map(list, standing.values()), *loose], settled, choices, room.members)
    groups, names = _pack(sets, settled, room.members), {}
    # The names go by the largest overlaps, so a group that is formed anew keeps most of its state too.
    overlaps = Counter((number, old[row]) for number, rows in enumerate(groups) for row in rows if old[row])
    taken: set[str | None] = set(pinned)
    for (number, name), _ in overlaps.most_common():
        if number not in names and name not in taken:
            names[number] = name
            taken.add(name)
    return [*pinned.items(), *((names.get(number), sorted(rows)) for number, rows in enumerate(groups))]


def invite(rows: list[int], choices: Choices, most: int) -> tuple[set[int], float]:
    """The outsiders from whom these sensors gain most, and the gain that is lost with the others."""
    peers, members = choices.terms[rows] // LAGS, np.array([*rows, NO_TERM])
    outside = ~np.isin(peers, members)
    outsiders, places = np.unique(peers[outside], return_inverse=True)
    gains = np.bincount(places, choices.gains[rows][outside], len(outsiders))
    order = np.argsort(-gains, kind="stable")
    return set(outsiders[order[:most]].tolist()), float(gains[order[most:]].sum())


def _by_name(names: Sequence[str | None]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, name in enumerate(names):
        if name is not None:
            rows[name].append(row)
    return dict(rows)


def _fits(rows: list[int], choices: Choices, room: Room) -> bool:
    lost = invite(rows, choices, room.guests)[1]
    return len(rows) <= room.members and lost <= _CRAMPED * choices.gains[rows].sum()


def _links(choices: Choices) -> Iterator[tuple[int, int]]:
    """Pairs of rows, the strongest first."""
    peers = np.hstack([choices.terms, choices.kin]) // LAGS
    strengths = np.hstack([choices.gains, _KIN_WEIGHT * choices.likeness])
    rows, slots = np.nonzero((peers != NO_TERM) & (strengths > 0))
    order = np.argsort(-strengths[rows, slots], kind="stable")
    return zip(rows[order].tolist(), peers[rows, slots][order].tolist(), strict=True)


def _join(sets: list[list[int]], settled: set[int], choices: Choices, size: int) -> list[list[int]]:
    """Merge sets along the links, within `size`. Two standing groups never merge."""
    home = {row: rows for rows in sets for row in rows}
    for one, other in _links(choices):
        if one not in home or other not in home or home[one] is home[other]:
            continue
        # A standing group's first row stays first, and so marks it.
        guest, host = sorted((home[one], home[other]), key=lambda rows: (rows[0] in settled, len(rows)))
        if len(host) + len(guest) <= size and guest[0] not in settled:
            host += guest
            home.update(dict.fromkeys(guest, host))
    return list({rows[0]: rows for rows in home.values()}.values())


def _pack(sets: list[list[int]], settled: set[int], size: int) -> list[list[int]]:
    """Put each new set, largest first, in the group that it fills best."""
    groups: list[list[int]] = []
    by_room: list[list[list[int]]] = [[] for _ in range(size + 1)]
    for rows in sorted(sets, key=lambda rows: (rows[0] not in settled, -len(rows))):
        roomy = None if rows[0] in settled else next(filter(None, by_room[len(rows) :]), None)
        if roomy:
            group = roomy.pop()
        else:
            groups.append(group := [])
        group += rows
        by_room[size - len(group)].append(group)
    return groups
