"""Where a file run starts: afresh, from an earlier run's snapshot, or from its own last finished slice."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipelines import folder
from pipelines.files.summary import Tally
from pipelines.settings import Settings
from state.errors import WavecrestError
from state.records import content_id
from transforms import snapshots
from transforms.collate import Collator
from transforms.formats.conventions import Conventions
from transforms.options import CollateOptions
from transforms.reorganize.folder import load_plan
from transforms.snapshots import Snapshot


@dataclass(slots=True)
class Position:
    """How far a run has come."""

    collator: Collator
    snapshot: Snapshot | None
    resume: str | None
    tally: Tally
    recalled: dict[str, Any]  # the `Conventions` of the run that this one resumes
    done: int = 0  # slices
    owns_folder: bool = False


def identity_of(paths: Sequence[Path], settings: Settings) -> str:
    """Equal for two runs if they would write the same output."""
    stamps = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    return content_id(json.dumps(stamps), repr(settings.model_copy(update={"threads": None, "beam": {}})))


def find_start(
    out: str, settings: Settings, identity: str | None, resume: str | None, overwrite: bool
) -> Position:
    """Check the folder and any snapshot. Changes nothing."""
    note = folder.unfinished(out) or {}
    same = identity is not None and note.get("identity") == identity
    going_on = same and not overwrite and resume in (out, note.get("resume"))
    if going_on:
        resume = note.get("resume")
    else:
        _check_apart(out, resume)
        folder.check_free(out, overwrite)
    if going_on and snapshots.sealed_numbers(out):
        own = Snapshot.find(out)
        collator = Collator.restore(_options(settings), own.collator())
        recalled = own.notes.get("recalled") or Conventions().to_json()
        return Position(collator, own, resume, Tally(**own.notes["tally"]), recalled, own.number, True)
    snapshot = Snapshot.find(resume) if resume else None
    collator = _first_collator(settings, snapshot)
    recalled = snapshot.notes.get("conventions") if snapshot else None
    recalled = recalled or Conventions(sorted(collator.sensors)).to_json()
    return Position(collator, snapshot, resume, Tally(carried=collator.held), recalled, owns_folder=going_on)


def _check_apart(out: str, resume: str | None) -> None:
    if resume and (Path(resume).resolve() == Path(out).resolve() or folder.contains(out, Path(resume))):
        raise WavecrestError(
            f"--resume and --out both name {out}, and a run never mixes its output into an older run's: "
            "give --out a new folder"
        )


def _options(settings: Settings) -> CollateOptions:
    return replace(settings.collate_options(), overlaps=True)


def _first_collator(settings: Settings, snapshot: Snapshot | None) -> Collator:
    options = _options(settings)
    collator = Collator.restore(options, snapshot.collator()) if snapshot else Collator(options)
    collator.rename()
    if settings.plan:
        if options.independent:
            raise WavecrestError("a plan is for groups, and --independent forms none: leave one of them out")
        collator.adopt(load_plan(folder.locate(settings.plan)).placements)
    return collator
