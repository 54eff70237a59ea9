"""Where each sensor lies on the map."""

from itertools import pairwise

import numpy as np

from state.muscles import stream_map
from wavecrest.report.rows import Rows

# Correlations from this many moments are right to about 0.04, which is finer than a flat map can show.
MOMENTS = 512


def places(rows: Rows, sensors: int) -> dict[int, list[float]]:
    """FastMap's two coordinates for each sensor whose readings vary."""
    if not len(rows):
        return {}
    values = _sample(rows, sensors)
    varying = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
    if len(varying) < 2:
        return {}
    scaled = values[:, varying] / np.nanmax(np.abs(values[:, varying]), axis=0)  # or squares could overflow
    return dict(zip(varying.tolist(), stream_map(scaled).round(4).tolist(), strict=True))


def _sample(rows: Rows, sensors: int) -> np.ndarray:
    """Each sensor's reading at the same moments. They are random: even ones could beat with a period."""
    time, edges = rows["time"], rows.edges(sensors)
    moments = np.sort(time[np.random.default_rng(0).integers(len(time), size=MOMENTS)])
    values = np.full((sensors, MOMENTS), np.nan)
    for sensor, (start, stop) in enumerate(pairwise(edges.tolist())):
        if start < stop:
            own = time[start:stop]
            within = slice(moments.searchsorted(own[0]), moments.searchsorted(own[-1], "right"))
            values[sensor, within] = rows["value"][start:stop][own.searchsorted(moments[within], "right") - 1]
    return values.T
