"""The first pass of a file run: all the input is read and checked before any output is written."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from pipelines.files import workers
from pipelines.files.census import Census
from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms.elements import Result
from transforms.formats.account import Account
from transforms.formats.conventions import Conventions
from transforms.formats.outputs import rejected_line
from transforms.formats.readings import Readings, Rejected

_Learned = TypeVar("_Learned")
_MOST_REASONS = 100  # that are counted apart
_QUOTE = re.compile(r": ['\"]")  # where a reason goes on to quote its record


class Intake:
    """What is known of the input, and the records that were not used. `tell` takes each count of readings."""

    def __init__(
        self, settings: Settings, folder: str | None, tell: Callable[[int], None] = lambda _: None
    ) -> None:
        self.census, self.conventions = Census(), Conventions()
        self.accounts: list[Account] = []
        self.reasons: Counter[str] = Counter()
        self._most_sensors, self._tell = settings.most_sensors, tell
        self._rejected = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def read(self, batches: Iterable[Readings], keep: Callable[[Readings], None]) -> None:
        for batch in batches:
            self.reject(batch.rejected)
            self.count(Census.of(batch))
            keep(batch)

    def aside(self, read: Callable[[], _Learned], meanwhile: Callable[[], None]) -> _Learned:
        """Call `read`, which fills this intake, in a forked process."""

        def task(_: object) -> tuple[Any, ...]:
            learned = read()
            self._rejected.flush()
            return self.census, self.conventions, self.accounts, self.reasons, learned

        reader = workers.Child(task)
        try:
            meanwhile()
            reader.wait(None)
        finally:
            reader.kill()
        self.census, self.conventions, self.accounts, self.reasons, learned = reader.result
        return learned

    def count(self, census: Census) -> None:
        """Take in the census of some more of the input."""
        self.census.add(census, self._most_sensors)
        self._tell(census.readings)

    def check(self) -> None:
        if not self.census.readings:
            raise WavecrestError(
                "the input holds no usable reading: `wavecrest inspect` shows how it was read"
            )

    def reject(self, records: Iterable[Rejected]) -> None:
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
        self._rejected.close()
