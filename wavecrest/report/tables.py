"""The folder's Parquet tables, for the sensors that the page has room for."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from transforms.formats.arrays import floats, view
from wavecrest.outputs import batches_of
from wavecrest.report.folder import Folder
from wavecrest.report.rows import Rows

# Tables of any length are read with no more rows than this in memory.
HELD_ROWS = 2_000_000
Predictor = tuple[str, int, float]  # its name, its lag in ticks and its weight


class Tables:
    """Numbers sensors as it meets them, until there are `room` of them."""

    def __init__(self, folder: Folder, names: Iterable[str], room: int) -> None:
        self._folder, self._room = folder, room
        self.numbers: dict[str, int] = {}
        self.left_out: set[str] = set()
        self.in_ticks: bool | None = None
        for name in names:
            self._number(name)

    def rows(self, kind: str, more: Sequence[dict[str, np.ndarray]] = ()) -> Rows:
        """One of overview, ticks, fills and forecasts, with `more` rows where it has none."""
        parts: list[dict[str, np.ndarray]] = []
        held = 0
        for batch in batches_of(self._folder.files(kind, ".parquet"), _SOURCES[kind], coded=["sensor"]):
            parts.append(self._shown(batch, _as_overview(batch)))
            held += len(parts[-1]["time"])
            if held > HELD_ROWS:
                parts = [Rows.join(parts).thinned(HELD_ROWS // 2).columns]
                held = len(parts[0]["time"])
        return Rows.join([*parts, *more])

    def predictors(self) -> dict[int, list[Predictor]]:
        """Each sensor's predictors in its latest window."""
        ends = np.full(self._room, np.iinfo(np.int64).min)
        found: dict[tuple[int, int], dict[tuple[str, int], float]] = {}
        names = ["sensor", "predictor", "lag", "weight", "end"]
        for batch in batches_of(self._folder.files("relations", ".parquet"), names, coded=names[:2]):
            rows = self._shown(batch, {"row": np.arange(len(batch)), "end": view(batch["end"], np.int64)})
            np.maximum.at(ends, rows["sensor"], rows["end"])
            latest = rows["end"] == ends[rows["sensor"]]
            predictors, chosen = batch["predictor"].dictionary.to_pylist(), rows["row"][latest]
            columns = (
                rows["sensor"][latest],
                rows["end"][latest],
                view(batch["predictor"].indices, np.int32)[chosen],
                view(batch["lag"], np.int32)[chosen],
                np.nan_to_num(floats(batch["weight"])[chosen]),
            )
            found = {(sensor, end): terms for (sensor, end), terms in found.items() if end == ends[sensor]}
            for sensor, end, predictor, lag, weight in zip(*(c.tolist() for c in columns), strict=True):
                found.setdefault((sensor, end), {})[predictors[predictor], lag] = weight
        return {sensor: [(*term, w) for term, w in terms.items()] for (sensor, _), terms in found.items()}

    def admits(self, name: str) -> bool:
        return self._number(name) < self._room

    def _number(self, name: str) -> int:
        if name in self.numbers or len(self.numbers) < self._room:
            return self.numbers.setdefault(name, len(self.numbers))
        self.left_out.add(name)
        return self._room

    def _shown(self, batch: pa.RecordBatch, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if "time" in columns:
            self.in_ticks = not pa.types.is_timestamp(batch["time"].type)
        numbers = np.array([self._number(name) for name in batch["sensor"].dictionary.to_pylist()], np.uint16)
        columns["sensor"] = numbers[view(batch["sensor"].indices, np.int32)]
        shown = columns["sensor"] < self._room
        return columns if shown.all() else {name: column[shown] for name, column in columns.items()}


_BAND = ["sensor", "time", "lower", "upper"]
_SOURCES = {
    "overview": [*_BAND, "expected", "value", "score", "least", "most", "ticks", "missing"],
    "ticks": [*_BAND, "expected", "value", "score"],
    "fills": [*_BAND, "expected"],
    "forecasts": [*_BAND, "mean"],
}


def _as_overview(batch: pa.RecordBatch) -> dict[str, np.ndarray]:
    kinds = {"time": np.int64, "ticks": np.int32, "missing": np.int32, "score": np.float32}
    columns = {
        "expected" if name == "mean" else name: view(batch[name], kinds.get(name, np.float64))
        for name in batch.schema.names
        if name != "sensor"
    }
    return columns if "ticks" in columns else single_ticks(columns)


def single_ticks(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Rows of one tick each, with NaN in the columns that they lack."""
    nothing = np.full(len(columns["time"]), np.nan, np.float32)
    value = columns.get("value", nothing)
    single = {"ticks": np.ones(len(value), np.int32), "missing": np.isnan(value)}
    single |= dict.fromkeys(("expected", "lower", "upper", "score"), nothing)
    return single | dict.fromkeys(("value", "least", "most"), value) | columns
