"""The variance of each wavelet level of a stretch of readings, with no model."""

import numpy as np

from state.awsom.crest import CREST, EDGE, analyse
from state.jit import kernel
from state.series import centre


@kernel
def level_variances(values: np.ndarray) -> np.ndarray:
    """What `Awsom.variances` would give after these readings, which are float64."""
    smooth, details = np.empty(CREST + len(values)), np.empty(len(values) // 2)
    anchor, variances = np.zeros(2), np.empty(64)
    anchor[0], levels, count = np.nan, 0, len(values)
    centre(values, anchor, smooth[CREST:])
    while count // 2 > EDGE:
        count, energy = analyse(smooth, 0, count, np.zeros(CREST), details, 0), 0.0
        for i in range(EDGE, count):
            energy += details[i] ** 2
        variances[levels], levels = energy / (count - EDGE), levels + 1
    return variances[:levels]
