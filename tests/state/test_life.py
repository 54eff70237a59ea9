"""The life of an alert, on evidence written by hand and with no model."""

import numpy as np
import pytest

from state.alerts import life
from state.alerts.episodes import EPISODE, Outcome, alerts_record, held_back
from state.alerts.evidence import EVIDENCE, MOMENT, Nature
from state.alerts.rules import LIMITS, Rules
from state.clock import Clock
from tests.state.plain import plain

# Compiled code divides by zero without a word.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SPIKE, LEVEL, NOISE, FREEZE = range(4)
# Detector, family, nature, precedence, signed.
_DETECTORS = [
    (1, 1, Nature.ABRUPT, 0, 1),
    (2, 1, Nature.GRADUAL, 1, 1),
    (3, 3, Nature.GRADUAL, 2, 0),
    (4, 4, Nature.FAILURE, 9, 0),
]


class Watch:
    """Feeds ticks, and keeps every record that comes out."""

    def __init__(self, **rules):
        self.state = np.zeros(1, alerts_record(6, 10))[0]
        self.limits = np.frombuffer(Rules(**rules).limits(Clock()), LIMITS)[0]
        self.tick, self.records = 0, []

    def run(self, ticks, *firing, ratio=3.0, change=10.0, judged=True, **moment):
        """For so many ticks these detectors fire, and the others see nothing."""
        evidence, now = np.zeros(len(_DETECTORS), EVIDENCE), np.zeros(1, MOMENT)[0]
        evidence[["detector", "family", "nature", "precedence", "signed"]] = _DETECTORS
        evidence["judged"], evidence["length"] = judged, 1
        evidence["value"], evidence["change"] = change, change
        evidence["ratio"][list(firing)], evidence["holds"][list(firing)] = ratio, 1
        for name, value in ({"clock_misfit": np.inf, "lowest": -np.inf} | moment).items():
            now[name] = value
        shared, episodes, past = (self.state[name] for name in ("life", "episodes", "past"))
        for now["tick"] in range(self.tick, self.tick + ticks):
            if firing or shared["open_count"]:
                room = np.zeros(len(episodes), EPISODE)
                count, _ = plain(life.follow)(shared, episodes, past, evidence, now, self.limits, room)
                self.records += list(room[:count])
        self.tick += ticks
        return self

    @property
    def alerts(self):
        """Start, detection, last tick and outcome of each."""
        last = {(int(record["detected"]), int(record["ordinal"])): record for record in self.records}
        return [(r["start"], r["detected"], r["last"], Outcome(r["outcome"])) for r in last.values()]

    @property
    def held(self):
        return held_back(self.state)


def test_an_alert_stands_while_its_fault_does_and_its_end_is_no_new_one():
    watch = Watch().run(100).run(1, SPIKE).run(400, LEVEL)
    assert [alert[3] for alert in watch.alerts] == [Outcome.NONE]
    assert watch.run(100).alerts == [(100, 100, 500, Outcome.RECOVERED)]


def test_an_open_alert_is_kept_current_in_few_records():
    records = Watch().run(1, SPIKE).run(900, LEVEL).records
    assert [record["detector"] for record in records[:2]] == [1, 2]
    assert records[-1]["last"] > 600 and len(records) < 15
    assert [record["updates"] for record in records] == list(range(0, 2 * len(records), 2))


def test_a_change_is_accepted_after_its_time_and_a_failure_never():
    assert Watch(accept_after=200).run(201, LEVEL).alerts == [(0, 0, 200, Outcome.ACCEPTED)]
    assert Watch(accept_after=200).run(900, FREEZE).alerts[0][3] == Outcome.NONE


def test_undoing_an_accepted_change_is_no_alert():
    watch = Watch(accept_after=200).run(201, LEVEL).run(50).run(13, LEVEL, change=-10).run(50)
    assert (len(watch.alerts), watch.held) == (1, {"return": 1})


def test_a_mute_delays_a_fault_that_outlasts_it_and_counts_one_that_does_not():
    watch = Watch().run(1, SPIKE, muted=1).run(20, muted=1).run(30, FREEZE, muted=1).run(5, FREEZE).run(1)
    assert (watch.alerts, watch.held) == ([(21, 51, 55, Outcome.RECOVERED)], {"muted": 1})


@pytest.mark.parametrize("detector", [SPIKE, LEVEL])
@pytest.mark.parametrize(("rule", "value"), [("direction", "up"), ("smallest_change", 11)])
def test_a_rule_holds_back_what_it_rules_out_and_no_more(detector, rule, value):
    watch = Watch(**{rule: value}).run(5, detector, change=-10).run(50)
    assert (watch.alerts, watch.held) == ([], {rule: 1})
    assert len(watch.run(5, detector, change=12).alerts) == 1


def test_a_fault_the_other_way_is_told_during_one_that_direction_holds_back():
    watch = Watch(direction="up").run(100, LEVEL, change=-10).run(1, SPIKE, ratio=1.1)
    assert [alert[1] for alert in watch.alerts] == [100]


@pytest.mark.parametrize("second", [SPIKE, NOISE, FREEZE])
def test_an_open_alert_hides_no_fault_of_another_kind(second):
    watch = Watch().run(200, LEVEL).run(1, LEVEL, second)
    assert [alert[1] for alert in watch.alerts] == [0, 200]


@pytest.mark.parametrize(("detector", "ratio", "told"), [(SPIKE, 1.2, 0), (SPIKE, 2.0, 1), (NOISE, 1.0, 1)])
def test_a_cool_down_holds_back_only_a_faint_fault_of_the_same_family(detector, ratio, told):
    watch = Watch().run(3, SPIKE, ratio=1000).run(10).run(1, detector, ratio=ratio).run(5)
    assert (len(watch.alerts), watch.held) == (1 + told, {} if told else {"cool_down": 1})


def test_what_keeps_a_schedule_is_held_back_until_it_is_worse():
    watch = Watch().run(100)
    for _ in range(6):
        watch.run(1, SPIKE).run(499)
    assert (len(watch.alerts), watch.held) == (3, {"schedule": 3})
    assert len(watch.run(1, SPIKE, change=20).alerts) == 4


def test_what_comes_often_but_keeps_no_schedule_is_always_told():
    watch = Watch()
    for pause in (4000, 4500, 3800, 5100, 4300, 4700):
        watch.run(1, SPIKE).run(pause)
    assert len(watch.alerts) == 6


def test_a_trend_is_told_once_but_a_leap_in_it_is_not_held_back():
    watch = Watch()
    for level, pause in ((0, 300), (10, 350), (20, 420)):
        watch.run(5, LEVEL, ratio=1.1, level=level).run(pause)
    assert (len(watch.alerts), watch.held) == (1, {"trend": 2})
    assert len(watch.run(2, LEVEL, ratio=1.1, level=30).run(1, SPIKE, level=30).alerts) == 2


def test_an_episode_that_cannot_be_judged_is_given_up_unless_it_waits_for_a_failure():
    assert Watch().run(5, LEVEL).run(600, judged=False).alerts == [(0, 0, 4, Outcome.EXPIRED)]
    assert Watch().run(5, LEVEL).run(600, FREEZE, judged=False).alerts[0][3] == Outcome.NONE


def test_giving_up_a_sensor_ends_its_alerts():
    watch = Watch().run(5, FREEZE)
    assert [episode["outcome"] for episode in life.expire(watch.state)] == [Outcome.EXPIRED]
    assert life.standing(watch.state) == []
