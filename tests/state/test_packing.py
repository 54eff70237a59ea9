import numpy as np
import pytest

from state.errors import WavecrestError
from state.storage.packing import pack, parts_by_name, unpack


def odd_arrays(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["u1", "<i2", "<f4", "<f8", "<i8"], rng.integers(0, 6))
    shapes = [rng.integers(0, 9, rng.integers(1, 4)) for _ in kinds]
    return {
        f"a{place}": np.frombuffer(rng.bytes(np.dtype(kind).itemsize * shape.prod()), kind).reshape(shape).T
        for place, (kind, shape) in enumerate(zip(kinds, shapes, strict=True))
    }


@pytest.mark.parametrize("squeeze", [False, True])
def test_arrays_of_any_bits_come_back_as_they_were(squeeze):
    for arrays in map(odd_arrays, range(100)):
        back = unpack(pack(arrays, squeeze))
        assert [(name, a.dtype, a.shape, a.tobytes()) for name, a in back.items()] == [
            (name, a.dtype, a.shape, a.tobytes()) for name, a in arrays.items()
        ]


def test_the_parts_of_a_name_join_whatever_their_types():
    arrays = [np.arange(3.0), np.zeros(0), np.ones(2, "<f4"), np.arange(4.0)[::2]]
    parts = parts_by_name(pack({"flag": np.array([True]), "values": array}) for array in arrays)
    assert parts["values"].lengths() == [3, 0, 2, 2]
    np.testing.assert_array_equal(parts["values"].joined(), np.concatenate(arrays))


def test_squeezed_arrays_that_are_cut_short_are_called_damaged():
    data = pack({"values": np.arange(100.0)}, squeeze=True)
    for length in range(len(data)):
        with pytest.raises(WavecrestError, match="damaged"):
            unpack(data[:length])
