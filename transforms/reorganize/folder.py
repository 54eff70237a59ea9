"""A folder of numbered plans, of which the newest sound one holds. Any Beam file system will do."""

import logging
import re
import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from state.errors import WavecrestError
from transforms import storage
from transforms.collate.cohort import Placement
from transforms.reorganize.plan import Plan

_NAME = re.compile(r"plan-(\d{6,18})\.json", re.ASCII)
LOG = logging.getLogger("wavecrest.plans")
Warn = Callable[[str], None]


def plan_files(folder: str) -> list[tuple[int, str]]:
    """The number and path of each plan, newest first."""
    matches = filter(None, map(_NAME.fullmatch, storage.names(folder)))
    return sorted(((int(match[1]), storage.join(folder, match[0])) for match in matches), reverse=True)


def newest_plan(folder: str, warn: Warn = LOG.warning) -> tuple[str, Plan] | None:
    """The newest plan that can be read, and its path."""
    for _, path in plan_files(folder):
        try:
            return path, Plan.from_bytes(storage.read(path), path)
        except (WavecrestError, OSError) as error:
            warn(f"a plan is ignored: {error}")
    return None


def load_plan(path: str) -> Plan:
    """The plan in a file, or the newest in a folder."""
    if found := newest_plan(path):
        return found[1]
    if not _is_file(path):
        raise WavecrestError(f"there is no usable plan at {path}: make one with `wavecrest reorganize`")
    return Plan.from_bytes(storage.read(path), path)


def _is_file(path: str) -> bool:
    if storage.is_remote(path):
        return storage.exists(path) and not storage.names(path, hidden=True)
    return Path(path).is_file()


def publish(folder: str, plan: Plan, keep: int) -> str:
    """Write the next plan so that it appears whole or not at all, and remove all but the last `keep`."""
    older = plan_files(folder)
    path = storage.join(folder, f"plan-{older[0][0] + 1 if older else 1:06d}.json")
    storage.write(path, [plan.to_bytes()])
    for _, old in older[keep - 1 :]:
        storage.remove(old)
    return path


@dataclass
class PlanWatcher:
    """Tells a live job when the plan that should hold is not the one it follows. Never raises."""

    path: str  # a folder, which need not be there yet, or one plan
    check_every: float  # seconds
    _checked: float = field(default=float("-inf"), init=False)
    _newest: tuple[str, Mapping[str, Placement]] | None = field(default=None, init=False)
    _warned: set[str] = field(default_factory=set, init=False)

    def __call__(self, in_force: str | None) -> tuple[str, Mapping[str, Placement]] | None:
        """The name and placements of the plan to follow, unless it is the one named."""
        if time.monotonic() - self._checked >= self.check_every:
            self._checked = time.monotonic()
            self._look()
        return self._newest if self._newest and self._newest[0] != in_force else None

    def _look(self) -> None:
        try:
            paths = [path for _, path in plan_files(self.path)]
            paths = paths or ([self.path] if _is_file(self.path) else [])
        except Exception as error:  # each cloud's client has errors of its own, and none may stop the job
            return self._warn(f"the plans in {self.path} cannot be listed: {error}")
        for path in paths:
            try:
                return self._take(path, storage.read(path))
            except WavecrestError as error:
                self._warn(f"a plan is ignored: {error}")
            except Exception as error:
                # This may pass, and is no reason to fall back on an older plan in the meantime.
                return self._warn(f"the plan {path} cannot be read for now: {error}")

    def _take(self, path: str, data: bytes) -> None:
        # The content is part of the name, since a folder that was emptied counts from 1 again.
        name = f"{path.rpartition('/')[2]}#{zlib.crc32(data):08x}"
        if not self._newest or self._newest[0] != name:
            self._newest = name, Plan.from_bytes(data, path).placements

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            LOG.warning(message)
