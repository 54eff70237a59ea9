"""The first pass of a file run: all the input is read and checked before any output is written."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pipelines.files.ending import Timeline
from pipelines.files.spool import Spool
from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms.collate.grid import check_same_time
from transforms.elements import Result
from transforms.formats.outputs import rejected_line
from transforms.formats.readings import Readings, Rejected

_MOST_REASONS = 100  # that are counted apart
_QUOTE = re.compile(r": ['\"]")  # where a reason goes on to quote its record


class Intake:
    """The spooled readings, and the records that were not used."""

    def __init__(self, settings: Settings, folder: str | None) -> None:
        self.spool = Spool(settings.slice_readings, folder)
        self.timeline = Timeline()
        self.readings = 0
        self.reasons: Counter[str] = Counter()
        self.in_ticks: bool | None = None
        self.is_wide = True  # whether all of it had a column for each sensor
        self._most_sensors = settings.most_sensors
        self.sensors: set[str] = set()
        self._rejected = tempfile.SpooledTemporaryFile(2**20, dir=folder)  # noqa: SIM115

    def read(self, batches: Iterable[Readings], advance: Callable[[int], None]) -> None:
        for batch in batches:
            self._reject(batch.rejected)
            if batch.values.size:
                self._check(batch)
                count = batch.values.size - int(np.count_nonzero(np.isnan(batch.values)))
                self.readings += count
                self.spool.add(batch)
                self.timeline.add(batch)
                advance(count)
        if not self.readings:
            raise WavecrestError(
                "the input holds no usable reading: `wavecrest inspect` shows how it was read"
            )

    def _check(self, batch: Readings) -> None:
        check_same_time(self.in_ticks, batch)
        self.in_ticks = batch.in_ticks
        self.is_wide &= batch.codes.shape == (len(batch.sensors), 1)
        self.sensors.update(batch.sensors)
        if len(self.sensors) > self._most_sensors:
            raise WavecrestError(
                f"with {batch.source} the input has more than {self._most_sensors:,} sensors: see with "
                "`wavecrest inspect` whether the right columns name them, or raise the setting `most_sensors`"
            )

    def _reject(self, records: Iterable[Rejected]) -> None:
        for record in records:
            reason = _QUOTE.split(record.reason)[0]
            known = reason in self.reasons or len(self.reasons) < _MOST_REASONS
            self.reasons[reason if known else "other reasons"] += 1
            self._rejected.write(rejected_line(record))

    def rejected(self) -> Iterator[Result]:
        self._rejected.seek(0)
        for number, lines in enumerate(iter(lambda: self._rejected.readlines(2**20), [])):
            yield Result("rejected", "", number, b"".join(lines))

    def close(self) -> None:
        self.spool.close()
        self._rejected.close()
