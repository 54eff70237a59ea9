"""The sensor stage's model by itself, on arrays."""

import zlib
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from pipelines.settings import load_settings
from state.bands import band
from state.clock import Clock
from state.errors import WavecrestError
from state.records import ALERTING, Alert
from state.sensor import SensorModel
from state.series import as_readings, whole_number
from state.storage.packing import from_json_array, pack, to_json_array, unpack


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """What a `Monitor` says of a block, with one number for each of its readings."""

    expected: np.ndarray  # from the earlier readings only; where a reading is missing, its fill
    lower: np.ndarray  # the 90% band
    upper: np.ndarray
    score: np.ndarray  # higher is stranger
    alerting: np.ndarray  # whether the reading is part of an alert
    alerts: list[Alert]  # those raised, going on or ended in the block; a later record of an id holds


class Monitor:
    """Watches one stream: learns its rhythms, fills its gaps, forecasts it and raises alerts.

    It gives what `wavecrest run --independent` gives for a sensor whose ticks count from 0, however the
    readings are cut into blocks. The options mean what they do in a rule of a settings file.

    >>> monitor = Monitor("pump")
    >>> _ = monitor.update(np.sin(np.arange(2000) / 5) + np.random.default_rng(1).normal(0, 0.1, 2000))
    >>> [(alert.kind, alert.start) for alert in monitor.update(25.0).alerts]
    [('outlier', 2000)]
    """

    def __init__(
        self,
        name: str = "sensor",
        *,
        false_alarm_rate: float = 1e-4,
        direction: Literal["both", "up", "down"] = "both",
        smallest_change: float | str = 0.0,
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> None:
        self._rule = {
            "false_alarm_rate": false_alarm_rate,
            "direction": direction,
            "smallest_change": smallest_change,
            "minimum": minimum,
            "maximum": maximum,
        }
        settings = load_settings(overrides={"rules": [{"match": "*", **self._rule}]})
        self._rule = {key: getattr(settings.rules[0], key) for key in self._rule}
        size, share = settings.rules[0].smallest_change or (0.0, 0.0)
        self._rule["smallest_change"] = smallest_change if share else size
        self._model = SensorModel(str(name), Clock(), settings.stage_options().rules_of(""), 0)

    def update(self, values: ArrayLike) -> Verdict:
        """Judge and learn from the next reading, or the next block. NaN, None and infinity are missing."""
        block = as_readings(values)
        track, alerts = self._model.update(np.where(np.isfinite(block), block, np.nan))
        alerts = list({alert.id: alert for alert in (*alerts, *self._model.open_alerts())}.values())
        return Verdict(*band(track, self._model.rules), track.score, (track.flags & ALERTING) > 0, alerts)

    def forecast(self, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of the next `horizon` readings, and the lower and upper limits of their 90% band."""
        if not whole_number("the horizon", horizon, 0):
            return np.empty(0), np.empty(0), np.empty(0)
        return self._model.forecast(horizon)

    @property
    def periods(self) -> list[float]:
        """The periods found so far, in readings."""
        return self._model.periods

    def to_bytes(self) -> bytes:
        """All that it has learned, versioned and checksummed, without pickle."""
        parts = {"hot": self._model.hot_bytes(), "cold": self._model.cold_bytes()}
        arrays = {name: np.frombuffer(data, np.uint8) for name, data in parts.items()}
        arrays["monitor"] = to_json_array({"name": self._model.name, **self._rule})
        return pack(arrays | {"checksum": np.array([_checksum(arrays)], "<u4")})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        arrays = unpack(data)
        try:
            if arrays["checksum"].tolist() != [_checksum(arrays)]:  # kernels trust what is in the state
                raise ValueError("they fail their checksum")
            monitor = cls(**from_json_array(arrays["monitor"]))
            fresh, hot, cold = monitor._model, arrays["hot"].tobytes(), arrays["cold"].tobytes()
            monitor._model = SensorModel.restore(fresh.name, fresh.clock, fresh.rules, hot, lambda: cold)
        except (KeyError, TypeError, ValueError) as error:
            raise WavecrestError(
                f"these bytes are not a monitor's ({error}): use what `to_bytes` gave"
            ) from error
        return monitor


def _checksum(arrays: dict[str, np.ndarray]) -> int:
    return zlib.crc32(b"".join(arrays[name].tobytes() for name in ("monitor", "hot", "cold")))
