"""The `auto` forecaster: simple experts, blended by how they did on the sensor's own history."""

from state.forecast.blend import bands_around, forecast

__all__ = ["bands_around", "forecast"]
