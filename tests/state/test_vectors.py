"""Compiled operations on quads against NumPy's, and the instructions that they come to."""

import platform
import re

import numba
import numpy as np
import pytest

from state.group.quads import SENSORS, TICK
from state.group.showing import remember
from state.vectors import (
    QUAD,
    abreast,
    any_of,
    clipped,
    gather,
    has_any,
    is_nan,
    larger,
    single,
    smaller,
    where,
)

RECORD = np.dtype(
    [("flags", "u1", QUAD), ("one", "f8", QUAD), ("other", "f4", QUAD), ("out", "f8", (12, QUAD))], align=True
)


@numba.njit
def _operate(records, numbers, offsets):
    for index in range(len(records)):
        own = abreast(records[index])
        one, other, out = own["one"], own["other"], own["out"]
        out[0], out[1] = (one + other) * 3 - 1 / other, -abs(one) / other
        out[2], out[3], out[4] = larger(one, other), smaller(one, other), clipped(one, 0.5)
        out[5], out[6] = (one < other) | ~(one >= 0), (one != other) & has_any(own["flags"], 6)
        out[7], out[8] = where(is_nan(one), 7, other), any_of(one > 1)
        out[9], out[10], out[11] = single(one), gather(numbers, index, offsets), one + (other <= 0)
        own["other"], own["flags"] = one, own["flags"] + 1


@pytest.mark.parametrize("seed", range(3))
def test_a_quad_gives_what_numpy_gives_to_the_bit(seed):
    rng, records = np.random.default_rng(seed), np.zeros(200, RECORD)
    pool = np.append(rng.normal(size=20), [np.nan, np.inf, -np.inf, 0.0, 1.0])
    records["one"], records["other"] = rng.choice(pool, (2, 200, QUAD))
    records["flags"] = rng.integers(0, 255, (200, QUAD))
    one, other, flags = (records[name].astype(float) for name in ("one", "other", "flags"))
    numbers, offsets = rng.normal(size=300).astype(np.float32), rng.integers(0, 100, QUAD, np.int32)
    _operate(records, numbers, offsets)
    with np.errstate(all="ignore"):
        expected = [
            (one + other) * 3 - 1 / other,
            -abs(one) / other,
            np.vectorize(max)(one, other),
            np.vectorize(min)(one, other),
            np.clip(one, -0.5, 0.5),
            (one < other) | ~(one >= 0),
            (one != other) & (flags.astype(int) & 6 != 0),
            np.where(np.isnan(one), 7, other),
            np.repeat((one > 1).any(axis=1, keepdims=True), QUAD, axis=1),
            one.astype(np.float32),
            numbers[np.arange(200)[:, None] + offsets],
            one + (other <= 0),
        ]
    np.testing.assert_array_equal(records["out"], np.stack(expected, axis=1))
    np.testing.assert_array_equal(records["other"], one.astype(np.float32))
    np.testing.assert_array_equal(records["flags"], flags + 1)


def test_the_assembly_of_a_groups_tick_works_on_several_sensors_at_once():
    close = numba.njit(lambda quads, ticks: remember(abreast(quads[0]), abreast(ticks[0])))
    close(np.zeros(1, SENSORS), np.zeros(1, TICK))
    assembly = close.inspect_asm(close.signatures[0])
    on_arm = platform.machine().lower() in ("arm64", "aarch64")
    patterns = (r"fmul(\.2d|\s+v)", r"fmul\s+d") if on_arm else ("mulpd", "mulsd")
    packed, scalar = (len(re.findall(pattern, assembly)) for pattern in patterns)
    assert packed >= 10 > scalar
