"""Both stages as one PTransform over schema'd rows, for other people's pipelines and for Beam YAML."""

from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.typehints.schemas import named_fields_from_element_type

from pipelines.settings import load_settings
from pipelines.settings.types import parse_duration
from state.errors import WavecrestError
from state.series import whole_number
from transforms.elements import Keyed
from transforms.sinks.rows import to_rows
from transforms.stream.chain import keyed, mine_stream, steps
from transforms.stream.row_batches import BatchRows
from transforms.stream.row_reader import RowFields
from transforms.stream.rows import PaceRows, Timing

# Time for a reading to reach the source. More loses fewer readings as late, and delays every alert.
_USUAL_LATENESS = "1m"
_ONE_WORKER = ("SwitchingDirectRunner", "BundleBasedDirectRunner", "FnApiRunner")


class MineReadings(beam.PTransform):
    """Finds alerts, fills gaps, forecasts and learns relations in rows of readings, in any order.

    It gives a dict of PCollections of rows: alerts, incidents, fills, forecasts, relations, health, ticks and
    rejected. Delivery is the runner's; ids follow from content, so a row that comes twice can be told.

    Args:
      sensor: The field that names the sensor. If rows have neither this nor `value`, each field is a sensor.
      time: The field with the time. One called `tick` counts in ticks.
      value: The field with the reading.
      lateness: For unbounded input, how long a tick stays open, such as "5m", or a number of ticks.
        By default a minute, or no ticks. A later reading is rejected, unless it is its sensor's newest.
      forecast_every: For unbounded input, how often to forecast. By default only when the input ends.
      config: A settings file, read when the pipeline is built.
      settings: Keys of a settings file, such as `independent=True` for the sensor stage alone.
    """

    def __init__(
        self,
        *,
        sensor: str = "sensor",
        time: str = "time",
        value: str = "value",
        lateness: str | timedelta | int | None = None,
        forecast_every: str | timedelta | int | None = None,
        config: str | PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        checked = load_settings(None if config is None else Path(config), settings)
        checked.check_streaming()
        self._settings = checked
        self._fields = RowFields(sensor, time, value, checked.read.timezone)
        if lateness is None:
            lateness = 0 if self._fields.in_ticks else _USUAL_LATENESS
        every = None if forecast_every is None else max(self._length("forecast_every", forecast_every), 1)
        self._timing = Timing(self._length("lateness", lateness), every, self._fields.in_ticks)

    def expand(self, rows: beam.PCollection) -> Any:  # Beam logs a warning if this says `dict`
        self._check_fields(rows.element_type)
        bounded = rows.is_bounded and not rows.pipeline.options.get_all_options().get("streaming")
        settings, in_ticks = self._settings, self._fields.in_ticks
        sharding = settings.sharding(is_local=type(rows.pipeline.runner).__name__ in _ONE_WORKER)
        max_ahead = None if bounded or in_ticks else settings.live.max_ahead.total_seconds()
        paced = (
            rows
            | "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
            | "Batch" >> beam.ParDo(BatchRows(self._fields, sharding, max_ahead)).with_output_types(Keyed)
            | "Pace" >> keyed(PaceRows(sharding, None if bounded else self._timing))
        )
        results = mine_stream(paced, steps(sharding, settings.stage_options()), gather=bounded)
        return to_rows(results, in_ticks, bounded)

    def _length(self, name: str, length: str | timedelta | int) -> int:
        if self._fields.in_ticks:
            return whole_number(f"`{name}`, in ticks,", length, 0)
        try:
            return parse_duration(length) // timedelta(microseconds=1)
        except ValueError as error:
            raise WavecrestError(f"`{name}` is {length!r}: {error}") from None

    def _check_fields(self, element_type: Any) -> None:
        if element_type in (str, bytes):
            raise WavecrestError("the elements are text or bytes: parse them into rows or dicts first")
        try:
            names = [name for name, _ in named_fields_from_element_type(element_type)]
        except (TypeError, ValueError):
            return  # dicts, or rows whose schema Beam could not infer: each is checked as it comes
        is_long = self._fields.sensor in names or self._fields.value in names
        for role in ("time", "sensor", "value") if is_long else ("time",):
            if (field := getattr(self._fields, role)) not in names:
                raise WavecrestError(f"the rows have no `{field}`: set `{role}` to one of {', '.join(names)}")
