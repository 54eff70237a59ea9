"""Kinds of stream that have broken other systems. Their forecasts are in methods/test_forecast.py."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from state.alerts.rules import Rules
from tests.state.running import HOURLY, QUIET, alerts_of, family, noise, relate, rms, watch, wave


def test_fills_recover_soon_after_a_million_flat_ticks():
    signal = family(2, 1000)
    values = np.hstack([np.full((2, 1_000_000), 50.0), signal])
    hidden = np.arange(1_000_400, 1_001_000, 7)
    values[0, hidden] = np.nan
    run = relate(values)
    assert (
        np.isfinite(run.expected[:, 1:]).all()
        and np.isfinite(run.width).all()
        and np.isfinite(run.health).all()
    )
    truth = signal[0, hidden - 1_000_000]
    assert rms(run.expected[0, hidden] - truth) < 0.5 * rms(values[0, hidden - 1] - truth)


def test_a_leap_from_a_constant_alerts_and_a_tiny_step_scores_far_lower():
    (_, leap, alerts), (_, step, none) = (watch([2.0] * 1000 + [last], Rules()) for last in (2000, 2.001))
    assert [(alert.kind, alert.detected) for alert in alerts] == [("outlier", 1000)]
    assert not none
    assert step.score[-1] < leap.score[-1] / 1000


def test_a_frozen_sensor_is_one_stuck_alert():
    values = noise(12_000)
    values[2000:] = values[2000]
    (alert,) = alerts_of(values)
    assert (alert.kind, alert.start, alert.end) == ("stuck", 2000, None)
    assert alert.detected < 2030


@pytest.mark.parametrize("count", range(6))
def test_a_few_readings_give_no_alert_and_no_nan_band(count):
    _, track, alerts = watch([7.0] * count + [np.nan] * 3)
    assert not alerts
    assert np.isfinite(track.width).all()
    assert (track.expected[1:] == 7).all() or count == 0


@pytest.mark.parametrize("change", [lambda v: v + 1e9, lambda v: v * 1e-9], ids=["offset", "tiny"])
def test_offset_and_scale_change_no_alert_and_no_relation(change):
    values = family(4, 3000) + wave(3000, 48)
    values[1, 2000] += 60
    values[2, 2500:2540] += 9
    runs = relate(values, Rules()), relate(change(values), Rules())
    alerts = [[(a.sensor, a.kind, a.start, a.end) for a in run.alerts] for run in runs]
    assert alerts[0] == alerts[1] and len(alerts[0]) >= 2
    plain, changed = (
        {(r.sensor, r.predictor, r.lag, r.start): r.weight for r in run.relations} for run in runs
    )
    assert changed == pytest.approx(plain, abs=0.01)


def test_a_meter_is_modelled_by_its_rate_and_a_reset_is_no_alert():
    rates = 20 + wave(5000, 24) + noise(5000)
    rates[4000] += 40
    totals = np.concatenate([np.cumsum(part) for part in np.split(rates, [1500, 2700, 3500])])
    totals[4500:4505] = np.nan
    model, track, alerts = watch(totals)
    assert model.describe()["meter"] and model.periods == [24]
    assert [alert.detected for alert in alerts] == [4000]
    assert rms(track.expected[3600:3900] - totals[3600:3900]) < 1.5
    assert (np.diff(track.expected[4499:4506]) > 0).all()


def test_a_gauge_of_0_and_1_is_no_meter():
    model, _, alerts = watch(np.cumsum(np.random.default_rng(0).random(5000) < 0.1) % 2)
    assert not model.describe()["meter"] and not alerts


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
@pytest.mark.parametrize("minutes", [60, 15])
def test_a_clock_change_is_no_alert_with_the_zone_and_one_at_most_without(zone, minutes):
    start, berlin = datetime(2024, 1, 1, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    times = (start + timedelta(minutes=minute) for minute in range(0, 140 * 1440, minutes))
    hours = np.array([time.astimezone(berlin).hour for time in times])
    values = 20 * ((hours >= 8) & (hours < 18)) + noise(len(hours))
    clock = replace(HOURLY, step=HOURLY.step * minutes // 60)
    alerts = alerts_of(
        values, replace(QUIET, time_zone=zone), clock, int(start.timestamp()) // (60 * minutes)
    )
    late = [alert.message for alert in alerts if alert.start > (start.timestamp() + 20 * 86_400) * 1e6]
    assert len(late) == (zone is None) and all("seems to have come early" in message for message in late)


@pytest.mark.parametrize(
    "spike", [0, 2, 40, 300, 2003], ids=["first", "third", "early", "warming", "after a step"]
)
def test_a_spike_of_a_million_deviations_harms_nothing(spike):
    values = wave(4000, 50) + noise(4000)
    values[2000:] += 30
    values[3500] += 12
    clean, clean_track, _ = watch(values)
    values[spike] += 1e6
    model, track, alerts = watch(values)
    assert model.periods == clean.periods == [50]
    assert 3500 in [alert.detected for alert in alerts]
    later = slice(spike + 700, spike + 1200)
    assert track.width[later].mean() == pytest.approx(clean_track.width[later].mean(), rel=0.15)


@pytest.mark.parametrize("apart", [2, 10, 200])
def test_two_spikes_with_calm_between_are_both_reported(apart):
    values = noise(4000)
    values[[3000, 3000 + apart]] = 12
    assert [(a.kind, a.start, a.end) for a in alerts_of(values)] == [
        ("outlier", tick, tick) for tick in (3000, 3000 + apart)
    ]


@pytest.mark.parametrize("season", [0, 10])
@pytest.mark.parametrize("size", [5, 50, -5000])
def test_a_lasting_shift_is_one_alert(size, season):
    values = wave(8000, 96, season) + noise(8000)
    values[3000:] += size
    _, track, (alert,) = watch(values)
    assert alert.kind == "shift" and 2995 <= alert.start <= 3002 and alert.end is not None
    assert rms(track.expected[3300:] - values[3300:]) < 1.3


@pytest.mark.parametrize("day", [24, 288])
def test_a_nightly_job_is_learned_and_a_skipped_night_alerts(day):
    values, nights = noise(40 * day), np.arange(40) * day + day // 8
    values[np.delete(nights, 35)] += 30
    late = [alert for alert in alerts_of(values, Rules(false_alarm_rate=1e-5)) if alert.detected > 10 * day]
    assert [(alert.kind, alert.detected) for alert in late] == [("missed", nights[35])]


def test_a_lone_1_among_rare_counts_is_no_alert():
    values = np.minimum(np.random.default_rng(0).poisson(0.01, 30_000), 1).astype(float)
    values[:700] = 0
    assert not alerts_of(values, Rules())


def test_a_weekend_closure_is_learned_and_a_longer_one_alerts():
    values = 100 + noise(168 * 30).cumsum() * 0.1
    values[np.arange(len(values)) % 168 >= 120] = np.nan
    values[168 * 25 : 168 * 25 + 100] = np.nan
    silences = [alert.start for alert in alerts_of(values, Rules()) if alert.kind == "silence"]
    assert [start for start in silences if start > 168 * 3] == [168 * 25 - 48]


def test_missing_readings_raise_no_flood():
    values = wave(6000, 24) + noise(6000)
    values[np.random.default_rng(1).random(6000) < 0.4] = np.nan
    values[4000:4072] = np.nan
    _, track, alerts = watch(values)
    assert [alert.kind for alert in alerts] == ["silence"]
    assert rms(track.expected[4000:4072] - wave(6000, 24)[4000:4072]) < 1


def test_a_new_or_sparse_sensor_says_that_it_is_warming_up_and_why():
    sparse = np.where(np.arange(1000) % 50, np.nan, noise(1000))
    for values, count in ((noise(100), 100), (sparse, 20)):
        about = watch(values)[0].describe()
        assert not about["warm"] and f"only {count} readings" in about["why_not"]
    assert watch(noise(300))[0].describe()["warm"]
