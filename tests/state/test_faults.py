"""Each kind of fault is told, whatever came before it, and ordinary behaviour is not."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import wavecrest
from state.alerts.rules import Rules
from state.bands import band
from state.clock import SECOND
from state.group import GroupModel, Member
from tests.state.running import HOURLY, QUIET, alerts_of, family, noise, relate, watch, wave

# Each changes the readings from its start, and says for how many ticks, and within how many it must be told.
FAULTS = {
    "spike": (1, 1, lambda part, sign: part + sign * 200),
    "step": (150, 1, lambda part, sign: part + sign * 120),
    "noise": (150, 70, lambda part, sign: part + 15 * noise(len(part), seed=sign + 1)),
    "freeze": (60, 50, lambda part, sign: np.full(len(part), part[0])),
    "silence": (40, 30, lambda part, sign: np.full(len(part), np.nan)),
}


def plant(values, kind, start, sign=1):
    length, _, change = FAULTS[kind]
    values[start : start + length] = change(values[start : start + length], sign)
    return start + length


@pytest.mark.parametrize("second", FAULTS)
@pytest.mark.parametrize("first", FAULTS)
def test_two_faults_of_any_kinds_at_any_distance_are_both_told(first, second):
    rng = np.random.default_rng([*map(ord, first + second)])
    # Two spells of noise that close together are one.
    nearest = 110 if first == second == "noise" else 15
    for distance in (nearest, *rng.integers(nearest, 200, 5), *rng.integers(200, 1500, 2)):
        values = 50 + rng.normal(size=6000) + wave(6000, 96, rng.choice([0, 10]))
        start = int(rng.integers(3000, 3500))
        again = plant(values, first, start, rng.choice([-1, 1])) + int(distance)
        plant(values, second, again, rng.choice([-1, 1]))
        # The mute covers the onset of the first fault, if that lasts.
        mute = int(rng.choice([0, FAULTS[first][0] // 2]))
        alerts = alerts_of(values, Rules(muted=((start - 10, start + mute - 1),)))
        told = np.array([alert.detected for alert in alerts])
        story = distance, mute, start, again, [alert.message for alert in alerts]
        assert ((told >= start + mute) & (told <= start + max(FAULTS[first][1], mute + 32))).any(), story
        assert ((told >= again) & (told < again + FAULTS[second][1])).any(), story


@pytest.mark.parametrize("second", FAULTS)
def test_a_fault_on_top_of_a_standing_shift_is_told(second):
    values = 50 + noise(5000)
    values[3000:3800] += 30
    plant(values, second, 3400)
    assert any(3400 <= alert.detected < 3400 + FAULTS[second][1] for alert in alerts_of(values, Rules()))


def test_a_lasting_fault_is_one_alert_that_recovers():
    values = 50 + noise(5000)
    values[3000:3420] += 30
    (alert,) = alerts_of(values)
    assert (alert.kind, alert.start, alert.end, alert.outcome) == ("shift", 3000, 3419, "recovered")


def test_an_accepted_change_can_be_undone_with_no_alert():
    values = 50 + wave(6000, 96) + noise(6000)
    values[3000:3700] += 30
    _, track, (alert,) = watch(values, Rules(false_alarm_rate=1e-5, accept_after=500))
    assert (alert.end, alert.outcome) == (3500, "accepted")
    assert np.abs(track.expected - values)[3720:].max() < 6


def test_a_gross_spike_every_third_day_is_always_told():
    values = noise(32 * 1440)
    spikes = (2 + 3 * np.arange(10)) * 1440 + np.random.default_rng(0).integers(0, 2880, 10)
    values[spikes] += 50
    assert {*spikes} <= {alert.detected for alert in alerts_of(values, Rules())}


def test_the_reading_that_ends_a_freeze_is_judged():
    values = 50 + noise(4000)
    values[3000:3040], values[3040] = 50, 5000
    assert [(alert.kind, alert.start) for alert in alerts_of(values)] == [("stuck", 3000), ("outlier", 3040)]


def test_an_odd_cycle_with_every_reading_in_range_is_told():
    phase = 2 * np.pi * np.cumsum(1 / 60 + 0.004 * np.repeat(noise(150), 40))  # too unsteady for a profile
    turn, overtone = 5000, np.full(6000, 0.6)
    overtone[turn : turn + 150] *= np.cos(np.linspace(0, 2 * np.pi, 150))
    values = np.sin(phase) + overtone * np.sin(2 * phase) + 0.05 * noise(6000, seed=1)
    _, track, alerts = watch(values, Rules())
    assert any(alert.kind == "cycle" and turn <= alert.detected < turn + 150 for alert in alerts)
    assert turn <= 2000 + track.score[2000:].argmax() < turn + 170


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_trend_is_no_fault(seed):
    battery = (100 - np.arange(3000) / 60 + 0.1 * noise(3000, seed=seed)).round()
    assert len(relate(battery[None], Rules()).alerts) <= 1


def test_a_leak_that_begins_is_told_and_not_told_for_ever():
    values = 500 + 10 * noise(8000) + np.maximum(np.arange(8000) - 4000, 0) / 7
    told = [alert.detected for alert in relate(values[None], Rules()).alerts if alert.detected >= 4000]
    assert told[0] < 4800 and len(told) <= 4


def test_a_follower_of_a_set_point_is_blamed_when_it_stops_following():
    rng = np.random.default_rng(1)
    wanted = np.repeat(rng.choice(np.arange(50.0, 81, 5), 99), rng.integers(36, 288, 99))[:8000]
    wanted[7400:7500], wanted[7500:7650] = 55, 75
    heated, bath = np.where((np.arange(8000) >= 7500) & (np.arange(8000) < 7650), 55, wanted), wanted.copy()
    for tick in range(1, 8000):
        bath[tick] = bath[tick - 1] + 0.3 * (heated[tick - 1] - bath[tick - 1])
    alerts = relate(np.array([wanted, bath + 0.2 * noise(8000)]), Rules()).alerts
    (alert,) = (alert for alert in alerts if alert.detected > 7000)
    assert alert.sensor == "s1" and alert.detected < 7540 and alert.end > 7640


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda part: part + np.linspace(0, 6, len(part)), "its usual level"),
        (lambda part: 50 + 0.4 * (part - 50), "its usual amount"),
        (lambda part: part[::-1], "did not rise and fall"),
    ],
    ids=["drift", "gain", "astray"],
)
def test_a_slow_fault_within_the_usual_range_stands_as_one_alert_of_the_right_sensor(change, words):
    values = family(6, 4400)
    values[2, 3000:3600] = change(values[2, 3000:3600].copy())
    (alert,) = relate(values).alerts
    assert (alert.sensor, alert.kind, alert.outcome) == ("s2", "relation", "recovered")
    assert alert.detected < 3300 and 3560 <= alert.end < 3680
    assert words in alert.message


def test_many_sensors_a_little_off_together_are_one_alert_that_names_them():
    values = family(24, 4000) + noise(24, 4000, seed=1)
    values[:8, 3000:3200] += 3.0 * np.array([1, -1] * 4)[:, None]
    run = relate(values)
    alert = run.alerts[0]
    assert (alert.kind, run.incidents[0].nature) == ("group", "shared")
    assert 3000 <= alert.detected < 3030 and 3190 <= alert.end < 3230
    named = [word.strip(".,") for word in alert.message.split() if word[0] == "s" and word[1].isdigit()]
    assert len(named) == 4 and {*named} <= {f"s{row}" for row in range(8)}


def _awkward(rng, length):
    ticks = np.arange(length)
    return [
        lambda: np.sin(2 * np.pi * ticks / rng.uniform(100, 400)) + 0.2 * rng.normal(size=length),
        lambda: np.exp(rng.normal(size=length).cumsum() * 0.05 + rng.normal(size=length)),
        lambda: (rng.random(length) < 0.02) * rng.exponential(10, length) + 0.1 * rng.random(length),
        lambda: np.repeat(rng.normal(size=length), rng.integers(1, 200, length))[:length],
        lambda: rng.normal(size=length).cumsum(),
    ][rng.integers(5)]()


@pytest.mark.parametrize("seed", range(6))
def test_no_estimate_runs_wild(seed):
    """It is within the readings' range so far, widened by that range. A positive sensor's is positive."""
    rng = np.random.default_rng(seed)
    values = np.array([_awkward(rng, 1500) for _ in range(12)])
    values[:, 100:][rng.random((12, 1400)) < 0.05] = np.nan
    values[rng.integers(12), 900:1000] = np.nan
    low, high = np.fmin.accumulate(values, axis=1)[:, 63:-1], np.fmax.accumulate(values, axis=1)[:, 63:-1]
    own = np.array([band(watch(row)[1], QUIET)[0] for row in values])
    for expected in (own[:, 64:], relate(values).expected[:, 64:]):
        assert (expected >= 2 * low - high - 1e-9).all() and (expected <= 2 * high - low + 1e-9).all()
        assert (expected[low >= 0] >= 0).all()


def test_a_meter_whose_rate_is_never_low_has_outliers_too():
    rates = 100 + noise(3000)
    rates[2500] += 30
    assert [alert.detected for alert in alerts_of(rates.cumsum())] == [2500]


def test_members_that_fail_together_all_come_back():
    values = family(8, 4000)
    values[0, 2970:3060], values[2, 2990:3060] = np.nan, values[2, 2990:3060] + 200
    values[3, 2900:3060] += np.minimum(np.arange(160) / 10, 6)
    alerts = relate(values).alerts
    assert {alert.sensor for alert in alerts} >= {"s0", "s2", "s3"}
    assert all(alert.outcome == "recovered" and alert.end < 3120 for alert in alerts)


def test_the_alert_of_a_member_that_leaves_a_restored_group_is_ended():
    values, clock = family(5, 3200), replace(HOURLY, phase=60 * SECOND)
    values[2, 3000:] += np.linspace(0, 8, 200)
    members, group = [Member(f"s{row}", clock, QUIET) for row in range(5)], GroupModel("g", HOURLY)
    group.enrol(members, [], {})
    (raised,) = group.update([watch(row, clock=clock)[1] for row in values], [])[2].alerts
    (ended,) = GroupModel.restore("g", HOURLY, group.hot_bytes(), group.cold_bytes).retire().alerts
    assert (ended.id, ended.outcome) == (raised.id, "expired")


@pytest.mark.parametrize("until", [6000, 4300], ids=["kept", "undone"])
def test_an_accepted_shift_of_a_member_raises_nothing_more(until):
    values = family(6, 6000)
    values[2, 3000:until] += 300
    assert [(alert.sensor, alert.outcome) for alert in relate(values).alerts] == [("s2", "accepted")]


def test_a_reading_that_is_missing_just_as_periods_are_taken_up_is_filled():
    values = 50 + wave(600, 24) + noise(600)
    values[[128, 256, 512]] = np.nan
    table = pa.table({"tick": np.arange(600), "s": pa.array(values, mask=np.isnan(values))})
    assert wavecrest.mine(table, independent=True).fills["time"].to_pylist() == [128, 256, 512]


def test_a_profile_that_gains_its_weight_at_once_sets_no_sensor_apart_from_its_peers():
    clock, day = replace(HOURLY, step=600 * SECOND), np.sin(2 * np.pi * (np.arange(500) - 54) / 144)
    for seed in range(40):
        assert not relate(21 + 2 * day + 0.1 * noise(2, 500, seed=seed), Rules(), clock=clock).alerts, seed
