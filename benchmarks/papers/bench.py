"""What the experiments share: their data, a stopwatch and the look of the plots."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv

TRUTH, OURS, RIVAL = "#b4b4b4", "#0b6aa8", "#d9730d"


@dataclass(frozen=True)
class Bench:
    data: Path
    size: float
    plots: Path | None

    def sunspots(self) -> np.ndarray:
        return pyarrow.csv.read_csv(self.data / "periodic/sunspots_monthly.csv").column(1).to_numpy()

    @contextmanager
    def figure(self, name: str, rows: int, columns: int) -> Iterator[Any]:
        """The axes of a figure that is saved on leaving."""
        import matplotlib
        from matplotlib.figure import Figure

        assert self.plots
        style = {"font.size": 8, "axes.spines.top": False, "axes.spines.right": False, "lines.linewidth": 1.1}
        with matplotlib.rc_context(style | {"legend.frameon": False, "axes.titlesize": 9}):
            figure = Figure(figsize=(9, 2.5 * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False).ravel()
            self.plots.mkdir(parents=True, exist_ok=True)
            figure.savefig(self.plots / f"{name}.png", dpi=100, pil_kwargs={"optimize": True})


def seconds(work: Callable[[], object], rounds: int = 5) -> float:
    """The least CPU time of some rounds."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def trained(model: Any, values: np.ndarray) -> Any:
    model.update(values)
    return model
