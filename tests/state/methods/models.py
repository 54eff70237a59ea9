"""One of each model. `python -m tests.state.methods.models` saves them as the fixture of a new format."""

from pathlib import Path

import numpy as np

from state.awsom import Awsom, VarianceWatch
from state.bursts import BurstDetector
from state.dft import OnlineDft
from state.muscles import Muscles
from state.series import ARRAYS_VERSION

FIXTURES = Path(__file__).parents[2] / "fixtures"
SAVED_AT = 333
TICKS = 900
MODELS = {
    "awsom": Awsom,
    "awsom of another order": lambda: Awsom((2, 0, 1, 1)),
    "variance watch": lambda: VarianceWatch(1, 1),
    "dft": OnlineDft,
    "dft with a window": lambda: OnlineDft(samples=48, window=300),
    "online sums": lambda: BurstDetector({3: 9, 20: 25}),
    "delayed minima": lambda: BurstDetector({2: -4, 40: -9}, aggregate="min", delay=5),
    "batch spreads": lambda: BurstDetector({5: 8, 33: 15}, aggregate="spread", delay=None),
    "full muscles": lambda: Muscles(3, lags=1, window=128),
    "robust selective muscles": lambda: Muscles(3, lags=2, predictors=3, robust=True, window=256),
}


def readings_for(make):
    """A cycle with gaps, an infinity and a loud end."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(TICKS, 3)) * np.where(np.arange(TICKS) < 704, 0.3, 4)[:, None]
    values = 3 * np.sin(np.arange(TICKS) / 5)[:, None] + noise
    values[rng.random(values.shape) < 0.02], values[:3], values[100] = np.nan, np.nan, np.inf
    return values if isinstance(make(), Muscles) else values[:, 0].copy()


if __name__ == "__main__":
    saved = {}
    for name, make in MODELS.items():
        model = make()
        model.update(readings_for(make)[:SAVED_AT])
        saved |= {f"{name}/{key}": array for key, array in model.to_arrays().items()}
    np.savez_compressed(FIXTURES / f"models-{ARRAYS_VERSION}.npz", **saved)
