"""Evidence that something is wrong: a module for each detector. docs/architecture.md says how to add one."""

from importlib import import_module

from state.detectors.panel import Panel

# The modules whose `DETECTOR` judges a sensor by its own readings, and those that judge it by its peers.
_OF_SENSOR = (
    "surprise",
    "extremes",
    "bursts",
    "variance",
    "shift",
    "repeats",
    "gaps",
)
_OF_PEERS = (
    "peer_error",
    "peer_level",
)

SENSOR_PANEL, PEER_PANEL = (
    Panel([import_module(f"{__name__}.{name}").DETECTOR for name in names])
    for names in (_OF_SENSOR, _OF_PEERS)
)
