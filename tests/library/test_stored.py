import numpy as np
import pytest

import wavecrest
from tests.library.stored import HERE, WAVE
from transforms.collate.parts import decode_readings
from transforms.elements import unframe
from transforms.stream.rows import Pace


@pytest.fixture(params=[1, 2])
def folder(request):
    return HERE / f"format-{request.param}"


def test_a_stored_monitor_goes_on_where_it_stopped(folder):
    monitor = wavecrest.Monitor.from_bytes((folder / "monitor.bin").read_bytes())
    verdict = monitor.update([*WAVE[1000:], 900])
    np.testing.assert_allclose(verdict.expected[:-1], np.minimum(WAVE[1000:], 105), atol=1)
    assert (verdict.alerting[-1], verdict.alerts[-1].sensor) == (True, "pump")
    assert 1000 <= verdict.alerts[-1].detected <= 1100


def test_a_stored_monitor_with_a_flipped_bit_is_refused(folder):
    data = bytearray((folder / "monitor.bin").read_bytes())
    data[len(data) // 2] ^= 1
    with pytest.raises(wavecrest.WavecrestError, match="checksum"):
        wavecrest.Monitor.from_bytes(bytes(data))


def test_the_row_transforms_runner_state_is_read(folder):
    assert Pace.decode((folder / "pace.bin").read_bytes()) == Pace(stamp=3, time=7, awaited=5)
    _, header, body = unframe((HERE / "format-1" / "batch.bin").read_bytes())
    readings = decode_readings(bytes(body))
    assert (header, readings.sensors, readings.in_ticks) == ([3_000_000, 7], ["pump"], True)
    assert (readings.times.tolist(), readings.values.tolist()) == ([[7]], [[1.5]])
