"""Everything that is learned about one sensor from its own readings."""

from state.sensor.model import SensorModel

__all__ = ["SensorModel"]
