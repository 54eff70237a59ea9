"""Who is in which group, among the sensors that share a calendar and a step.

Membership changes only at edges, and is decided from ticks that every sensor has closed by then. So it does
not matter whether progress comes a tick or a year at a time.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import count
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from state.clock import DAY, SECOND, Calendar, Clock
from transforms.collate.clustering import cluster
from transforms.collate.layout import EDGE
from transforms.collate.ticks import nearest_tick
from transforms.options import CollateOptions

# An edge is decided once progress reaches the tick LEAD before it, from the ticks that lie MARGIN or more
# before it. Whatever their phases, no sensor has passed the edge by then, and all have closed those ticks.
LEAD, MARGIN = 4, 8
CLUSTER_TICKS = (
    120  # ticks on which a large cohort is clustered: more finds better groups, and starts them later
)


class Placement(NamedTuple):
    """What a plan says of one sensor. Predictors from other groups become guests."""

    group: str
    predictors: tuple[tuple[str, int], ...] = ()  # (sensor, lag)


class Route(NamedTuple):
    """Where a sensor's ticks go from `start` on."""

    start: int
    home: str | None
    guest_of: tuple[str, ...]


class Lineup(NamedTuple):
    """A group's lives from `start` on. One without members dissolves the group."""

    start: int
    members: list[str]
    guests: list[str]
    planned: dict[str, list[tuple[str, int]]]


@dataclass(slots=True)
class Life:
    """A sensor, from its first reading until it expires.

    One that changes its pace, or falls far behind, gives up its place: its next *stint* is a life of its own
    here, and the same one to the sensor stage.
    """

    key: str
    sensor: str
    phase: int
    first_tick: int
    next_tick: int
    routes: list[Route]  # the one in force, then those decided for later ticks
    sequence: int = 0
    ready: int | None = None  # the tick from which it may be in a group; None again once it has departed
    end: int | None = None
    signs: bytes = b""  # only until it has a group: of its changes up to `next_tick - unsigned`, as int8
    stint: int = 0
    unsigned: int = 0  # only within a step

    @property
    def state_key(self) -> str:
        """The first stint's key, which all its blocks have."""
        return self.key.partition("/")[2] if self.stint else self.key

    @property
    def departure(self) -> int | None:
        """The first edge that is sure not to be decided before its end is known."""
        return None if self.end is None else _edge_after(self.end + MARGIN)

    @property
    def home(self) -> str | None:
        return self.routes[-1].home

    def reroute(self, edge: int, home: str | None, guest_of: tuple[str, ...]) -> None:
        if self.routes[-1].start == edge:
            self.routes.pop()
        self.routes.append(Route(edge, home, guest_of))

    def recent_signs(self, stop: int) -> bytes:
        behind = self.next_tick - self.unsigned - stop
        signs = self.signs[: max(len(self.signs) - behind, 0)] if behind > 0 else self.signs + bytes(-behind)
        return signs[-CLUSTER_TICKS:].rjust(CLUSTER_TICKS, b"\0")


@dataclass(slots=True)
class Group:
    key: str
    name: str
    label: str | None  # the name that the settings or a plan asked for; an overflow's own name differs
    next_tick: int
    lineups: list[Lineup]  # the one in force, then those decided for later ticks
    sequence: int = 0


@dataclass(slots=True)
class Cohort:
    clock: Clock  # with phase 0
    decided: int  # the last edge that is
    formed: int = 0  # groups named so far
    replan: bool = False
    lives: dict[str, Life] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)

    def decide(self, progress: int, options: CollateOptions, plan: Mapping[str, Placement]) -> bool:
        """Decide every edge that `progress` allows, visiting only those at which something can happen.

        Returns whether there was one.
        """
        horizon = last_edge(self.clock, progress)
        if horizon <= self.decided:
            return False
        if not options.independent:
            _Seating(self, options, plan).run(horizon)
        self.decided = horizon
        return True


def last_edge(clock: Clock, progress: int) -> int:
    """The last edge that can be decided at `progress`."""
    return (nearest_tick(int(clock.calendar), clock.step, 0, progress) + LEAD) // EDGE * EDGE


def _edge_after(tick: int) -> int:
    return (tick // EDGE + 1) * EDGE


class _Seating:
    """The working state of one `Cohort.decide`."""

    def __init__(self, cohort: Cohort, options: CollateOptions, plan: Mapping[str, Placement]) -> None:
        self.cohort, self.options, self.plan = cohort, options, plan
        self.named = {g.name: g for g in cohort.groups.values() if g.lineups[-1].members}
        self.members = {g.key: set(g.lineups[-1].members) for g in self.named.values()}
        self.waiting: dict[str, Life] = {}
        self.touched: set[str] = set()
        self.edge = cohort.decided + EDGE

    def run(self, horizon: int) -> None:
        arrivals, departures = defaultdict(list), defaultdict(list)
        for life in self.cohort.lives.values():
            if life.ready is not None and life.home is None:
                arrivals[max(_edge_after(life.ready + MARGIN), self.edge)].append(life)
            if life.ready is not None and life.departure is not None:
                departures[max(life.departure, self.edge)].append(life)
        edges = list({self.edge, *arrivals, *departures})
        heapify(edges)
        while edges and edges[0] <= horizon:
            self.edge = heappop(edges)
            self.waiting |= {life.key: life for life in arrivals[self.edge]}
            for life in departures[self.edge]:
                self.waiting.pop(life.key, None)
                self._leave(life)
                life.ready = None
            self._seat()
            self._publish()
            if self.waiting and self.edge + EDGE not in edges[:1]:
                heappush(edges, self.edge + EDGE)

    def _wanted(self, life: Life) -> str | None:
        placement = self.plan.get(life.sensor)
        return self.options.group_of(life.sensor) or (placement.group if placement else None)

    def _seat(self) -> None:
        if self.cohort.replan:
            self._unseat_misplaced()
        free = []
        for life in sorted(self.waiting.values(), key=lambda life: life.sensor):
            if label := self._wanted(life):
                self._join(life, self._group_called(label))
            else:
                free.append(life)
        if free:
            self._seat_freely(free)

    def _unseat_misplaced(self) -> None:
        self.cohort.replan = False
        for group in self.named.values():
            self.touched.add(group.key)
            for life in [self.cohort.lives[key] for key in self.members[group.key]]:
                if self._wanted(life) not in (None, group.label, group.name):
                    self._leave(life)
                    self.waiting[life.key] = life

    def _seat_freely(self, lives: list[Life]) -> None:
        """Into groups with room if they all fit; else, once one has enough ticks, by their data."""
        size, reserved = self.options.group_size, {label for _, label in self.options.groups}
        groups = [g for g in self.named.values() if g.label not in reserved and self.members[g.key]]
        if not groups and len(lives) <= size:
            groups = [self._new_group()]
        if len(lives) <= sum(size - len(self.members[group.key]) for group in groups):
            for life in lives:
                roomy = [group for group in groups if len(self.members[group.key]) < size]
                self._join(life, min(roomy, key=lambda group: (-self._kinship(life, group), group.name)))
        elif any(life.first_tick + CLUSTER_TICKS + MARGIN <= self.edge for life in lives):
            signs = np.frombuffer(b"".join(life.recent_signs(self.edge - MARGIN) for life in lives), np.int8)
            for rows in cluster(signs.reshape(len(lives), CLUSTER_TICKS), size):
                group = self._new_group()
                for row in rows:
                    self._join(lives[row], group)

    def _kinship(self, life: Life, group: Group) -> int:
        """Sensors of one machine tend to share the start of their names."""
        peers = group.lineups[-1].members if group.lineups else []
        pairs = ([life.sensor, self.cohort.lives[key].sensor] for key in peers)
        return max((len(commonprefix(pair)) for pair in pairs), default=0)  # noqa: RUF071

    def _group_called(self, label: str) -> Group:
        names = (label if number == 1 else f"{label}-{number}" for number in count(1))
        size = self.options.group_size
        name = next(n for n in names if n not in self.named or len(self.members[self.named[n].key]) < size)
        return self.named.get(name) or self._new_group(name, label)

    def _new_group(self, name: str | None = None, label: str | None = None) -> Group:
        clock = self.cohort.clock
        while name is None or name in self.named:
            self.cohort.formed += 1
            name = auto_name(clock, self.cohort.formed)
        key = f"g{int(clock.calendar)}/{clock.step}/{self.edge}:{name}"
        self.members[key] = set()
        self.cohort.groups[key] = self.named[name] = Group(key, name, label, self.edge, [])
        return self.named[name]

    def _join(self, life: Life, group: Group) -> None:
        del self.waiting[life.key]
        self.members[group.key].add(life.key)
        self.touched.add(group.key)
        life.reroute(self.edge, group.key, life.routes[-1].guest_of)
        life.signs, life.unsigned = b"", 0

    def _leave(self, life: Life) -> None:
        if life.home is not None:
            self.members[life.home].remove(life.key)
            self.touched.add(life.home)

    def _publish(self) -> None:
        """Give each group that changed a new lineup, and reroute the guests that it gains or loses."""
        lives, seated = self.cohort.lives, {}
        if self.plan and self.touched:  # any arrival or departure may be another group's guest
            self.touched = set(self.members)
            seated = {lives[key].sensor: key for keys in self.members.values() for key in keys}
        for group in map(self.cohort.groups.__getitem__, sorted(self.touched)):
            lineup = self._lineup(self.members[group.key], seated)
            old = group.lineups[-1] if group.lineups else Lineup(0, [], [], {})
            if lineup[1:] != old[1:]:
                group.lineups.append(lineup)
            for key in set(old.guests) ^ set(lineup.guests):
                guest_of = tuple(sorted(set(lives[key].routes[-1].guest_of) ^ {group.key}))
                lives[key].reroute(self.edge, lives[key].home, guest_of)
            if not lineup.members:
                del self.named[group.name], self.members[group.key]
        self.touched = set()

    def _lineup(self, members: set[str], seated: Mapping[str, str]) -> Lineup:
        def name(key: str) -> str:
            return self.cohort.lives[key].sensor

        ordered = sorted(members, key=name)
        planned = {
            sensor: pairs
            for sensor in map(name, ordered)
            if sensor in self.plan
            and (pairs := [(other, lag) for other, lag in self.plan[sensor].predictors if other in seated])
        }
        guests = {seated[other] for pairs in planned.values() for other, _ in pairs} - members
        return Lineup(self.edge, ordered, sorted(guests, key=name), planned)


def auto_name(clock: Clock, number: int) -> str:
    """The name of a cohort's nth group, if nobody named it."""
    return f"auto-{_step_name(clock)}-{number}"


def _step_name(clock: Clock) -> str:
    if clock.calendar != Calendar.UNIFORM:
        return f"{clock.step}{('t', '', 'bd', 'mo')[clock.calendar]}"
    units = {"d": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}
    return next(f"{clock.step // length}{unit}" for unit, length in units.items() if clock.step % length == 0)
