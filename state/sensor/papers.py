"""A sensor's AWSOM and Online DFT. They raise no alert, so they follow the stream only when asked to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from state.awsom import Awsom
from state.awsom.variances import level_variances
from state.dft import OnlineDft


@dataclass(slots=True)
class Papers:
    awsom: Awsom
    dft: OnlineDft

    @classmethod
    def of(cls, signal: np.ndarray) -> Self:
        papers = cls(Awsom(memory=0), OnlineDft())
        papers.update(signal)
        return papers

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        awsom, dft = (
            {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            for prefix in ("awsom.", "dft.")
        )
        return cls(Awsom.from_arrays(awsom), OnlineDft.from_arrays(dft)) if awsom else None

    def to_arrays(self) -> dict[str, np.ndarray]:
        models = (("awsom.", self.awsom), ("dft.", self.dft))
        return {prefix + name: array for prefix, model in models for name, array in model.to_arrays().items()}

    def update(self, signal: np.ndarray) -> None:
        self.awsom.update(signal)
        self.dft.update(signal)


def wavelet_variances(papers: Papers | None, history: np.ndarray) -> list[float | None]:
    """By level: of the whole stream if AWSOM has followed it, and otherwise of the history."""
    variances = papers.awsom.variances() if papers else level_variances(history.astype(np.float64))
    return [float(f"{v:.4g}") if math.isfinite(v) else None for v in variances.tolist()]
