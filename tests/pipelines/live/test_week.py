"""A week in which sensors come and go."""

import gc
import tracemalloc
from functools import lru_cache

import numpy as np
import pytest

from pipelines.settings import load_settings
from state.clock import SECOND
from tests.pipelines.live import outputs
from tests.pipelines.live.chain import Chain
from transforms.formats.readings import Readings, Rejected
from transforms.sinks import outbox
from wavecrest.report.contents import gather

MIDNIGHT, STEP = 1_700_006_400, 120  # seconds
TICKS, BATCHES = 60, 12  # of a batch, which is two hours; of a day
LIFE = 6  # batches for which a sensor reports. Each batch brings a new one
CACHE = type(lru_cache(abs))


def batch(number, offset):
    """Each sensor has a spike and a gap in its life, and each batch has an unusable record."""
    born = np.arange(max(number - LIFE + 1, 0), number + 1)
    ticks = number * TICKS + np.arange(TICKS)
    values = np.sin(ticks * 2 * np.pi / 30) + np.random.default_rng(number).uniform(0, 1, (len(born), TICKS))
    values[0, 10] += 50
    values[0, 30:33] = np.nan
    names, codes = [f"pod-{name:03}" for name in born], np.arange(len(born), dtype=np.int32).repeat(TICKS)
    times = np.tile((MIDNIGHT + STEP * ticks) * SECOND, len(born))
    places = offset + np.arange(values.size)
    found = Readings(names, codes[None], times[None], values.reshape(1, -1), places[None], "topic/0")
    found.rejected = [Rejected("topic/0", offset, "not JSON", "{")]
    return found


def memory():
    """The bytes in use, less those of caches with a fixed size, which take more than a week to fill."""
    for found in gc.get_objects():
        if type(found) is CACHE and found.cache_parameters()["maxsize"]:
            found.cache_clear()
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


@pytest.mark.slow
def test_memory_state_and_files_level_off(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MEMORY", 10)  # which a week of so few sensors would not fill
    live = {"keep_for": "1d", "snapshot_every": "12h"}
    chain = Chain(tmp_path, load_settings(overrides={"expire_after": 64, "live": live}))
    days = []
    try:
        for number in range(7 * BATCHES):
            if number == 2 * BATCHES:  # by now all is imported and compiled
                tracemalloc.start()
            chain.take(batch(number, chain.offset), MIDNIGHT + STEP * TICKS * (number + 1))
            if (number + 1) % BATCHES == 0:
                state, files = chain.state(), [path for path in tmp_path.rglob("*") if path.is_file()]
                days.append({"cells": len(state), "state": sum(map(len, state)), "files": len(files)})
                del state, files
                days[-1]["memory"] = memory()
    finally:
        tracemalloc.stop()
    for measure, last in days[6].items():
        assert last <= 1.15 * max(days[2][measure], days[3][measure]), (measure, days)
    assert chain.listener.counts["expired"] > 5 * BATCHES
    assert outputs.summary(tmp_path)["health"]["well"]
    reported = [sensor["name"] for sensor in gather(str(tmp_path)).facts["sensors"]]
    assert ("pod-030" in reported, "pod-075" in reported) == (False, True)
