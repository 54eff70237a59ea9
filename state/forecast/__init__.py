"""The `auto` forecaster: simple experts, blended by how they did on the sensor's own history."""

from state.forecast.blend import Forecast, bands_around, forecast, forecast_together
from state.forecast.history import Question

__all__ = ["Forecast", "Question", "bands_around", "forecast", "forecast_together"]
