"""What every model promises."""

import dataclasses

import numpy as np
import pytest

from state.awsom import Awsom, VarianceWatch
from state.bursts import BurstDetector
from state.dft import OnlineDft
from state.errors import WavecrestError
from state.muscles import Muscles
from state.packing import pack, unpack

TICKS = 900
MODELS = {
    "awsom": Awsom,
    "awsom of another order": lambda: Awsom((2, 0, 1, 1)),
    "variance watch": lambda: VarianceWatch(1, 1),
    "dft": OnlineDft,
    "dft with a window": lambda: OnlineDft(samples=48, window=300),
    "online sums": lambda: BurstDetector({3: 9, 20: 25}),
    "delayed minima": lambda: BurstDetector({2: -4, 40: -9}, aggregate="min", delay=5),
    "batch spreads": lambda: BurstDetector({5: 8, 33: 15}, aggregate="spread", delay=None),
    "full muscles": lambda: Muscles(3, lags=1, window=128),
    "robust selective muscles": lambda: Muscles(3, lags=2, predictors=3, robust=True, window=256),
}


@pytest.fixture(params=MODELS)
def make(request):
    return MODELS[request.param]


@pytest.fixture
def readings(make):
    """A cycle with gaps, an infinity and a loud end."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(TICKS, 3)) * np.where(np.arange(TICKS) < 704, 0.3, 4)[:, None]
    values = 3 * np.sin(np.arange(TICKS) / 5)[:, None] + noise
    values[rng.random(values.shape) < 0.02], values[:3], values[100] = np.nan, np.nan, np.inf
    return values if isinstance(make(), Muscles) else values[:, 0].copy()


def feed(model, blocks):
    """All that the model returned, as rows."""
    rows = []
    for block in blocks:
        said = model.update(block)
        if isinstance(model, Muscles):
            rows += np.hstack(dataclasses.astuple(said)).tolist()
        elif isinstance(model, BurstDetector):
            rows += said.tolist()
        elif said:
            rows += map(dataclasses.astuple, said)
    return sorted(rows) if isinstance(model, BurstDetector) else rows


def stored(model):
    return pack(model.to_arrays())


def test_a_block_equals_one_by_one_and_any_other_cut(make, readings):
    whole, cuts = make(), np.sort(np.random.default_rng(1).integers(0, TICKS, 20))
    said = feed(whole, [readings])
    assert said or isinstance(whole, Awsom | OnlineDft)
    for blocks in (readings.tolist(), np.split(readings, [0, *cuts])):
        model = make()
        np.testing.assert_array_equal(feed(model, blocks), said)
        assert stored(model) == stored(whole)


@pytest.mark.parametrize("cut", [0, 1, 333, 770])
def test_a_restored_model_goes_on_as_the_original(make, readings, cut):
    original = make()
    original.update(readings[:cut])
    copy = type(original).from_arrays(unpack(stored(original)))
    np.testing.assert_array_equal(feed(copy, [readings[cut:]]), feed(original, [readings[cut:]]))
    assert stored(copy) == stored(original)


def test_no_array_is_shared_with_the_caller(make, readings):
    model, given = make(), readings.copy()
    model.update(given)
    np.testing.assert_array_equal(given, readings)
    before, arrays = stored(model), model.to_arrays()
    copy = type(model).from_arrays(arrays)
    for array in (given, *arrays.values()):
        array[...] = 7
    assert stored(model) == stored(copy) == before


def test_read_only_and_strided_arrays_are_taken(make, readings):
    plain, other, view = make(), make(), np.repeat(readings, 2, axis=0)[::2]
    view.flags.writeable = False
    plain.update(readings)
    other.update(view)
    assert stored(other) == stored(plain)


@pytest.mark.parametrize("bad", [["a", "b", "c"], np.zeros((2, 2, 2)), [[1.0], [1.0, 2.0]]])
def test_bad_readings_are_refused_and_change_nothing(make, bad):
    model = make()
    with pytest.raises(WavecrestError, match="readings"):
        model.update(bad)
    assert stored(model) == stored(make())


def test_state_of_the_wrong_shape_is_refused(make, readings):
    model = make()
    model.update(readings)
    arrays = model.to_arrays()
    largest = max(arrays, key=lambda name: arrays[name].size)
    with pytest.raises(WavecrestError, match="damaged"):
        type(model).from_arrays(arrays | {largest: arrays[largest][1:]})
