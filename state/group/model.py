"""One group's model, as the cross-stream stage uses it."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Self

import numpy as np

from state.alerts import life
from state.alerts.episodes import EPISODE, held_back
from state.alerts.incidents import Linker
from state.alerts.rules import LIMITS, Rules
from state.alerts.wording import Subject, to_alert
from state.angles import FILLED
from state.clock import Clock
from state.detectors import GROUP_PANEL, PEER_PANEL
from state.detectors.thresholds import EPOCH
from state.group import explain
from state.group.arrays import WINDOW, Cold, Hot
from state.group.choice import choose
from state.group.fills import correct_fills, learn_fills, refit_wide
from state.group.layout import LONG_ABSENCE, MOST_LAG, PEERS
from state.group.learning import learn_epoch
from state.group.ticks import Columns, run_ticks
from state.group.whole import learn_whole
from state.records import EXPLAINED, Alert, Findings, Relation, Track
from state.storage.packing import from_json_array, pack, to_json_array, unpack

# Predictors are chosen anew each time the group's age in epochs has doubled, and then at this interval.
_CHOOSE_EVERY = 32
# In between, at this interval, those whose error has risen by this factor choose on the latest ticks alone.
_CHECK_EVERY, _WORSE = 4, 1.6

_COLUMNS_OF = attrgetter(*Columns._fields)

Planned = Mapping[str, Sequence[tuple[str, int]]]


@dataclass(frozen=True, slots=True)
class Member:
    name: str
    clock: Clock
    rules: Rules


class GroupModel:
    """Estimates each member from its peers, finds those that leave them, and links alerts into incidents."""

    def __init__(self, name: str, clock: Clock) -> None:
        self.name, self.clock = name, clock
        self.cold_changed = False
        self._names: list[str] = []  # members, then guests
        self._rows: dict[str, int] = {}
        self._members: Sequence[Member] = ()
        self._guests: Sequence[Member] = ()
        self._member_count, self._limits = 0, b""
        self._phases: dict[str, int] = {}  # of the members, where they differ from the group's
        self._planned: dict[str, list[list[str | int]]] = {}
        self._since: dict[str, int] = {}  # the tick from which each member has had its predictors
        self._first_names: dict[str, str] = {}  # of those that were renamed
        self._due: list[str] = []  # members that choose at the next epoch's end, out of turn
        self._arrived: dict[
            str, int
        ] = {}  # the epoch at which each sensor came, while that is within the window
        self._tick, self._epochs, self._health = 0, 0, 0.0
        self._early: list[Alert] = []
        self._linker = Linker(name, clock.length)
        self._hot = Hot.blank(0)
        self._cold: Cold | None = None
        self._load_cold: Callable[[], bytes] | None = None

    @classmethod
    def restore(cls, name: str, clock: Clock, hot: bytes, load_cold: Callable[[], bytes]) -> Self:
        model, arrays = cls(name, clock), unpack(hot)
        notes = from_json_array(arrays["notes"])
        model._names, model._planned, model._since = notes["names"], notes["planned"], notes["since"]
        model._due, model._tick, model._epochs = notes["due"], notes["tick"], notes["epochs"]
        model._arrived, model._health = notes["arrived"], notes["health"]
        model._member_count = notes.get("members", len(model._names))
        model._phases = notes.get("phases", {})
        model._early = [Alert(**alert) for alert in notes["early"]]
        model._linker.load(notes["incidents"])
        model._first_names = notes.get("first_names", {})
        model._hot = Hot.load(arrays)
        model._load_cold = load_cold
        return model

    def hot_bytes(self) -> bytes:
        notes = {
            "names": self._names,
            "members": self._member_count,
            "phases": self._phases,
            "planned": self._planned,
            "since": self._since,
            "due": self._due,
            "first_names": self._first_names,
            "tick": self._tick,
            "epochs": self._epochs,
            "arrived": self._arrived,
            "health": self._health,
            "early": [asdict(alert) for alert in self._early],
            "incidents": self._linker.to_json(),
        }
        return pack({"notes": to_json_array(notes), **self._hot.to_arrays()}, squeeze=True)

    def cold_bytes(self) -> bytes:
        if self._cold is None and self._load_cold:
            return self._load_cold()
        return pack(self._loaded().to_arrays(), squeeze=True)

    def _loaded(self) -> Cold:
        if self._cold is None:
            arrays = unpack(self._load_cold()) if self._load_cold and self._names else None
            self._cold = Cold.load(arrays) if arrays else Cold.blank(0)
        return self._cold

    def rename(self, renames: Mapping[str, str]) -> None:
        """For a model that was just restored."""

        def new(name: str) -> str:
            return renames.get(name, name)

        firsts = {new(name): self._first_names.get(name, name) for name in self._names}
        self._first_names = {name: first for name, first in firsts.items() if name != first}
        self._names, self._due = list(map(new, self._names)), sorted(map(new, self._due))
        self._since = {new(name): tick for name, tick in self._since.items()}
        self._arrived = {new(name): epoch for name, epoch in self._arrived.items()}
        self._planned = {
            new(name): [[new(str(peer)), lag] for peer, lag in terms] for name, terms in self._planned.items()
        }
        for alert in (*self._early, *self._linker.alerts()):
            alert.sensor = new(alert.sensor)

    def enrol(self, members: Sequence[Member], guests: Sequence[Member], planned: Planned) -> None:
        """Say who is in the group from the next tick on. What was learned of those who stay is kept."""
        if members is not self._members:
            self._limits = b"".join(member.rules.limits(member.clock) for member in members)
        names = [member.name for member in (*members, *guests)]
        staying = {member.name for member in members}
        if names != self._names or len(members) != self._member_count:
            self._let_go(lambda name: name not in staying)
        self._members, self._guests, self._member_count = members, guests, len(members)
        self._phases = {m.name: m.clock.phase for m in members if m.clock.phase != self.clock.phase}
        wishes: dict[str, list[list[str | int]]] = {
            name: [list(term) for term in terms] for name, terms in planned.items() if terms
        }
        due = {name for name, terms in wishes.items() if terms != self._planned.get(name)}
        if names != self._names:
            due |= self._reorder(names)
        self._rows = {name: row for row, name in enumerate(names)}
        self._planned, self._due = wishes, sorted({*self._due, *due})

    def _reorder(self, names: list[str]) -> set[str]:
        """Follow a change of sensors. Returns those that have lost a predictor."""
        rows = {name: row for row, name in enumerate(self._names)}
        sources = np.array([rows.get(name, -1) for name in names], np.int64)
        unused = (self._hot.sensors["peers"] == len(rows)).sum(axis=(1, 2))
        self._cold, self._hot = self._loaded().reordered(sources), self._hot.reordered(sources)
        now_unused = (self._hot.sensors["peers"] == len(names)).sum(axis=(1, 2))
        if self._epochs:
            self._arrived |= {name: self._epochs for name in names if name not in rows}
        self._names, self.cold_changed = names, True
        staying = {member.name for member in self._members}
        self._since = {name: tick for name, tick in self._since.items() if name in staying}
        bereft = [
            row for row, name in enumerate(names) if name in rows and now_unused[row] > unused[rows[name]]
        ]
        self._hot.sensors["selected"][bereft] = 0  # the weights that are left would mislead
        return {names[row] for row in bereft}

    def update(
        self, tracks: Sequence[Track], alerts: Sequence[Alert]
    ) -> tuple[list[Track], np.ndarray, Findings]:
        """Take a track for each member, then each guest, over the same ticks, and the members' alerts.

        Returns the members' tracks as their peers correct them, the health at each tick, and findings.
        """
        first_tick, length, count = tracks[0].first_tick, len(tracks[0].value), len(self._members)
        by_field = zip(*map(_COLUMNS_OF, tracks), strict=True)
        columns = Columns(*(np.concatenate(rows).reshape(len(tracks), length) for rows in by_field))
        filled = columns.flags & FILLED  # which the kernel would take for `EXPLAINED`
        columns.flags[:] ^= filled
        limits = np.frombuffer(bytearray(self._limits), LIMITS)
        for row, sensor in enumerate((*self._members, *self._guests)):
            if sensor.rules.unlearned:  # to its peers, it is missing
                times = sensor.clock.times(first_tick + np.arange(length))
                columns.value[row, sensor.rules.unlearns(times)] = np.nan
        health, room = np.full(length + 1, self._health), EPOCH + 4 * len(tracks)
        evidence, revised = (
            (PEER_PANEL.new_evidence(count).reshape(count, -1), GROUP_PANEL.new_evidence()),
            (np.empty(room, EPISODE), np.empty(room, np.int64)),
        )
        self._early = sorted({a.id: a for a in (*self._early, *alerts)}.values(), key=_by_detection)
        relations, start = [], 0
        while start < length:
            tick, hot = first_tick + start, self._hot
            stop = min(length, start + EPOCH - tick % EPOCH)
            reached, found = run_ticks(
                hot.sensors,
                hot.trails,
                hot.whole,
                limits,
                tuple(columns),
                health,
                evidence,
                revised,
                (tick, start, stop),
            )
            span = (tick, start, reached)
            correct_fills(hot.fillers[:count], hot.wide, hot.trails, tuple(columns), span)
            start, self._tick = reached, first_tick + reached
            self._link(
                self._relation_alerts(zip(revised[1][:found], revised[0], strict=False)),
                columns.flags,
                first_tick,
            )
            if self._tick % EPOCH == 0:
                relations += self._close_epoch(limits, evidence[0])
        findings, self._health = self._linker.findings(self.clock.time(self._tick)), float(health[-1])
        findings.relations = relations
        columns.flags[:] |= filled
        rows = zip(tracks[:count], *columns[1:], strict=False)
        corrected = [Track(first_tick, track.value.copy(), *others) for track, *others in rows]
        return corrected, health[1:].astype(np.float32), findings

    def _link(self, ripe: list[Alert], flags: np.ndarray, first_tick: int) -> None:
        """Hand the linker the alerts that were raised before the present tick."""
        near = bisect_left(self._early, self.clock.time(self._tick + 1), key=lambda alert: alert.detected)
        if not (near or ripe):
            return
        unripe: list[Alert] = []
        for alert in self._early[:near]:
            (ripe if alert.detected < self._clock_of(alert.sensor).time(self._tick) else unripe).append(alert)
        self._early[:near] = unripe
        for alert in sorted(ripe, key=_by_detection):
            if self._linker.knows(alert):
                self._linker.revise(alert)
            elif (row := self._rows.get(alert.sensor)) is None:
                self._linker.add(alert, set(), explained=False)
            else:
                ticks = np.arange(max(first_tick, self._tick - EPOCH), self._tick)
                places = ticks[self._clock_of(alert.sensor).times(ticks) == alert.detected] - first_tick
                peers = {self._names[peer] for peer in np.flatnonzero(self._hot.related[row]).tolist()}
                explained = bool((flags[row, places] & EXPLAINED).any())
                self._linker.add(alert, peers - {alert.sensor}, explained=explained)

    def _clock_of(self, sensor: str) -> Clock:
        row = self._rows.get(sensor, len(self._members))
        if row < len(self._members):
            return self._members[row].clock
        return replace(self.clock, phase=self._phases.get(sensor, self.clock.phase))

    def _relation_alerts(self, episodes: Iterable[tuple[int, np.void]]) -> list[Alert]:
        """From rows and their episodes. Of each alert, only the last revision is worth its words."""
        latest = {(int(row), *map(int, (e["family"], e["detected"], e["ordinal"]))): e for row, e in episodes}
        return [self._alert(row, episode) for (row, *_), episode in latest.items()]

    def _alert(self, row: int, episode: np.void) -> Alert:
        name, sensors = self._names[row], self._hot.sensors
        rules = self._members[row].rules if row < len(self._members) else Rules()
        if int(episode["detector"]) in GROUP_PANEL.detectors:
            others = self._hot.whole["named"][0, 1:].tolist()
            panel, peers = (
                GROUP_PANEL,
                [self._names[other] for other in others if 0 <= other < len(self._names)],
            )
        else:
            panel, peers = PEER_PANEL, explain.strongest_peers(sensors, self._names, row)
        return to_alert(
            Subject(name, self._clock_of(name), rules, peers=peers, first_name=self._first_names.get(name)),
            episode,
            panel.describe,
        )

    def _open(self) -> list[tuple[int, np.void]]:
        """The alerts' records that have an open episode, each with the row of the sensor that they name."""
        alerts, whole = self._hot.sensors["alerts"], self._hot.whole[0]
        own = [(row, alerts[row]) for row in np.flatnonzero(alerts["life"]["open_count"]).tolist()]
        return own + [(int(whole["named"][0]), whole["alerts"])] * int(whole["alerts"]["life"]["open_count"])

    def _let_go(self, gone: Callable[[str], bool]) -> None:
        """End the relation alerts of sensors that are no longer members."""
        leaving = [(row, alerts) for row, alerts in self._open() if gone(self._names[row])]
        self._linker.end(self._relation_alerts((row, e) for row, own in leaving for e in life.expire(own)))
        self._linker.drop(gone)

    def _close_epoch(self, limits: np.ndarray, evidence: np.ndarray) -> list[Relation]:
        hot, cold, self.cold_changed = self._hot, self._loaded(), True
        cold.keep(self._epochs, hot.trails)
        self._epochs += 1
        epochs, checking = self._epochs, self._epochs % _CHECK_EVERY == 0
        learn_fills(hot.fillers[: len(limits)], cold.filler_sums, hot.sensors, hot.trails, epochs)
        refit_wide(hot.fillers, hot.wide, cold.history, epochs)
        learn_epoch(hot.sensors, cold.sums, hot.trails, limits, evidence, epochs)
        learn_whole(hot.whole, limits["rate"].min(), epochs)
        if epochs & (epochs - 1) == 0 or epochs % _CHOOSE_EVERY == 0:
            spans = np.full(len(limits), min(epochs, WINDOW // EPOCH))
        elif checking:
            spans = _CHECK_EVERY * (
                _worse(hot.sensors, len(limits)) | np.isin(self._names[: len(limits)], self._due)
            )
        else:
            spans = np.zeros(len(limits), np.int64)
        self._mind_newcomers(spans)
        # A member that has left its peers keeps them: it has no sound readings to choose on.
        spans[hot.sensors["alerts"]["life"]["open_count"][: len(spans)] > 0] = 0
        if self._due:
            waiting = {name for name, span in zip(self._names, spans, strict=False) if not span}
            self._due = sorted(waiting.intersection(self._due))
        return [r for span in sorted(set(spans.tolist()) - {0}) for r in self._choose(spans == span, span)]

    def _mind_newcomers(self, spans: np.ndarray) -> None:
        """A member that is new, or whose planned predictor is, chooses on the epochs since."""
        self._arrived = {n: at for n, at in self._arrived.items() if self._epochs - at <= WINDOW // EPOCH}
        for row, name in enumerate(self._names[: len(spans)] if self._arrived else ()):
            needed = [name, *(str(peer) for peer, _ in self._planned.get(name, ()))]
            if age := min((self._epochs - self._arrived[n] for n in needed if n in self._arrived), default=0):
                spans[row] = age if age > 1 and age & (age - 1) == 0 else min(spans[row], age) * (age > 1)

    def _choose(self, chosen: np.ndarray, epochs: int) -> list[Relation]:
        """End the chosen members' window, and give them predictors for the next."""
        targets, hot, cold, rows = np.flatnonzero(chosen), self._hot, self._loaded(), self._rows
        finished = self._relations(targets.tolist())
        planned = np.full((len(self._members), PEERS * bool(self._planned), 2), len(rows))
        for name, terms in self._planned.items():
            usable = [(rows[str(peer)], lag) for peer, lag in terms if peer in rows and int(lag) <= MOST_LAG]
            if usable and rows.get(name, len(planned)) < len(planned):
                planned[rows[name], : len(usable)] = usable[:PEERS]
        related = choose(
            hot.sensors, cold.sums, hot.trails, cold.window(self._epochs - 1, epochs), targets, planned
        )
        hot.related[targets] = related[targets]
        self._since |= {self._names[target]: self._tick for target in targets}
        return finished

    def _relations(self, targets: Sequence[int]) -> list[Relation]:
        since = {target: self._since.get(self._names[target], self._tick) for target in targets}
        starts = {target: self.clock.time(tick) for target, tick in since.items() if tick < self._tick}
        return (
            explain.relations(self._hot.sensors, self._names, starts, self.clock.time(self._tick - 1))
            if starts
            else []
        )

    def report(self, later: Sequence[Alert] = ()) -> Findings:
        """The relations of the unfinished window, and the open alerts as they are now. Changes nothing.

        `later` are records of those alerts that came with ticks which the group has not run.
        """
        linker = Linker(self.name, self.clock.length).load(self._linker.to_json())
        own = self._relation_alerts((row, e) for row, alerts in self._open() for e in life.standing(alerts))
        for alert in filter(linker.knows, (*own, *later)):
            linker.revise(alert)
        linker.restate()
        findings = linker.findings(-np.inf)
        findings.relations = self._relations(range(len(self._names)))
        return findings

    def knows(self, alert: Alert) -> bool:
        return self._linker.knows(alert)

    def held_back(self) -> dict[str, dict[str, int]]:
        """For each member that has any, how often its leaving its peers was not told, by the reason."""
        counts = zip(
            self._names[: self._member_count], map(held_back, self._hot.sensors["alerts"]), strict=False
        )
        return {name: {f"relation_{why}": n for why, n in some.items()} for name, some in counts if some}

    def retire(self) -> Findings:
        """End whatever is open, since the group is dissolved."""
        self._let_go(lambda _: True)
        findings = self._linker.findings(np.inf)
        findings.relations = self._relations(range(len(self._names)))
        return findings


def _worse(sensors: np.ndarray, count: int) -> np.ndarray:
    """Which members have no predictors yet, or have lost one, much of their gain, or their old calm."""
    members, absent = sensors[:count], np.append(sensors["absence"] >= LONG_ABSENCE, False)
    bereft = absent[members["peers"]].any(axis=(1, 2)) & ~absent[:count]
    unit, best = np.maximum(members["unit"], 1e-300), members["chosen_gain"]
    usual, lately = members["noise"] / unit, members["noise_now"] / unit
    worse = (best > 0) & (best < 1 / _WORSE) & (usual > _WORSE * best) & (lately > usual)
    members["chosen_gain"] = np.where(best > 0, np.minimum(best, usual), usual)
    awoken = members["unit"] > _WORSE**2 * members["chosen_unit"]
    return worse | bereft | awoken | ((members["selected"] == 0) & (members["seen"] > 0))


def _by_detection(alert: Alert) -> tuple[int, str, str]:
    return alert.detected, alert.sensor, alert.id
