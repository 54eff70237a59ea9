"""A sensor's forecast, from the forecaster that the user chose."""

from collections.abc import Callable, Mapping

import numpy as np


def outlook(
    history: np.ndarray,
    periods: list[float],
    horizon: int,
    hints: Mapping[str, Callable[[], np.ndarray]],
    forecaster: str,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean = hints["model" if forecaster == "auto" else forecaster]()
    known = history[~np.isnan(history)]
    reach = 1.645 * known.std() if len(known) else np.nan
    return mean, mean - reach, mean + reach
