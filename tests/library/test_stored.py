from unittest.mock import Mock

import numpy as np
import pytest
from apache_beam.transforms.window import GlobalWindow

import wavecrest
from tests.library.stored import HERE, WAVE
from tests.runs import long_batch
from tests.transforms.memory import Steps
from transforms.cells import LocalBag, LocalCell
from transforms.collate import Collator
from transforms.elements import unframe
from transforms.formats.outputs import to_table
from transforms.options import CollateOptions, Sharding, StageOptions
from transforms.stream.chain import steps
from transforms.stream.row_batches import KEY
from transforms.stream.rows import Pace, PaceRows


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


def test_the_row_transforms_pace_is_read(folder):
    assert Pace.decode((folder / "pace.bin").read_bytes()) == Pace(stamp=3, time=7, awaited=5)


def test_the_row_transform_goes_on_with_the_collator_and_batches_of_format_1():
    """One reading is in the collator, and the same other one waits in the state and is on its way."""
    batch, collator = (HERE / "format-1" / "batch.bin").read_bytes(), Collator(CollateOptions())
    collator.add(long_batch([("pump", 6, 2.5)], in_ticks=True))
    cells = {"own": LocalCell(Pace(3, 7).encode()), "dispatch": LocalCell(), "waybills": LocalBag()}
    cells |= {"collator": LocalCell(collator.to_bytes()), "pending": LocalBag([bytes(unframe(batch)[2])])}
    pacer = PaceRows(sharding := Sharding(shards=2), None)
    sent = [*pacer.process((KEY, batch), GlobalWindow(), **cells, end=Mock()), *pacer.on_end(**cells)]
    results = Steps(*steps(sharding, StageOptions(emit_ticks=True)).values()).run(sent)
    ticks = to_table("ticks", [result for result in results if result.kind == "ticks"])
    assert (ticks["time"].to_pylist(), ticks["value"].to_pylist()) == ([6, 7], [2.5, 1.5])
    assert not cells["collator"].read() and not cells["pending"]
