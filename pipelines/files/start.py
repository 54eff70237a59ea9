"""Where a file run starts: afresh, from an earlier run's snapshot, or from its own last finished slice."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pipelines import folder
from pipelines.files.spool import Slice
from pipelines.files.summary import Tally
from pipelines.settings import Settings
from state.errors import WavecrestError
from state.records import content_id
from transforms import snapshots
from transforms.collate import Collator
from transforms.formats.conventions import Conventions
from transforms.formats.paths import InputFile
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
    # Kept with each snapshot, since the samples that they rest on depend on who has read the input.
    slices: list[Slice] = field(default_factory=list)


def identity_of(files: Sequence[InputFile], settings: Settings) -> str:
    """Equal for two runs if they would write the same output."""
    stamps = [(file.place, file.size, file.version) for file in files]
    shared_out: dict[str, Any] = {"threads": None, "shards": None, "beam": {}}
    return content_id(json.dumps(stamps), repr(settings.model_copy(update=shared_out)))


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
        collator = Collator.restore(collate_options(settings), own.collator())
        recalled = own.notes.get("recalled") or Conventions().to_json()
        tally, slices = Tally(**own.notes["tally"]), [Slice(*part) for part in own.notes.get("slices", ())]
        return Position(collator, own, resume, tally, recalled, own.number, True, slices)
    snapshot = Snapshot.find(resume) if resume else None
    collator = _first_collator(settings, snapshot)
    recalled = snapshot.notes.get("conventions") if snapshot else None
    recalled = recalled or Conventions(sorted(collator.sensors)).to_json()
    return Position(collator, snapshot, resume, Tally(carried=collator.held), recalled, owns_folder=going_on)


def _check_apart(out: str, resume: str | None) -> None:
    if resume and (Path(resume).resolve() == Path(out).resolve() or folder.contains(out, resume)):
        raise WavecrestError(
            f"--resume and --out both name {out}, and a run never mixes its output into an older run's: "
            "give --out a new folder"
        )


def collate_options(settings: Settings) -> CollateOptions:
    return replace(settings.collate_options(), overlaps=True)


def _first_collator(settings: Settings, snapshot: Snapshot | None) -> Collator:
    options = collate_options(settings)
    collator = Collator.restore(options, snapshot.collator()) if snapshot else Collator(options)
    collator.rename()
    if settings.plan:
        if options.independent:
            raise WavecrestError("a plan is for groups, and --independent forms none: leave one of them out")
        collator.adopt(load_plan(folder.locate(settings.plan)).placements)
    return collator
