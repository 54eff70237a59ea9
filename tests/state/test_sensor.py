from dataclasses import replace

import numpy as np
import pytest

from state.alerts.rules import Rules
from state.bands import band
from state.clock import SECOND, Calendar, Clock
from state.sensor import SensorModel
from state.sensor.periods import find_periods
from tests.state.running import HOURLY, QUIET, TICKS, alerts_of, noise, rms, watch, wave

CALM = {
    "white": lambda rng, n: rng.normal(size=n),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "heavy": lambda rng, n: rng.standard_t(3, n),
    "skewed": lambda rng, n: rng.lognormal(0, 0.7, n),
    "bounded": lambda rng, n: rng.random(n),
    "seasonal counts": lambda rng, n: rng.poisson(12 + wave(n, 61.7)),
}


@pytest.mark.parametrize("kind", CALM)
@pytest.mark.parametrize("rate", [1e-4, 1e-3])
def test_the_false_alarm_rate_holds(kind, rate):
    rng, rules = np.random.default_rng(1), Rules(false_alarm_rate=rate)
    count = sum(len(alerts_of(CALM[kind](rng, 20_000), rules)) for _ in range(12))
    assert 0.02 * rate < count / 240_000 < 1.6 * rate


@pytest.mark.parametrize("kind", CALM)
def test_the_band_covers_nine_in_ten(kind):
    values = CALM[kind](np.random.default_rng(0), 6000)
    _, lower, upper = band(watch(values)[1], QUIET)
    assert np.mean(((lower <= values) & (values <= upper))[1000:]) == pytest.approx(0.9, abs=0.02)


def test_an_expectation_uses_only_earlier_readings():
    values = wave(2000, 24) + noise(2000)
    changed = np.concatenate([values[:1500], values[1500:] + 100])
    assert np.array_equal(*(watch(v)[1].expected[:1501] for v in (values, changed)), equal_nan=True)


def test_only_an_epochs_end_loads_the_cold_state():
    model, loads = watch(noise(1000))[0], []
    cold = model.cold_bytes()
    restored = SensorModel.restore("s", TICKS, QUIET, model.hot_bytes(), lambda: loads.append(1) or cold)
    restored.update(noise(23))
    assert not loads and not restored.cold_changed
    restored.update(noise(1))
    assert loads and restored.cold_changed


@pytest.mark.parametrize("period", [7, 24, 37.3, 288, 700])
def test_periods_are_found_in_red_noise(period):
    history = wave(4096, period, 30) + noise(4096).cumsum() * 0.3 + noise(4096, seed=1)
    assert find_periods(history.astype(np.float32), [])[0] == pytest.approx(period, rel=0.02)


def test_noise_has_no_period():
    histories = [noise(2048, seed=seed) for seed in range(10)] + [
        noise(2048, seed=s).cumsum() for s in range(10)
    ]
    assert {find_periods(history.astype(np.float32), []) for history in histories} == {(0, 0)}


def _office(weeks):
    hours = np.arange(168 * weeks)
    open_ = (hours % 24 >= 8) & (hours % 24 < 18) & ((hours // 24 + 3) % 7 < 5)
    return 100 + 300 * open_ + 5 * noise(len(hours))


def test_an_alert_says_what_was_seen_what_was_expected_and_why():
    values, tuesday = _office(12), 168 * 11 + 5 * 24 + 9
    values[tuesday] = 900
    model, _, alerts = watch(values, clock=HOURLY)
    assert model.periods == [24, 168]
    alert = alerts[-1]
    assert (alert.value, alert.expected) == (900, pytest.approx(400, abs=15))
    assert alert.message.startswith(
        f"s read 900 where {alert.expected:.0f} was expected (the usual Tuesday 9:00"
    )
    assert alert.message.endswith("for 1 hour.")


def test_a_mild_departure_that_lasts_is_one_burst():
    values = noise(4000)
    values[3000:3030] += 2.5
    (alert,) = alerts_of(values, Rules(false_alarm_rate=1e-5))
    assert alert.kind == "burst" and abs(alert.start - 3000) < 6 and "ran high" in alert.message


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda part: part * 0.2, "steadier"), (lambda part: np.sign(part) * 2.6, "noisier")],
)
def test_a_change_of_variance_alerts(change, words):
    values = noise(4000)
    values[3000:3300] = change(values[3000:3300])
    if words == "noisier":
        values[3000:3300] = np.abs(values[3000:3300]) * (-1) ** np.arange(300)
    assert any(alert.kind == "variance" and words in alert.message for alert in alerts_of(values))


def test_an_open_alert_keeps_its_id_when_it_ends():
    model, _, (raised,) = watch([*noise(1000), *[np.nan] * 100])
    _, (ended,) = model.update(noise(5))
    assert (raised.id, raised.end) == (ended.id, None)
    assert (ended.kind, ended.start, ended.end) == ("silence", 1000, 1099)


def test_retiring_ends_what_is_open():
    model = watch([*noise(1000), *[np.nan] * 100])[0]
    assert [alert.end for alert in model.retire()] == [1099]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [2000, 2600, 3200]),
        ({"direction": "up"}, [2000, 3200]),
        ({"direction": "down"}, [2600]),
        ({"smallest_change": 30}, [3200]),
        ({"muted": ((1990, 2010), (3200, 3200))}, [2600]),
    ],
)
def test_rules_leave_out_what_does_not_matter(changes, expected):
    values = noise(3500)
    values[[2000, 2600, 3200]] = 12, -25, 80
    assert [alert.detected for alert in alerts_of(values, replace(QUIET, **changes))] == expected


def test_fills_keep_to_the_bounds_and_counts_are_never_negative():
    values = np.random.default_rng(0).poisson(np.maximum(wave(3000, 24), 0.1)).astype(float)
    values[2500:2600] = np.nan
    _, lower, upper = band(watch(values)[1], Rules(maximum=8))
    assert (np.nanmin(lower), np.nanmax(upper)) == (0, 8)


@pytest.mark.parametrize("wild", [1e308, -1e308, 5e-324])
def test_extreme_readings_leave_the_state_finite(wild):
    values = noise(3000)
    values[[0, 900, 901, 1500]] = wild
    _, track, _ = watch(values)
    assert np.isfinite(track.expected[1:]).all() and np.isfinite(track.width).all()
    assert np.isfinite(track.score).all()
    assert rms(track.expected[2500:] - values[2500:]) < 1.5


def test_a_spike_a_fifth_above_a_ceiling_alerts():
    values = 50 * (np.random.default_rng(0).random(4000) < 0.03) + 0.2 * noise(4000)
    values[3500] = 60
    assert [alert.detected for alert in alerts_of(values, Rules()) if alert.detected > 2000] == [3500]


def test_the_first_reading_after_zeros_has_a_score_that_can_be_ranked():
    (alert,) = alerts_of([0.0] * 1000 + [9.3])
    assert 1 < alert.score < 100


def test_a_chance_period_among_spikes_wipes_no_threshold():
    rng, late = np.random.default_rng(0), 0
    for _ in range(20):
        values = (rng.random(20_000) < 0.01) * rng.exponential(10, 20_000) + 0.1 * rng.random(20_000)
        late += sum(alert.detected > 3000 for alert in alerts_of(values, Rules()))
    assert late / (20 * 17_000) < 2e-4


@pytest.mark.parametrize("seed", range(12))
def test_a_settled_day_outlasts_a_search_that_ends_in_gaps(seed):
    values = 20 + wave(4100, 288, 3) + 0.1 * noise(4100, seed=seed)
    values[4033:][np.arange(67) % 24 < 23] = np.nan
    assert watch(values, clock=Clock(Calendar.UNIFORM, 300 * SECOND))[0].periods[0] == 288


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("hours", [(4, 12, 20), (0, 1, 2, 3, 4)])
@pytest.mark.parametrize("since", [0, 100])
def test_hours_that_are_always_missing_keep_up_with_a_wandering_level(seed, hours, since):
    walk, ticks = np.cumsum(noise(1800, seed=seed)), np.arange(1800)
    missing = np.isin(ticks % 24, hours) & (ticks >= since)
    last = walk[np.maximum.accumulate(np.where(missing, 0, ticks))]
    expected = watch(np.where(missing, np.nan, walk), clock=HOURLY)[1].expected
    late = missing & (ticks > 500)
    assert rms((expected - walk)[late]) < 1.15 * rms((last - walk)[late])
