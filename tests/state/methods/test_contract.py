"""What every model promises."""

import dataclasses

import numpy as np
import pytest

from state.awsom import Awsom
from state.bursts import BurstDetector
from state.dft import OnlineDft
from state.errors import WavecrestError
from state.muscles import Muscles
from state.storage.packing import pack, unpack
from tests.state.methods.models import FIXTURES, MODELS, SAVED_AT, TICKS, readings_for


@pytest.fixture(params=MODELS)
def make(request):
    return MODELS[request.param]


@pytest.fixture
def readings(make):
    return readings_for(make)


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
    largest = max(sorted(arrays.keys() - {"shape"}), key=lambda name: arrays[name].size)
    with pytest.raises(WavecrestError, match="damaged"):
        type(model).from_arrays(arrays | {largest: arrays[largest][1:]})


def test_a_newer_format_and_arrays_of_no_model_are_refused(make):
    model = make()
    arrays = model.to_arrays()
    arrays["shape"][0] += 1
    with pytest.raises(WavecrestError, match="upgrade"):
        type(model).from_arrays(arrays)
    with pytest.raises(WavecrestError, match="damaged"):
        type(model).from_arrays({})


@pytest.mark.parametrize("name", MODELS)
def test_arrays_saved_in_the_first_format_still_load(name):
    fresh, readings = MODELS[name](), readings_for(MODELS[name])
    with np.load(FIXTURES / "models-1.npz") as saved:
        arrays = {key.partition("/")[2]: saved[key] for key in saved if key.startswith(f"{name}/")}
    old = type(fresh).from_arrays(arrays)
    fresh.update(readings[:SAVED_AT])
    ours, theirs = (feed(model, [readings[SAVED_AT:]]) or model.forecast(20) for model in (old, fresh))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)
