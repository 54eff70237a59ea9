"""Hands-off alerts, gap fills and forecasts for thousands of sensor streams.

The names in `__all__` are public. Every module, in this package and the three beside it, is private.
A name is imported when it is first used, because Beam and Numba take seconds to load.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from wavecrest.shadowing import check_inner_packages

check_inner_packages()
# Without its `gcp` extra, Beam warns of BigQuery as it is imported.
logging.getLogger().addFilter(lambda record: not str(record.msg).startswith("apitools not found"))

if TYPE_CHECKING:
    from state.awsom import Awsom, VarianceWatch
    from state.bursts import BurstDetector, find_bursts, find_event_bursts, find_grid_bursts, train_thresholds
    from state.dft import OnlineDft
    from state.errors import WavecrestError
    from state.muscles import Muscles, backcast, stream_map
    from state.records import Alert
    from wavecrest.detector import WavecrestDetector
    from wavecrest.library import Results, mine
    from wavecrest.monitor import Monitor, Verdict
    from wavecrest.ptransform import MineReadings

__all__ = [
    "Alert",
    "Awsom",
    "BurstDetector",
    "MineReadings",
    "Monitor",
    "Muscles",
    "OnlineDft",
    "Results",
    "VarianceWatch",
    "Verdict",
    "WavecrestDetector",
    "WavecrestError",
    "backcast",
    "find_bursts",
    "find_event_bursts",
    "find_grid_bursts",
    "mine",
    "stream_map",
    "train_thresholds",
]

_HOMES = {
    "state.awsom": ("Awsom", "VarianceWatch"),
    "state.bursts": (
        "BurstDetector",
        "find_bursts",
        "find_event_bursts",
        "find_grid_bursts",
        "train_thresholds",
    ),
    "state.dft": ("OnlineDft",),
    "state.muscles": ("Muscles", "backcast", "stream_map"),
    "state.errors": ("WavecrestError",),
    "state.records": ("Alert",),
    "wavecrest.detector": ("WavecrestDetector",),
    "wavecrest.library": ("Results", "mine"),
    "wavecrest.monitor": ("Monitor", "Verdict"),
    "wavecrest.ptransform": ("MineReadings",),
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one that this supplies

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module 'wavecrest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
