"""On the first run, a second core compiles the kernels that come later, while this one compiles the first.

The helper leaves them in Numba's cache, where the run finds them. If it is late, the run compiles them
itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from pipelines.files import workers
from state.alerts.rules import Rules
from state.awsom.variances import level_variances
from state.clock import Clock
from state.errors import WavecrestError
from state.forecast import Question, forecast_together
from state.group import GroupModel, Member
from state.group.ticks import run_ticks
from state.jit import awaits_caching
from state.records import Track
from state.sensor import SensorModel
from transforms.elements import TRACK_COLUMNS

_TICKS = 1024


@contextmanager
def rehearsing() -> Iterator[None]:
    if not (workers.CAN_FORK and workers.cores() > 1 and awaits_caching(run_ticks)):
        yield
        return
    helper = workers.Child(lambda _: rehearse())
    try:
        yield
        with suppress(OSError, WavecrestError):  # the run has done without it
            helper.wait(None)
    finally:
        helper.kill()


def load_kernels() -> None:
    """The models' kernels, if they have been compiled. Processes that are forked later share them."""
    if not awaits_caching(run_ticks):
        SensorModel("", Clock(), Rules(), 0).update(_readings()[0])
        rehearse()


def rehearse() -> None:
    """Call the models as the stages do, in the order in which those will want them."""
    values = _readings()
    level_variances(values[0])
    rest = [np.ones(_TICKS, dtype) for dtype in list(TRACK_COLUMNS.values())[1:]]
    group = GroupModel("", Clock())
    group.enrol([Member(name, Clock(), Rules()) for name in "abc"], [], {})
    group.update([Track(0, row, *rest) for row in values], [])
    list(forecast_together([Question(row, [24.0], 96) for row in values]))


def _readings() -> np.ndarray:
    return np.random.default_rng(0).normal(size=(3, _TICKS)) + 5 * np.sin(np.arange(_TICKS) * np.pi / 12)
