"""One sensor's model, as the sensor stage uses it."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from state.alerts import life
from state.alerts.episodes import Hold, Outcome, held_back
from state.alerts.holds import LASTING
from state.alerts.limits import LimitWatch
from state.alerts.rules import LIMITS, Rules
from state.alerts.wording import Subject, to_alert
from state.alerts.words import duration
from state.angles import Compass, about_mean, may_be_angles
from state.clock import DAY, Clock
from state.detectors import SENSOR_PANEL, bursts
from state.detectors.thresholds import EPOCH
from state.records import MUTED, NEW, NO_ASIDES, Alert, Track
from state.sensor import learner, pace
from state.sensor.asides import by_tick
from state.sensor.calendar import (
    NO_OFFSETS,
    Holiday,
    calendar_periods,
    holidays_within,
    local_offsets,
    with_holidays,
)
from state.sensor.holidays import DIFFERENCE
from state.sensor.learner import HISTORY, Cold
from state.sensor.outlook import DaysOff, Outlook, forecast_outlooks
from state.sensor.papers import Papers, wavelet_variances
from state.sensor.review import TRIAL, end_trial, next_search, review
from state.sensor.seasons import TELLING
from state.sensor.ticks import SCORE, SEASON, WIDTH
from state.series import as_block, whole_number
from state.storage import migrations, records
from state.storage.packing import pack, unpack

# Stands in for the cold state in a block that ends no epoch.
_UNTOUCHED = learner.new_cold()
_NEVER = 2**60  # ticks
_REPLAY_YOUTH = 1024
_AGE, _FIRST_TICK, _UNLEARNED_UNTIL = (
    learner.place_in_hot(name) for name in ("age", "first_tick", "unlearned_until")
)
_OPEN_COUNT = learner.place_in_hot("alerts", "life", "open_count")


class SensorModel:
    """Expects, judges and learns from one sensor's readings, in blocks of any size.

    The state has a small hot part, which every block changes, and a large cold part, which is loaded and
    changed only when a block reaches the end of an epoch.
    """

    def __init__(self, name: str, clock: Clock, rules: Rules, first_tick: int) -> None:
        self.name, self.clock, self.rules = name, clock, rules
        self.cold_changed = False
        self.first_name = name
        # Whether AWSOM and the DFT are to follow the stream. Once they have begun, they go on.
        self.wants_papers = True
        self._papers: Papers | None = None
        self._hot = learner.new_hot()
        self._hot["first_tick"] = first_tick
        self._pending = np.zeros(0)  # the signal since the last epoch's end
        self._load_cold: Callable[[], bytes] | None = None
        self._cold: Cold | None = None
        self._watch = LimitWatch()
        self._compass: Compass | None = None
        # If it reads an angle: what `Compass.fill` gave for the last block.
        self.angle_fills: np.ndarray | None = None
        self.follow(rules)

    @classmethod
    def restore(
        cls, name: str, clock: Clock, rules: Rules, hot: bytes, load_cold: Callable[[], bytes]
    ) -> Self:
        model, arrays = cls(name, clock, rules, 0), unpack(hot)
        if arrays.version == 1:
            model._hot = migrations.sensor_hot(arrays["hot"], model._hot)
            model._hold_muted()
        else:
            model._hot = records.load("hot", arrays, model._hot)
        model._pending, model._watch = arrays["pending"], LimitWatch.load(arrays)
        model._compass = Compass.load(arrays)
        model.follow(rules)
        if model._age >= EPOCH:
            model._load_cold = load_cold
        return model

    def follow(self, rules: Rules) -> None:
        """Go by these rules from the next tick on."""
        self.rules = rules
        self._limits = np.frombuffer(
            bytearray(rules.limits(self.clock, int(self._hot["first_tick"][0]))), LIMITS
        )

    def _hold_muted(self) -> None:
        """Format 1 did not note that an episode was never told, because it began in a muted period."""
        for episode in life.standing(self._hot[0]["alerts"]):
            if self.rules.mutes(self.clock.times(self._hot["first_tick"] + episode["detected"])):
                episode["raised"], episode["held"], episode["told_length"] = 0, Hold.MUTED, 0

    def hot_bytes(self) -> bytes:
        angle = self._compass.store() if self._compass else {}
        arrays = {**records.store("hot", self._hot), "pending": self._pending}
        return pack(arrays | self._watch.store() | angle, squeeze=True)

    def cold_bytes(self) -> bytes:
        if self._cold is None and self._load_cold:
            return self._load_cold()
        cold = self._warm_up()
        arrays = {**records.store("cold", cold.record), "columns": cold.profile.T, "history": cold.history}
        return pack(arrays | (self._papers.to_arrays() if self._papers else {}), squeeze=True)

    def load_all(self) -> None:
        """Load the cold state now, and let go of where it came from."""
        self._warm_up()
        self._load_cold = None

    def _warm_up(self) -> Cold:
        """Load the cold state, if that has not been done."""
        if self._cold is None and self._load_cold is None:
            self._cold = learner.new_cold()
        elif self._cold is None:
            assert self._load_cold
            arrays = unpack(self._load_cold())
            if arrays.version == 1:
                record = migrations.sensor_cold(arrays["cold"], _UNTOUCHED.record)
            else:
                record = records.load("cold", arrays, _UNTOUCHED.record)
            profile = arrays["columns"].T.copy() if "columns" in arrays else arrays["profile"]
            self._cold = Cold(record, profile, arrays["history"])
            self._papers = Papers.from_arrays(arrays)
        return self._cold

    @property
    def _hot(self) -> np.ndarray:
        return self._record

    @_hot.setter
    def _hot(self, hot: np.ndarray) -> None:
        """A stream asks for a few fields at every reading, and by name each costs as much as the kernel."""
        self._record, self._integer = hot, hot.view(np.int64).item

    @property
    def _age(self) -> int:
        return self._integer(_AGE)

    @property
    def _accept_after(self) -> int:
        return int(self._limits["accept_after"][0])

    @property
    def next_tick(self) -> int:
        return self._integer(_FIRST_TICK) + self._age

    @property
    def bounds(self) -> tuple[float, float]:
        """Of a forecast. What looks like a count stays above 0, unless it has a `minimum` of its own."""
        habits, minimum = self._hot[0]["habits"], self.rules.minimum
        counts = not (habits["fractional"] or habits["negative"])
        return 0.0 if counts and minimum == -np.inf else minimum, self.rules.maximum

    def update(self, values: np.ndarray, asides: np.ndarray = NO_ASIDES) -> tuple[Track, list[Alert]]:
        """Take the next ticks' readings, NaN for missing. Returns the alerts that they raise or revise."""
        values, rules, born, age = as_block(values), self.rules, self._integer(_FIRST_TICK), self._age
        first_tick, count, every = born + age, len(values), self._watch.interval(self.clock, rules)
        outputs, asides = learner.new_outputs(count), by_tick(asides, first_tick, count)
        expected, signals, marks, flags = outputs
        unlearned, edges = None, [count]
        if rules.muted or rules.unlearned:
            times = self.clock.times(first_tick + np.arange(count))
            flags[rules.mutes(times)], unlearned = MUTED, rules.unlearns(times)
            edges = [*(np.flatnonzero(np.diff(unlearned)) + 1).tolist(), count]
        if not Compass.obeys(self._compass, rules.angle):
            self._compass = Compass.of(self.recent_readings(), None, rules.angle)
        alerts, start, self.angle_fills = [], 0, None
        while start < count:
            search = next_search(age)
            limits, until = self._limits_from(age, unlearned is not None and bool(unlearned[start]))
            due = min(TRIAL if age < TRIAL else search, (age // every + 1) * every, until)
            stop = min(edges[bisect_right(edges, start)], start + due - age)
            refits = (age + stop - start) // EPOCH > age // EPOCH
            cold = self._warm_up() if refits else _UNTOUCHED
            if episodes := self._run(self._record, cold, values, asides, outputs, (start, stop), limits):
                alerts += self._alerts(episodes)
            self._pending = np.concatenate([self._pending, signals[start:stop]])
            if self._compass:
                if self.angle_fills is None:
                    self.angle_fills = np.full((2, count), np.nan)
                self.angle_fills[:, start:stop] = self._compass.fill(values[start:stop])
            if age < TRIAL:
                flags[start:stop] |= NEW
            age, start = age + stop - start, stop
            if age == TRIAL:
                end_trial(self._hot, self._pending)
            if refits:
                self._close_epochs(cold, searching=age == search)
            if age % every == 0:
                alerts += self._look_ahead()
        track = Track(first_tick, values, expected, marks[WIDTH], marks[SCORE], marks[SEASON], flags)
        return track, alerts and list({alert.id: alert for alert in alerts}.values())

    def _limits_from(self, age: int, is_unlearned: bool) -> tuple[np.ndarray, int]:
        """The limits for the next ticks, and the age up to which they hold.

        A fault's time in a period from which nothing is learned does not count towards its being accepted.
        """
        until = self._integer(_UNLEARNED_UNTIL)
        until = until and until + self._accept_after
        if not (is_unlearned or age < until):
            return self._limits, _NEVER
        limits = self._limits.copy()
        limits["unlearned"], limits["accept_after"] = is_unlearned, _NEVER
        return limits, until if age < until else _NEVER

    def _run(
        self,
        hot: np.ndarray,
        cold: Cold,
        values: np.ndarray,
        asides: np.ndarray,
        outputs: learner.Outputs,
        span: tuple[int, int],
        limits: np.ndarray,
    ) -> list[np.void]:
        offsets = NO_OFFSETS
        if self.rules.time_zone or self.rules.holidays:
            age, born = hot["age"].item(), self._hot["first_tick"].item()
            ages = age - EPOCH, age + span[1] - span[0] + EPOCH
            offsets = local_offsets(self.clock, self.rules.time_zone, born, ages)
            if holidays := list(holidays_within(self.clock, self.rules, born + ages[0], born + ages[1])):
                offsets = with_holidays(offsets, holidays, born, self._keeps_weeks(hot))
        return learner.run(hot, cold, offsets, limits, values, asides, outputs, span)

    def _keeps_weeks(self, hot: np.ndarray) -> bool:
        """Whether it has a weekly cycle, and no other that a move by whole days would upset."""
        day, periods = DAY / self.clock.length, [period for period in hot["periods"][0].tolist() if period]
        weekly = [abs(period / day - 7) < 0.01 for period in periods]
        return any(weekly) and all(
            w or abs(day / p - round(day / p)) < 0.01 for w, p in zip(weekly, periods, strict=True)
        )

    def _look_ahead(self) -> list[Alert]:
        habits = self._hot[0]["habits"]
        if habits["readings"] < EPOCH:
            return []
        subject, last = Subject(self.name, self.clock, self.rules), float(habits["last"])
        return self._watch.look(subject, self.next_tick - 1, last, self.recent_readings(), self.forecast)

    def _replay(self, hot: np.ndarray, cold: Cold, values: np.ndarray) -> None:
        """A young model cannot know how far the sensor roams, so at first it accepts what lasts."""
        hasty, outputs = np.frombuffer(bytearray(self._limits), LIMITS), learner.new_outputs(len(values))
        hasty["accept_after"], standing = LASTING, int(self._hot["alerts"]["life"]["suspect_for"][0])
        cut = min(max(len(values) - standing - EPOCH, 0), _REPLAY_YOUTH)
        self._run(hot, cold, values, by_tick(NO_ASIDES, 0, 0), outputs, (0, cut), hasty)
        self._run(hot, cold, values, by_tick(NO_ASIDES, 0, 0), outputs, (cut, len(values)), self._limits)

    def _close_epochs(self, cold: Cold, searching: bool) -> None:
        whole = len(self._pending) // EPOCH * EPOCH
        signal, self._pending = self._pending[:whole], self._pending[whole:].copy()
        if self.wants_papers and self._papers is None:
            self._papers = Papers.of(cold.history)
        if self._papers:
            self._papers.update(signal)
        cold.history = np.concatenate([cold.history, signal[-HISTORY:]], dtype=np.float32)[-HISTORY:]
        if searching:
            if review(self._hot, cold, calendar_periods(self.clock), self._replay):
                self._papers = self._papers and Papers.of(np.zeros(0))
            if self._compass or self.rules.angle or may_be_angles(cold.history):
                self._compass = Compass.of(self.recent_readings(), self._compass, self.rules.angle)
        self.cold_changed = True

    def _alerts(self, episodes: list[np.void]) -> list[Alert]:
        if not episodes:
            return []
        hot = self._hot[0]
        subject = Subject(
            self.name,
            self.clock,
            self.rules,
            int(hot["first_tick"]),
            bool(hot["habits"]["meter"]),
            None,
            self.first_name,
        )
        # Of each alert, only the last revision is worth its words.
        latest = {(int(episode["detected"]), int(episode["ordinal"])): episode for episode in episodes}
        return [to_alert(subject, episode, SENSOR_PANEL.describe) for episode in latest.values()]

    def open_alerts(self) -> list[Alert]:
        """The alerts that stand, as they are at the latest tick."""
        own = self._alerts(life.standing(self._hot[0]["alerts"])) if self._integer(_OPEN_COUNT) else []
        return own + self._watch.standing()

    def retire(self) -> list[Alert]:
        """End the alerts that are still open, since the sensor is given up."""
        ended = self._watch.expire(self.clock.time(self.next_tick - 1))
        return self._alerts(life.expire(self._hot[0]["alerts"])) + ended

    def change_pace(self, clock: Clock, first_tick: int) -> list[Alert]:
        """Go on from this tick of another clock, with what was learned. Returns the alerts that this ends.

        A fault that lasts is raised again.
        """
        episodes = life.expire(self._hot[0]["alerts"])
        for episode in episodes:
            episode["outcome"] = Outcome.RECOVERED  # which adds no words
        ended = self._alerts(episodes)
        for alert in ended:
            alert.outcome = "accepted" if alert.kind == "silence" else "expired"
            alert.message += f" It has since gone over to a step of {duration(clock, 1)}."
        old = pace.Timeline(self.clock, self.next_tick, self._age, self.rules.time_zone)
        new = old._replace(clock=clock, next_tick=first_tick)
        self._hot, self._cold, self._pending = pace.carry_over(
            self._hot, self._warm_up(), self.recent(), old, new
        )
        self.clock = clock
        self.follow(self.rules)
        self._papers, self.cold_changed = self._papers and Papers.of(self._cold.history), True
        return ended

    @property
    def periods(self) -> list[float]:
        """The periods that have proved themselves, in ticks."""
        return self._hot["periods"][0][
            (self._hot["strengths"][0] > TELLING) & (self._hot["periods"][0] > 0)
        ].tolist()

    def recent(self) -> np.ndarray:
        """The signal of the last few thousand ticks, up to `next_tick`; NaN where it is missing."""
        return np.concatenate([self._warm_up().history, self._pending])[-HISTORY:]

    def recent_readings(self) -> np.ndarray:
        """The same in the sensor's own units. A meter has none: only its rate is kept."""
        habits = self._hot[0]["habits"]
        return np.zeros(0) if habits["meter"] else habits["origin"] + self.recent()

    def forecast(self, horizon: int, forecaster: str = "auto") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and the 90% band of the next ticks."""
        if forecaster == "auto":
            return next(forecast_outlooks([self.outlook(horizon)]))
        history, skipped = self._warm_up().history, len(self._pending)
        papers = self._papers or Papers.of(history)
        if forecaster == "awsom":
            mean = papers.awsom.forecast(skipped + horizon, recent=history)
        else:
            mean = papers.dft.forecast(skipped + horizon)
        return self.outlook(horizon, as_angle=False).around(mean[skipped:])

    def outlook(self, horizon: int, as_angle: bool = True) -> Outlook:
        """What the forecast is made from."""
        history, habits, horizon = (
            self.recent(),
            self._hot[0]["habits"],
            whole_number("the horizon", horizon, 0),
        )
        is_meter, compass = bool(habits["meter"]), self._compass if as_angle else None
        origin = float(habits["last" if is_meter else "origin"])
        zero = np.nan if -np.inf < self.rules.minimum < 0 else 0.0 if is_meter else -origin
        if compass and not is_meter:
            history, zero = about_mean(history, compass.turn), np.nan
        periods = [period for period in self._hot["periods"][0].tolist() if period]
        circle = (compass.turn, compass.lowest) if compass else None
        rest = is_meter, self.bounds, circle, self._days_off(horizon)
        return Outlook(history, periods, horizon, self.next_tick, zero, origin, *rest)

    def _days_off(self, horizon: int) -> DaysOff | None:
        """A sensor with no cycle has learned nothing of holidays."""
        if not (self.rules.holidays and self.periods):
            return None
        now, weekly = self.next_tick, self._keeps_weeks(self._hot)
        found = holidays_within(self.clock, self.rules, now - HISTORY, now + horizon)
        holidays = [Holiday(int(d.start - now), int(d.stop - now), d.to_sunday * weekly) for d in found]
        return DaysOff(
            holidays, self._warm_up().record["holidays"][0, :, DIFFERENCE], DAY / self.clock.length
        )

    def describe(self) -> dict[str, Any]:
        """What has been learned, for the summary and the report."""
        hot = self._hot[0]
        self._warm_up()
        readings = int(hot["habits"]["readings"])
        warm = bool(np.isfinite(hot["detectors"]["surprise"]["thresholds"][0])) and readings >= EPOCH
        return {
            "readings": readings,
            "warm": warm,
            "why_not": None if warm else f"only {readings} readings so far: too few to know what is normal",
            "periods": [round(period, 2) for period in self.periods],
            "meter": bool(hot["habits"]["meter"]),
            **({"lowest_angle": self._compass.lowest, "turn": self._compass.turn} if self._compass else {}),
            "bursts": list(
                map(list, zip(bursts.LENGTHS, hot["detectors"]["bursts"]["counts"].tolist(), strict=True))
            ),
            "held_back": held_back(hot["alerts"]),
            "wavelet_variance": wavelet_variances(self._papers, self._warm_up().history),
        }
