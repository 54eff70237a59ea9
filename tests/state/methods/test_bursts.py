import numpy as np
import pytest

from state.bursts import (
    BurstDetector,
    detector,
    find_bursts,
    find_event_bursts,
    find_grid_bursts,
    plane,
    train_thresholds,
)
from state.bursts.cells import AGGREGATES
from state.errors import WavecrestError
from tests.state.methods import naive

NOTES_THRESHOLDS = {1: 15, 2: 25, 3: 35, 4: 45}
each_aggregate = pytest.mark.parametrize("aggregate", AGGREGATES)


def readings(rng, shape):
    """Integers, tenths, sparse counts or wildly scaled numbers, with gaps."""
    values = [
        rng.integers(-9, 10, shape).astype(float),
        rng.integers(-2, 9, shape) / 10,
        rng.poisson(0.1, shape).astype(float),
        rng.normal(size=shape) * 10.0 ** rng.integers(-9, 18, shape),
    ][rng.integers(4)]
    values[rng.random(shape) < rng.choice([0, 0.1, 0.8])] = rng.choice([np.nan, np.inf])
    return values


def attained(rng, values, shape, aggregate):
    """A threshold that some window meets exactly, and that few pass."""
    corners = rng.integers(0, np.maximum(1, np.subtract(values.shape, shape) + 1), (8, 2))
    parts = (values[r : r + shape[0], c : c + shape[1]].tolist() for r, c in corners)
    seen = [value for part in parts if (value := naive.aggregate_of(part, aggregate)) is not None]
    return (min if aggregate == "min" else max)(seen, default=0)


def stream_case(seed, aggregate):
    rng = np.random.default_rng(seed)
    values = readings(rng, rng.integers(1, 260))
    sizes = rng.integers(rng.choice([1, 1, 9, 33]), rng.choice([34, 100]), rng.integers(1, 6)).tolist()
    thresholds = {size: attained(rng, values[None], (1, size), aggregate) for size in sizes}
    return rng, values, thresholds, naive.bursts(values[:, None].tolist(), thresholds, aggregate)


@each_aggregate
def test_the_tree_equals_brute_force_for_every_algorithm(aggregate, monkeypatch):
    monkeypatch.setattr(detector, "STRETCH", 1)
    total = 0
    for seed in range(30):
        rng, values, thresholds, expected = stream_case(seed, aggregate)
        total += len(expected)
        assert find_bursts(values, thresholds, aggregate=aggregate, maximal=False).tolist() == expected
        assert find_bursts(values, thresholds, aggregate=aggregate).tolist() == naive.maximal(expected)
        for delay in (0, 5, None):
            model = BurstDetector(thresholds, aggregate=aggregate, delay=delay)
            blocks = np.split(values, np.sort(rng.integers(0, len(values), 12)))
            found = [*map(model.update, blocks), model.flush(), model.flush()]
            assert sorted(np.concatenate(found).tolist()) == sorted(expected)
    assert total > 500


@pytest.mark.parametrize("delay", [0, 3, 6, None])
def test_bursts_are_reported_within_the_delay(delay):
    model, waits = BurstDetector({3: 3, 20: 20}, delay=delay), {3: set(), 20: set()}
    for tick in range(100):
        for start, length, _ in model.update(1).tolist():
            waits[length].add(tick - (start + length - 1))
    longest = {0: (0, 0), 3: (3, 3), 6: (3, 3), None: (3, 31)}[delay]
    assert (max(waits[3]), max(waits[20])) == longest


@each_aggregate
def test_events_are_tallied_by_tick(aggregate):
    rng = np.random.default_rng(0)
    ticks, values = np.append(rng.integers(-20, 60, 200), [-20, 59]), rng.integers(-9, 10, 202).astype(float)
    by_tick = [values[ticks == tick].tolist() for tick in range(-20, 60)]
    thresholds = {1: -8, 6: -9} if aggregate == "min" else {1: 5, 6: 9}
    expected = [(start - 20, *rest) for start, *rest in naive.bursts(by_tick, thresholds, aggregate)]
    assert expected
    assert (
        find_bursts(values, thresholds, aggregate=aggregate, ticks=ticks, maximal=False).tolist() == expected
    )


def test_more_bursts_than_the_first_buffer_holds():
    assert len(find_bursts(np.ones(50_000), {1: 1, 2: 2}, maximal=False)) == 99_999


@each_aggregate
def test_the_plane_equals_brute_force(aggregate, monkeypatch):
    monkeypatch.setattr(plane, "BATCH", 256)
    total = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        grid = readings(rng, tuple(rng.integers(1, 19, 2)))
        shapes = map(tuple, rng.integers(1, rng.choice([4, 11]), (4, 2)).tolist())
        thresholds = {shape: attained(rng, grid, shape, aggregate) for shape in shapes}
        expected = naive.grid_bursts(grid, thresholds, aggregate)
        total += len(expected)
        assert find_grid_bursts(grid, thresholds, aggregate=aggregate, maximal=False).tolist() == expected
        assert find_grid_bursts(grid, thresholds, aggregate=aggregate).tolist() == naive.maximal(expected)
    assert total > 200


def test_the_notes_series():
    series = [1, 3, 5, 11, 12, 13, 0, 1]
    assert find_bursts(series, NOTES_THRESHOLDS, maximal=False).tolist() == [(3, 3, 36), (4, 2, 25)]
    assert find_bursts(series, NOTES_THRESHOLDS).tolist() == [(3, 3, 36)]


def test_the_notes_counts():
    counts = [int(digit, 16) for digit in "1010010a1010a037820a0a11a0101100"]
    ticks = np.repeat(np.arange(32), counts)
    found = find_bursts(np.zeros(80), {1: 10, 10: 50}, aggregate="count", ticks=ticks, maximal=False)
    assert found.tolist() == [(7, 1, 10), (12, 10, 50), (12, 1, 10), (19, 1, 10), (21, 1, 10), (24, 1, 10)]


def test_the_notes_grid():
    grid = [[0, 5, 3, 1], [1, 11, 12, 13], [16, 12, 11, 2], [1, 0, 2, 17]]
    expected = [(1, 1, 1, 3, 36), (1, 1, 2, 2, 46), (2, 0, 1, 3, 39), (3, 3, 1, 1, 17)]
    assert find_grid_bursts(grid, NOTES_THRESHOLDS).tolist() == expected


def test_a_swarm_is_found_among_scattered_events():
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.uniform(-50, 50, (2, 2000)), rng.uniform(0, 2, (2, 60)) + np.array([[-7], [12]])])
    [found] = find_event_bursts([*x, np.nan], [*y, 0], {(1, 1): 40, (2, 2): 55}, cell=1).tolist()
    assert found == (-7, 12, 2, 2, np.sum((x >= -7) & (x < -5) & (y >= 12) & (y < 14)))


def test_events_on_a_cell_edge_or_in_a_map_smaller_than_the_window():
    [found] = find_event_bursts([0.3, 0.3], [0.7, 0.7], {(3, 3): 2}, cell=0.1).tolist()
    assert found == pytest.approx((0.3, 0.7, 0.3, 0.3, 2))


@each_aggregate
@pytest.mark.parametrize("shape", [(4,), (5,), (2, 3)])
def test_trained_thresholds_lie_beyond_the_windows_mean(aggregate, shape):
    rng = np.random.default_rng(0)
    values = rng.normal(5, 1, (30,) * len(shape))
    values[rng.random(values.shape) < 0.1] = np.nan
    windows = np.lib.stride_tricks.sliding_window_view(values, shape).reshape(-1, 1, np.prod(shape))
    seen, size = [naive.aggregate_of(w, aggregate) for w in windows], shape if len(shape) > 1 else shape[0]
    expected = np.mean(seen) + (-3 if aggregate == "min" else 3) * np.std(seen)
    assert train_thresholds(values, [size], aggregate=aggregate, deviations=3) == {
        size: pytest.approx(expected)
    }


@each_aggregate
@pytest.mark.parametrize("level", [0, 0.1, -7])
def test_a_constant_never_bursts_over_its_own_thresholds(aggregate, level):
    values = np.full(500, level)
    assert not len(
        find_bursts(values, train_thresholds(values, [1, 30], aggregate=aggregate), aggregate=aggregate)
    )


def test_a_quantile_keeps_sparse_counts_quiet_where_deviations_do_not():
    counts = np.random.default_rng(0).poisson(0.01, 20_000)
    assert len(find_bursts(counts, train_thresholds(counts, [1]))) == np.count_nonzero(counts)
    assert len(find_bursts(counts, train_thresholds(counts, [1], quantile=0.999))) == np.sum(counts > 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: find_bursts([1], {}), "give one a size"),
        (lambda: find_bursts([1], {0: 1}), "1 or more"),
        (lambda: find_bursts([1], {1: np.nan}), "finite"),
        (lambda: find_bursts([1], {1: 1}, aggregate="mean"), "one of sum"),
        (lambda: find_bursts([1, 1], {1: 1}, ticks=[0, 2**62]), "longer step"),
        (lambda: find_bursts([1, 1], {1: 1}, ticks=[0.5, 1]), "integers"),
        (lambda: BurstDetector({2**40: 1}), "at most"),
        (lambda: find_event_bursts([1], [1], {1: 1}, cell=0), "above 0"),
        (lambda: find_event_bursts([1], [1, 2], {1: 1}, cell=1), "one each"),
        (lambda: train_thresholds([1, 2], [3]), "train on more"),
    ],
)
def test_bad_arguments_are_refused_with_a_mend(call, message):
    with pytest.raises(WavecrestError, match=message):
        call()
