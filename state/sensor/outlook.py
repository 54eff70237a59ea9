"""A sensor's forecast, from the forecaster that the user chose."""

from collections.abc import Callable, Mapping

import numpy as np

from state.forecast import bands_around, forecast


def outlook(
    history: np.ndarray,
    periods: list[float],
    horizon: int,
    hints: Mapping[str, Callable[[], np.ndarray]],
    forecaster: str,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the 90% band. `hints` gives the mean of each forecaster but `auto`, when asked."""
    if forecaster == "auto":
        return forecast(history, periods, horizon)
    return bands_around(hints[forecaster](), history, periods)
