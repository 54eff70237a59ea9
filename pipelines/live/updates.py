"""Changed rules and new verdicts, for a job that is running."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from pipelines.settings import Settings, load_settings
from pipelines.verdicts import by_sensor, read_verdicts
from transforms.options import StageOptions

_LOG = logging.getLogger("wavecrest.rules")


@dataclass
class RuleWatcher:
    """Each worker looks for itself. What cannot be read stays as it was, with one warning. Never raises."""

    out: str
    config: str | None  # the settings file
    check_every: float  # seconds
    _checked: float = field(default=float("-inf"), init=False)
    _latest: StageOptions | None = field(default=None, init=False)
    _warned: set[str] = field(default_factory=set, init=False)

    def __call__(self, launched: StageOptions) -> StageOptions:
        latest = self._latest or replace(launched, updates=None)
        if time.monotonic() - self._checked >= self.check_every:
            self._checked = time.monotonic()
            changes = self._try(
                "verdicts", lambda: {"dismissed": by_sensor(read_verdicts(self.out, launched.renames))}
            )
            if self.config:
                changes |= self._try("rules", lambda: _rules(load_settings(self.config), launched))
            latest = latest if (newer := replace(latest, **changes)) == latest else newer
        self._latest = latest
        return latest

    def _try(self, what: str, read: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        try:
            return read()
        except Exception as error:  # each cloud's client has errors of its own, and none may stop the job
            if (message := f"the {what} stay as they were: {error}") not in self._warned:
                self._warned.add(message)
                _LOG.warning(message)
            return {}


def _rules(settings: Settings, launched: StageOptions) -> dict[str, Any]:
    """Only `rules` is taken up. The other settings may have come from the command line."""
    zoned = settings.model_copy(update={"time_zone": launched.defaults.time_zone})
    return {"overrides": zoned.stage_options().overrides}
