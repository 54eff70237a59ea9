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
    "cycles",
    "repeats",
    "gaps",
)
_OF_PEERS = (
    "peer_error",
    "peer_level",
    "drift",
    "gain",
    "misfit",
)
# And those that judge a group as a whole.
_OF_GROUP = ("joint",)

SENSOR_PANEL, PEER_PANEL, GROUP_PANEL = (
    Panel([import_module(f"{__name__}.{name}").DETECTOR for name in names])
    for names in (_OF_SENSOR, _OF_PEERS, _OF_GROUP)
)
