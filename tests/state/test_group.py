import numpy as np
import pytest

from state.alerts.rules import Rules
from tests.state.running import HOURLY, TICKS, family, noise, relate, rms, watch, wave


def _hidden(values, *places):
    seen = values.copy()
    for place in places:
        seen[place] = np.nan
    return seen


def test_several_sensors_are_filled_at_once_from_the_rest():
    values, gap = family(6, 3000), (slice(0, 3), slice(2500, 2600))
    run = relate(_hidden(values, gap))
    assert rms(run.expected[gap] - values[gap]) < 0.15 * rms(values[gap] - values[:3, 2499:2500])


def test_a_lagged_predictor_is_found_and_used():
    values = noise(5, 3000)
    values[0, 3:] = 2 * values[4, :-3] + 0.1 * values[0, 3:]
    gaps = (0, slice(2000, 3000, 9))
    run = relate(_hidden(values, gaps))
    best = max((r for r in run.relations if r.sensor == "s0" and r.end == 2999), key=lambda r: abs(r.weight))
    assert (best.predictor, best.lag, best.weight) == ("s4", 3, pytest.approx(1, abs=0.1))
    assert rms(run.expected[gaps] - values[gaps]) < 0.4


def test_predictors_are_chosen_anew_when_the_error_rises():
    values = noise(4, 4000)
    values[0] = np.where(np.arange(4000) < 2200, values[1], values[2]) + 0.1 * values[0]
    gaps = (0, slice(3200, 4000, 9))
    assert rms(relate(_hidden(values, gaps)).expected[gaps] - values[gaps]) < 0.4


def test_unrelated_peers_do_no_harm():
    values, gaps = noise(10, 3000).cumsum(axis=1), (slice(None), slice(1000, 3000, 11))
    last = values[:, 999:2999:11]
    assert rms(relate(_hidden(values, gaps)).expected[gaps] - values[gaps]) < 1.03 * rms(last - values[gaps])


def test_a_sensor_that_hardly_ever_moves_is_still_filled():
    values = np.vstack([np.zeros(1000), family(4, 1000)])
    values[0, 101], values[0, 400::13] = 1, np.nan
    assert np.abs(relate(values).expected[0, 400:]).max() < 0.1


def test_a_drift_inside_the_usual_range_is_a_relation_alert():
    values = family(6, 4000)
    values[2, 3000:3150] += np.linspace(0, 6, 150)
    run = relate(values, Rules(false_alarm_rate=1e-5))
    (alert,) = (alert for alert in run.alerts if alert.detected >= 3000)
    assert (alert.sensor, alert.kind) == ("s2", "relation") and "its peers" in alert.message
    assert (run.incidents[-1].cause, run.incidents[-1].nature) == ("s2", "sensor")


@pytest.mark.parametrize("fault", ["spike", "offset", "freeze"])
def test_a_broken_sensor_does_not_spread_into_its_peers_fills(fault):
    values, gap = family(5, 3200), (0, slice(3000, 3100))
    seen = _hidden(values, gap)
    if fault == "spike":
        seen[1, 3020] += 1000
    else:
        seen[1, 2970:] = seen[1, 2970:] + 100 if fault == "offset" else seen[1, 2970]
    run = relate(seen, Rules())
    assert rms(run.expected[gap] - values[gap]) < 0.2 * rms(values[gap] - values[0, 2999])


def test_an_event_that_peers_share_is_one_incident_led_by_the_first():
    values = family(5, 3300)
    values[:, 3002:3010] += 100
    values[3, 3000:3002] += 100
    (incident,) = relate(values).incidents
    assert (incident.nature, incident.cause, len(incident.sensors)) == ("shared", "s3", 5)
    assert incident.end is not None


def test_a_lone_spike_is_an_incident_of_that_sensor():
    values = family(5, 3300)
    values[3, 3000] += 100
    (incident,) = relate(values).incidents
    assert (incident.nature, incident.sensors) == ("sensor", ["s3"])
    assert "peers did not follow" in incident.message


def test_health_peaks_when_many_sensors_are_odd_at_once():
    values = noise(20, 3000)
    values[:12, 2500:2510] += 5
    values[0, 2000] += 100
    assert 2500 <= relate(values).health[100:].argmax() + 100 < 2512


@pytest.mark.parametrize("seed", range(3))
def test_cuts_and_restores_change_nothing(seed):
    rng = np.random.default_rng(seed)
    values = family(5, 2600, seed) + wave(2600, 24)
    values[rng.random(values.shape) < 0.05] = np.nan
    values[1, 1500:1600], values[2, 2000], values[3, 2200:2300] = np.nan, 500, 50
    whole = relate(values, Rules())
    cut = relate(values, Rules(), np.unique([1, 63, 64, 65, 2000, 2001, *rng.integers(1, 2600, 25)]))
    for field in ("expected", "width", "score", "health"):
        assert np.array_equal(getattr(whole, field), getattr(cut, field), equal_nan=True)
    assert (whole.alerts, whole.incidents, whole.relations) == (cut.alerts, cut.incidents, cut.relations)
    assert whole.state == cut.state and len(whole.alerts) >= 3


def _degenerate(rng, length):
    """Stretches of flat, missing, sparse, rising and noisy readings, of any size."""
    kinds = (
        lambda n: np.zeros(n),
        lambda n: np.full(n, np.nan),
        lambda n: rng.random(n) < 0.01,
        lambda n: np.arange(n),
        lambda n: np.arange(n) % 24,
        lambda n: np.where(rng.random(n) < 0.9, np.nan, 1),
        lambda n: rng.normal(size=n) * 10.0 ** rng.integers(-12, 12),
    )
    return np.concatenate([kinds[rng.integers(len(kinds))](rng.integers(50, 700)) for _ in range(30)])[
        :length
    ]


@pytest.mark.parametrize("clock", [TICKS, HOURLY], ids=["ticks", "hourly"])
@pytest.mark.parametrize("seed", range(6))
def test_degenerate_streams_never_give_nan(seed, clock):
    rng = np.random.default_rng(seed)
    values = np.array([_degenerate(rng, 1500) for _ in range(24)])
    values[0], values[0, [128, 380]], values[:, 0] = 0, 1, 0
    run = relate(values, Rules(), clock=clock)
    for output in (run.expected[:, 1:], run.width, run.score, run.health, [r.weight for r in run.relations]):
        assert np.isfinite(output).all()


def test_a_balance_of_more_parts_than_it_has_predictors_is_filled_from_them_all():
    parts = np.cumsum(noise(12, 1500), axis=1) * 0.1 + noise(12, 1500, seed=1)
    values, gaps = np.vstack([parts, parts[:6].sum(axis=0) - parts[6:].sum(axis=0)]), np.arange(1000, 1500, 9)
    seen = values.copy()
    seen[-1, gaps] = np.nan
    errors = relate(seen).expected[-1] - values[-1]
    assert rms(errors[gaps]) < 0.4 * rms(errors[gaps + 4])


def test_a_sensor_that_has_left_its_peers_is_filled_from_its_own_readings():
    values, gaps = family(6, 1800), np.arange(1540, 1800, 7)
    values[0, 1500:] = values[0, 1499] + 0.05 * np.cumsum(noise(300, seed=3))
    seen = values.copy()
    seen[0, gaps] = np.nan
    related = relate(seen)
    assert any(alert.kind == "relation" and alert.sensor == "s0" for alert in related.alerts)
    assert rms((related.expected - values)[0, gaps]) < 1.2 * rms(
        (watch(seen[0])[1].expected - values[0])[gaps]
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_cycle_is_still_filled_well_when_its_readings_become_rare(seed):
    truth, rare = wave(3200, 96, 3), np.arange(3000, 3200)
    seen = truth + 0.1 * noise(3200, seed=seed)
    seen[rare[rare % 24 > 0]] = np.nan
    assert rms((relate(seen[None]).expected[0] - truth)[rare]) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_peer_that_has_all_but_stood_still_earns_no_huge_weight(seed):
    values, ticks = noise(3, 2400, seed=seed), np.arange(2400)
    values[1] = np.cumsum(np.where((ticks > 500) & (ticks < 2100), 1e-4 * values[0], values[1]))
    values[0, 2100::5] = np.nan
    assert np.abs(relate(values).expected[0, 2100:]).max() < 4.5


@pytest.mark.parametrize("late", [-2, 0, 1, 2])
def test_a_gap_just_as_an_offset_is_accepted_is_filled_at_the_new_level(late):
    values = family(6, 3000)
    values[0, 1500:] += 60
    (accepted,) = relate(values).alerts
    assert accepted.outcome == "accepted"
    gap = (0, slice(accepted.end + late, accepted.end + late + 4))
    assert np.abs(relate(_hidden(values, gap)).expected - values)[0, 2400:2600].max() < 15


def _near_twins(seed):
    """Six sensors made of three signals, and so alike that their weights on each other are large."""
    a, b, c = 0.1 * noise(3, 3000, seed=seed).cumsum(axis=1) + noise(3, 3000, seed=seed + 9)
    twins = np.array([a, a + 0.1 * b, b, a + 0.1 * b + 0.1 * c, c, a - 0.1 * c])
    return twins + 0.003 * noise(6, 3000, seed=seed + 20)


@pytest.mark.parametrize("seed", range(4))
def test_fills_that_are_made_from_each_other_stay_near_the_readings(seed):
    values = _near_twins(seed)
    seen = _hidden(values, (slice(0, 5), slice(2000, 2400)))
    whole, cut = relate(seen, Rules()), relate(seen, Rules(), cuts=range(1990, 2420, 7))
    assert np.abs(whole.expected - values)[:, 2000:].max() < np.ptp(values)
    np.testing.assert_array_equal(whole.expected, cut.expected)


@pytest.mark.parametrize("seed", range(4))
def test_members_that_leave_together_do_not_drive_each_other_away(seed):
    values, rng = _near_twins(seed), np.random.default_rng(seed)
    values[:5, 2000:] += 5 * rng.normal(size=(5, 1))
    seen = values.copy()
    seen[:, 2000:][rng.random((6, 1000)) < 0.05] = np.nan
    assert np.abs(relate(seen, Rules()).expected - values)[:, 2000:].max() < 10 * np.ptp(values)


@pytest.mark.parametrize("seed", range(3))
def test_a_reading_is_not_expected_far_outside_its_range_while_its_peers_are_inside_theirs(seed):
    values = np.array([[1], [0.01], [0.01]]) * noise(2400, seed=seed) + 1e-3 * noise(3, 2400, seed=seed + 9)
    values[1:, 100:104] += 5
    values[1:, 2300] += 4
    assert abs(relate(values).expected[0, 2300]) < np.ptp(values[0])


@pytest.mark.parametrize("lag", [0, 2])
def test_a_fill_follows_its_peers_far_beyond_all_earlier_readings(lag):
    values, gap = family(6, 2800), (0, slice(2500, 2700))
    values[:, 2500:] += np.ptp(values, axis=1, keepdims=True) * np.linspace(0, 3, 300)
    values[0] = np.roll(values[0], lag)
    seen = _hidden(values, gap)
    whole, cut = relate(seen), relate(seen, cuts=range(2600, 2700, 3))
    assert rms(whole.expected[gap] - values[gap]) < 0.25 * rms(values[gap] - values[0, 2499])
    np.testing.assert_array_equal(whole.expected, cut.expected)
