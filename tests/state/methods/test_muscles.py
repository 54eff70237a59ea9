import numpy as np
import pytest

from state.errors import WavecrestError
from state.muscles import Muscles, backcast, stream_map
from state.muscles.fastmap import fastmap
from tests.state.methods import naive, signals
from tests.state.methods.signals import rms


def coefficients(model, target=0):
    return {(r.sensor, r.lag): r.coefficient for r in model.relations(target)}


def currencies(ticks=2000, seed=0):
    """Six related walks. The first is pegged to the second, within a narrow band that wanders."""
    rng = np.random.default_rng(seed)
    walks = (rng.normal(size=(ticks, 6)) + rng.normal(size=(ticks, 1))).cumsum(axis=0)
    walks[:, 0] = walks[:, 1] + rng.normal(0, 0.05, ticks).cumsum()
    return walks


@pytest.mark.parametrize("seed", range(8))
def test_the_equation_equals_weighted_least_squares_on_the_rows_without_a_gap(seed):
    rng = np.random.default_rng(seed)
    lags, forgetting, ticks = int(rng.integers(3)), rng.choice([1, 0.99]), rng.integers(300, 900)
    values = rng.normal(size=(ticks, 3)) @ rng.normal(size=(3, 3)) + 50
    values[rng.random(values.shape) < 0.02] = np.nan
    model = Muscles(3, lags=lags, forgetting=forgetting, window=128)
    model.update(values)
    rows = np.hstack(
        [*(values[lags - lag : ticks - lag] for lag in range(lags + 1)), np.ones((ticks - lags, 1))]
    )
    whole, shares = ~np.isnan(rows).any(axis=1), forgetting ** np.arange(len(rows))[::-1]
    expected = naive.weighted_least_squares(rows[whole, 1:], rows[whole, 0], shares[whole])
    np.testing.assert_allclose(list(coefficients(model).values()), expected[:-1], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("forgetting", "expected"), [(1, [0.5, 0.5]), (0.99, [0, 1])])
def test_switch_ends_at_the_papers_weights(forgetting, expected):
    model = Muscles(3, lags=0, forgetting=forgetting)
    model.update(signals.switch())
    assert list(coefficients(model).values()) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("predictors", [None, 3, 5])
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
def test_a_pegged_walk_is_estimated_ten_times_better_than_by_its_last_value(predictors, offset, scale):
    values, model = offset + scale * currencies(), Muscles(6, predictors=predictors, targets=[0])
    errors = (model.update(values).expected - values)[600:, 0]
    assert rms(errors) < 0.1 * rms(np.diff(values[:, 0]))
    strong = {term: c for term, c in coefficients(model).items() if abs(c) > 0.3}
    assert strong == pytest.approx({(1, 0): 1, (0, 1): 1, (1, 1): -1}, abs=0.1)
    assert next(iter(strong)) == (1, 0)


def test_a_lagged_relation_has_its_correlation_as_its_weight():
    leader, noise, other = np.random.default_rng(0).normal(size=(3, 3000))
    model = Muscles(3, predictors=1)
    model.update(np.column_stack([30 * np.roll(leader, 4) + 40 * noise, leader, other]))
    [relation] = model.relations(0)
    assert (relation.sensor, relation.lag, relation.weight) == (1, 4, pytest.approx(0.6, abs=0.05))


def test_an_expectation_sees_neither_its_own_reading_nor_a_later_one():
    values = currencies(700)
    changed = values.copy()
    changed[650, 0], changed[651:] = 1e3, 0
    first, second = (Muscles(6, predictors=3).update(v).expected[:651, 0] for v in (values, changed))
    np.testing.assert_array_equal(first, second)


def test_selection_is_redone_when_the_error_rises_and_on_schedule():
    rng, ticks = np.random.default_rng(0), np.arange(4096)
    values = rng.normal(size=(4096, 3))
    sudden, slight = values.copy(), values.copy()
    sudden[:, 0] = 0.05 * values[:, 0] + np.where(ticks < 2100, values[:, 1], values[:, 2])
    slight[:, 0] = values[:, 0] + np.where(ticks < 2100, values[:, 1], values[:, 2])

    def predictor(streams, **options):
        model = Muscles(3, predictors=1, window=2048, **options)
        model.update(streams)
        return model.relations(0)[0].sensor

    assert (predictor(sudden[:2100]), predictor(sudden[:2250])) == (1, 2)
    assert (predictor(slight[:4095]), predictor(slight)) == (1, 2)
    assert predictor(sudden, reselect=False) == 1


def test_outliers_are_two_deviations_off():
    values = currencies()
    values[1500, 0] += 1  # less than a usual day's move
    estimates = Muscles(6, predictors=3).update(values)
    assert 600 + np.argmax(estimates.score[600:, 0]) in (1500, 1501)
    assert estimates.outliers(10)[1500, 0]
    assert estimates.outliers()[600:1500, 0].mean() == pytest.approx(0.05, abs=0.025)


def test_gaps_of_several_sensors_at_once_are_filled():
    truth = currencies()
    values = truth.copy()
    values[1500:1524, [0, 3]] = np.nan
    repaired = Muscles(6, predictors=3).update(values).repaired
    assert np.isfinite(repaired).all()
    assert rms((repaired - truth)[1500:1524, 0]) < 0.2 * rms(truth[1500:1524, 0] - truth[1499, 0])


@pytest.mark.parametrize("corrupt", [[0], [0, 1, 2, 3, 4, 5]])
def test_the_robust_fit_withstands_a_tenth_of_gross_outliers(corrupt):
    rng, truth = np.random.default_rng(1), currencies(3000)
    wild = (rng.random(truth.shape) < 0.1) & np.isin(np.arange(6), corrupt)
    values = truth + wild * rng.choice([-1, 1], truth.shape) * rng.uniform(50, 500, truth.shape)
    plain, robust = (Muscles(6, predictors=3, robust=r).update(values) for r in (False, True))
    assert np.median(np.abs(robust.expected - truth)[600:, 0]) < 0.1
    assert np.median(np.abs(plain.expected - truth)[600:, 0]) > 1
    assert np.mean(np.abs(robust.repaired - truth)[600:][wild[600:]] < 10) > 0.999


def test_the_robust_fit_follows_a_lasting_shift():
    values = currencies()
    values[1000:, 0] += 200
    estimates = Muscles(6, predictors=3, robust=True).update(values)
    np.testing.assert_array_equal(estimates.repaired[1010:, 0], values[1010:, 0])
    assert rms((estimates.expected - values)[1100:, 0]) < 0.2


def test_the_robust_fit_follows_a_lasting_rise_in_noise():
    values = (
        np.random.default_rng(0).normal(size=(3000, 2)) * np.where(np.arange(3000) < 1000, 1, 100)[:, None]
    )
    repaired = Muscles(2, predictors=3, robust=True).update(values).repaired
    assert np.mean(repaired[1600:] == values[1600:]) > 0.99


def test_a_long_flat_stretch_does_not_wind_the_equations_up():
    signal = currencies(600)[:, :2]
    values = np.vstack([np.tile(signal[0], (50_000, 1)), signal])
    expected = Muscles(2, lags=1, forgetting=0.99).update(values).expected
    assert rms((expected - values)[-300:, 0]) < 0.1


def test_back_casting_beats_forward_filling():
    truth = currencies()
    values, gaps = truth.copy(), np.arange(0, 1500, 17)
    values[gaps, 0] = values[-1, 1] = np.nan
    filled = backcast(values, predictors=3)
    assert np.isfinite(filled).all()
    assert rms((filled - truth)[gaps, 0]) < 0.1 * rms(truth[gaps[1:], 0] - truth[gaps[1:] - 1, 0])


def test_fastmap_keeps_the_distances_of_a_plane():
    plane = np.random.default_rng(0).normal(size=(30, 2))
    squares = ((plane[:, None] - plane) ** 2).sum(axis=2)
    points = fastmap(squares.__getitem__, 30, 3)
    np.testing.assert_allclose(((points[:, None] - points) ** 2).sum(axis=2), squares, atol=1e-9)


def test_pegged_streams_are_neighbours_on_the_map():
    changes = np.column_stack([np.diff(currencies(), axis=0), np.full(1999, np.nan), np.ones(1999)])
    changes[::9, 0] = np.nan
    points = stream_map(changes, lags=1, dimensions=4)
    assert points.shape == (16, 4)
    assert np.argsort(np.linalg.norm(points - points[0], axis=1))[1] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Muscles(2, forgetting=0), "above 0"),
        (lambda: Muscles(2, targets=[2]), "from 0 to 1"),
        (lambda: Muscles(500), "give `predictors`"),
        (lambda: Muscles(2).update(np.zeros((5, 3))), "give 2"),
        (lambda: Muscles(2, targets=[0]).relations(1), "one of the targets"),
        (lambda: stream_map(np.zeros((3, 2)), lags=5), "at least 7"),
    ],
)
def test_bad_arguments_are_refused_with_a_mend(call, message):
    with pytest.raises(WavecrestError, match=message):
        call()
