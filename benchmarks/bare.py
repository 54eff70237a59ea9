"""The models alone, on arrays in memory: no Beam, no files, no stored state, no start-up."""

import cProfile
import gc
import multiprocessing
import pstats
import sys
import time

import numpy as np
from numba.extending import is_jitted

from pipelines.files.workers import cores
from state.alerts.rules import Rules
from state.clock import SECOND, Calendar, Clock
from state.group import GroupModel, Member
from state.sensor import SensorModel

GROUP = 125
_CLOCK = Clock(Calendar.UNIFORM, 300 * SECOND)
_GROUPS: list[np.ndarray] = []  # forked workers find their input here


def mine_group(values: np.ndarray) -> None:
    members, tracks, alerts = [Member(f"s{row}", _CLOCK, Rules()) for row in range(len(values))], [], []
    for member, row in zip(members, values, strict=True):
        sensor = SensorModel(member.name, _CLOCK, member.rules, 0)
        track, found = sensor.update(row)
        sensor.forecast(24)
        tracks.append(track)
        alerts += found
    group = GroupModel("group", _CLOCK)
    group.enrol(members, [], {})
    group.update(tracks, alerts)


def seconds_on_all_cores(values: np.ndarray) -> float:
    _GROUPS[:] = [values[first : first + GROUP] for first in range(0, len(values), GROUP)]
    mine_group(values[:8])  # loads the kernels
    gc.freeze()  # the command, too, spares the collector what was imported
    with multiprocessing.get_context("fork").Pool(cores()) as pool:
        start = time.perf_counter()
        pool.map(_mine_numbered, range(len(_GROUPS)), chunksize=1)
        return time.perf_counter() - start


def _mine_numbered(number: int) -> None:
    mine_group(_GROUPS[number])


def compiled_share(values: np.ndarray) -> float:
    """How much of the models' time is spent inside Numba's kernels and the FFT, by a profile of one group."""
    start, profile = time.perf_counter(), cProfile.Profile()
    mine_group(values[:GROUP])
    plain = time.perf_counter() - start
    profile.runcall(mine_group, values[:GROUP])
    modules = [module for name, module in sys.modules.items() if name.startswith("state.")]
    codes = [item.py_func.__code__ for module in modules for item in vars(module).values() if is_jitted(item)]
    kernels = {(code.co_filename, code.co_name) for code in codes}
    rows = pstats.Stats(profile).stats.items()  # type: ignore[attr-defined]
    return (
        sum(row[2] for (file, _, name), row in rows if (file, name) in kernels or "pocketfft" in file + name)
        / plain
    )
