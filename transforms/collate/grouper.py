"""Closed ticks into numbered tickets and rosters, each addressed to its group."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from state.clock import Clock
from state.storage.packing import from_json_array, to_json_array
from transforms.collate.cohort import (
    CLUSTER_TICKS,
    MARGIN,
    Cohort,
    Group,
    Life,
    Lineup,
    Placement,
    Route,
    last_edge,
)
from transforms.collate.layout import NEVER
from transforms.collate.outlines import Outline
from transforms.collate.tickets import Ticket, Tickets
from transforms.elements import CHUNK_TICKS, Block, Mark, Roster, clock_fields, group_name, to_clock
from transforms.options import CollateOptions

_KEPT_SIGNS = CLUSTER_TICKS + MARGIN


class Grouper:
    """Holds every cohort, and the plan if there is one."""

    def __init__(self, options: CollateOptions) -> None:
        self.options = options
        self.plan: dict[str, Placement] = {}
        self._plan_json = to_json_array({})  # kept, since a live job stores it far more often than it changes
        self._cohorts: dict[tuple[int, int], Cohort] = {}
        self._living: dict[str, tuple[Cohort, Life]] = {}  # by the key of their blocks
        self._first_keys: dict[str, str] = {}  # of renamed sensors, by the keys that their new names give
        self.last_values: dict[str, float] = {}  # by sensor, as read from format 1: see `Grid.recall`

    def adopt(self, plan: Mapping[str, Placement]) -> None:
        new = self.options.renames.get
        self.plan = {
            new(sensor, sensor): Placement(group, tuple((new(peer, peer), lag) for peer, lag in predictors))
            for sensor, (group, predictors) in plan.items()
        }
        self._plan_json = to_json_array(self.plan)
        for cohort in self._cohorts.values():
            cohort.replan = True

    def rename(self) -> None:
        """A sensor's state stays under the key that it has."""
        new = self.options.renames.get
        self._name({life.state_key: new(life.sensor, life.sensor) for life in self._lives()})
        for group in (group for cohort in self._cohorts.values() for group in cohort.groups.values()):
            for place, lineup in enumerate(group.lineups):
                planned = {
                    new(s, s): [(new(p, p), lag) for p, lag in pairs] for s, pairs in lineup.planned.items()
                }
                group.lineups[place] = lineup._replace(planned=planned)
        if any(map(new, self.plan)):
            self.adopt(self.plan)

    def _lives(self) -> Iterator[Life]:
        return (life for cohort in self._cohorts.values() for life in cohort.lives.values())

    def _name(self, names: Mapping[str, str]) -> None:
        """`names` are by the key of a sensor's blocks."""
        for life in self._lives():
            life.sensor = names.get(life.state_key, life.sensor)
        keys = ((f"{key.partition(':')[0]}:{name}", key) for key, name in names.items())
        self._first_keys = {given: key for given, key in keys if given != key}

    def seats(self) -> Iterator[tuple[str, str, Clock, str | None]]:
        for cohort in self._cohorts.values():
            for life in (life for life in cohort.lives.values() if life.end is None):
                group = life.home and group_name(life.home)
                yield life.state_key, life.sensor, replace(cohort.clock, phase=life.phase), group

    def sort(self) -> None:
        """Into an order that does not show in which the sensors came."""
        self._cohorts = dict(sorted(self._cohorts.items()))
        for cohort in self._cohorts.values():
            cohort.lives = dict(sorted(cohort.lives.items(), key=lambda item: item[1].sensor))

    def route(
        self, shards: Sequence[Sequence[Outline]], previous: int, progress: int
    ) -> tuple[list[Tickets], list[Roster], bool]:
        """Take in the ticks that each shard closed as progress went from `previous` to `progress`.

        Also returns whether an edge was decided.
        """
        answers, noted = [Tickets() for _ in shards], []
        for answer, outlines in zip(answers, shards, strict=True):
            for place, outline in enumerate(outlines):
                if key := self._first_keys.get(outline.key):
                    answer.keys[place] = key
                noted.append((answer, place, outline, *self._note(key or outline.key, outline, previous)))
        decided = [cohort.decide(progress, self.options, self.plan) for cohort in self._cohorts.values()]
        for answer, place, outline, life, former, told in noted:
            life.sequence = former.sequence
            answer.tickets += _tickets(life, place, outline, told)
        rosters: list[Roster] = []
        for cohort in self._cohorts.values():
            for group in list(cohort.groups.values()):
                rosters += _rosters(cohort, group)
            for life in [life for life in cohort.lives.values() if life.end is not None]:
                if life.home is None or life.ready is None:
                    del cohort.lives[life.key]
        return answers, rosters, any(decided)

    def mark(
        self,
        shards: Sequence[Sequence[Outline]],
        answers: list[Tickets],
        rosters: list[Roster],
        marks: Mark,
        snapshot: int | None,
    ) -> int:
        """Mark each living sensor's last ticket, or a new empty block, and a new roster of each group."""
        latest, marked = dict[str, Ticket | None](), 0
        for answer, outlines in zip(answers, shards, strict=True):
            for ticket in answer.tickets:
                outline = outlines[ticket.stretch]
                is_free = not (ticket.marks or outline.next_pace)
                latest[answer.keys.get(ticket.stretch, outline.key)] = ticket if is_free else None
        for cohort in self._cohorts.values():
            outlooks: dict[str, dict[str, int]] = {key: {} for key in cohort.groups}
            for life in (life for life in cohort.lives.values() if life.end is None):
                last: Ticket | Block | None = latest.get(key := life.state_key)
                if last is None:
                    clock = replace(cohort.clock, phase=life.phase)
                    last = Block(key, life.sequence, life.sensor, clock, life.next_tick, np.empty(0))
                    last.home = life.routes[0].home
                    life.sequence += 1
                    answers[marked % len(answers)].empty.append(last)  # it needs nothing of its own shard
                last.marks, last.snapshot, marked = marks, snapshot, marked + 1
                home = cohort.groups.get(last.home or "")
                if marks & Mark.FINAL and home and life.next_tick >= home.next_tick:
                    last.marks |= Mark.SHARED
                    outlooks[home.key][life.sensor] = (
                        last.stop if isinstance(last, Ticket) else last.first_tick
                    )
            for group in cohort.groups.values():
                roster = _roster(cohort, group, Lineup(0, [], [], {}), group.next_tick)
                roster.marks, roster.snapshot, roster.ahead = marks, snapshot, list(_ahead(cohort, group))
                roster.outlooks = dict(sorted(outlooks[group.key].items()))
                rosters.append(roster)
            marked += len(cohort.groups)
        return marked

    def _note(self, key: str, outline: Outline, previous: int) -> tuple[Life, Life, int]:
        """The stretch's life, the one that had the sensor's last block, and the tick that it had come to."""
        clock, start = outline.clock, outline.start
        if (cohort := self._cohorts.get((clock.calendar, clock.step))) is None:
            shared = Clock(clock.calendar, clock.step)
            cohort = self._cohorts[clock.calendar, clock.step] = Cohort(shared, last_edge(shared, previous))
        its_cohort, former = self._living.get(key, (None, None))
        if former and its_cohort is cohort and not (outline.apart and former.home is not None):
            life = former
        else:
            life = Life(key, outline.sensor, clock.phase, start, start, [Route(start, None, ())])
            if former:
                former.end, life.stint = former.next_tick, former.stint + 1
                life.key = f"{life.stint}/{key}"
            cohort.lives[life.key], self._living[key] = life, (cohort, life)
        told, life.next_tick = life.next_tick, max(life.next_tick, outline.stop)
        life.ready = None if outline.apart else outline.ready
        if outline.last:
            life.end = life.next_tick
            del self._living[key]
        if life.home is None and not self.options.independent and outline.stop > told:
            skipped = outline.signs_from - told
            life.signs += bytes(min(max(skipped, 0), _KEPT_SIGNS)) + outline.signs[max(-skipped, 0) :]
            life.unsigned = outline.stop - max(outline.signs_from + len(outline.signs), told)
        return life, former or life, told

    def to_arrays(self) -> dict[str, np.ndarray]:
        cohorts = [
            [
                [clock_fields(cohort.clock), cohort.decided, cohort.formed, cohort.replan],
                [_life_fields(life) for life in cohort.lives.values()],
                [
                    [g.key, g.name, g.label, g.next_tick, g.lineups, g.sequence]
                    for g in cohort.groups.values()
                ],
            ]
            for cohort in self._cohorts.values()
        ]
        settings = json.dumps([self.options.independent, self.options.groups])
        arrays = {"cohorts": to_json_array([settings, cohorts]), "plan": self._plan_json}
        if renamed := set(self._first_keys.values()):
            names = {life.state_key: life.sensor for life in self._lives() if life.state_key in renamed}
            arrays["renamed"] = to_json_array(names)
        return arrays

    @classmethod
    def from_arrays(cls, options: CollateOptions, arrays: dict[str, np.ndarray]) -> "Grouper":
        grouper = cls(options)
        grouper._plan_json = arrays["plan"]
        for sensor, (group, predictors) in from_json_array(arrays["plan"]).items():
            grouper.plan[sensor] = Placement(group, tuple(map(tuple, predictors)))
        settings, cohorts = from_json_array(arrays["cohorts"])
        changed = settings != json.dumps([options.independent, options.groups])
        for (clock, decided, formed, replan), lives, groups in cohorts:
            cohort = Cohort(to_clock(clock), decided, formed, replan or changed)
            cohort.lives = {fields[0]: _life(*fields) for fields in lives}
            valued = (fields for fields in lives if fields[8] is not None and fields[7] is None)
            grouper.last_values |= {cohort.lives[fields[0]].sensor: fields[8] for fields in valued}
            cohort.groups = {fields[0]: _group(*fields) for fields in groups}
            grouper._cohorts[cohort.clock.calendar, cohort.clock.step] = cohort
            grouper._living |= {
                life.state_key: (cohort, life) for life in cohort.lives.values() if life.end is None
            }
        if "renamed" in arrays:
            grouper._name(from_json_array(arrays["renamed"]))
        return grouper

    @property
    def has_groups(self) -> bool:
        return any(cohort.groups for cohort in self._cohorts.values())


def _next_cut(tick: int) -> int:
    return (tick // CHUNK_TICKS + 1) * CHUNK_TICKS


def _tickets(life: Life, place: int, outline: Outline, told: int) -> Iterator[Ticket]:
    """One for each route that the stretch passes through. The ticks before `told` are reopened."""
    start, end = outline.start, outline.stop
    while start < end:
        while len(life.routes) > 1 and life.routes[1].start <= start:
            del life.routes[0]
        limit = told if start < told else life.routes[1].start if len(life.routes) > 1 else NEVER
        stop, (_, home, guest_of) = min(end, limit, _next_cut(start)), life.routes[0]
        ticket = Ticket(place, life.sequence, start, stop, home, guest_of)
        if start < told:
            ticket.home, ticket.guest_of, ticket.marks = None, (), Mark.RERUN if home else Mark.NONE
        if stop == end and outline.last:
            ticket.marks = Mark.LAST
        yield ticket
        life.sequence, start = life.sequence + 1, stop
    if life.home is None:
        life.signs, life.unsigned = (life.signs + bytes(min(life.unsigned, _KEPT_SIGNS)))[-_KEPT_SIGNS:], 0


def _rosters(cohort: Cohort, group: Group) -> Iterator[Roster]:
    """Rosters up to the first tick that one of the group's sensors has not closed."""
    while (lineup := group.lineups[0]).members:
        limit = group.lineups[1].start if len(group.lineups) > 1 else NEVER
        members, guests = (_alive(cohort, keys, group.next_tick) for keys in (lineup.members, lineup.guests))
        stop = min([limit, *(cohort.lives[key].next_tick for key in members + guests)])
        if group.next_tick == limit:
            del group.lineups[0]
        elif group.next_tick < stop < NEVER:
            stop = min(stop, _next_cut(group.next_tick))
            yield _roster(cohort, group, lineup._replace(members=members, guests=guests), stop)
        else:
            return
    yield replace(_roster(cohort, group, lineup, group.next_tick), marks=Mark.LAST)
    del cohort.groups[group.key]


def _alive(cohort: Cohort, keys: list[str], tick: int) -> list[str]:
    """A life is dropped once its departure is decided, a few ticks before its groups' lineups change."""
    lives = (life for key in keys if (life := cohort.lives.get(key)))
    return [life.key for life in lives if life.end is None or life.end > tick]


def _roster(cohort: Cohort, group: Group, lineup: Lineup, stop: int) -> Roster:
    members, guests = (
        {cohort.lives[key].sensor: cohort.lives[key].phase for key in keys}
        for keys in (lineup.members, lineup.guests)
    )
    planned = {
        sensor: [(other, lag) for other, lag in pairs if other in members or other in guests]
        for sensor, pairs in lineup.planned.items()
        if sensor in members
    }
    start, sequence = group.next_tick, group.sequence
    group.next_tick, group.sequence = stop, sequence + 1
    return Roster(group.key, sequence, group.name, cohort.clock, start, stop, members, guests, planned)


def _ahead(cohort: Cohort, group: Group) -> Iterator[tuple[str, int, int]]:
    limits = [lineup.start for lineup in group.lineups[1:]] + [NEVER]
    for lineup, limit in zip(group.lineups, limits, strict=True):
        start = max(lineup.start, group.next_tick)
        for life in map(cohort.lives.__getitem__, _alive(cohort, lineup.members + lineup.guests, start)):
            if start < (stop := min(limit, life.next_tick)):
                yield life.sensor, start, stop


def _life_fields(life: Life) -> list[Any]:
    ticks = [life.phase, life.first_tick, life.next_tick]
    return [
        life.key,
        *ticks,
        life.routes,
        life.sequence,
        life.ready,
        life.end,
        None,  # format 1's last value
        life.signs.hex(),
        *[life.stint] * bool(life.stint),
    ]


def _life(key: str, phase: int, first_tick: int, next_tick: int, routes: list[Any], *rest: Any) -> Life:
    routes = [Route(start, home, tuple(guest_of)) for start, home, guest_of in routes]
    sequence, ready, end, _, signs, *stint = rest
    head = (key, key.partition(":")[2], phase, first_tick, next_tick, routes)
    return Life(*head, sequence, ready, end, bytes.fromhex(signs), *stint)


def _group(
    key: str, name: str, label: str | None, next_tick: int, lineups: list[Any], sequence: int
) -> Group:
    lineups = [
        Lineup(start, members, guests, {sensor: list(map(tuple, pairs)) for sensor, pairs in planned.items()})
        for start, members, guests, planned in lineups
    ]
    return Group(key, name, label, next_tick, lineups, sequence)
