"""Workers read the input, a piece each, onto shelves. The launcher adds up what they tell of it."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from pipelines.files.census import Census
from pipelines.files.intake import Intake
from pipelines.files.spread.shelves import Shelf, read_rejected, write_rejected
from pipelines.files.spread.tasks import Jobs, answer_at, read_json
from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms import storage
from transforms.formats.agreement import Agreement, Survey, agree
from transforms.formats.conventions import Conventions
from transforms.formats.decoding.sources import lasting
from transforms.formats.files import Account, Reader, entries_in
from transforms.formats.options import ReadOptions
from transforms.formats.paths import InputFile, Part
from transforms.metrics import count_readings

PIECE_BYTES = 64 * 2**20  # of a Parquet file. Less keeps more workers busy, and each reads the sample anew
MOST_PARTS = 64  # of one file, since a guess that the sample leaves in doubt has each look through it all


@dataclass(frozen=True, slots=True)
class _Worker:
    """The tasks, with what all of them need."""

    options: ReadOptions
    conventions: str  # the path of their JSON
    home: str
    shelves: str
    shards: int
    renames: Mapping[str, str]
    most_sensors: int

    def survey(self, doubtful: str, order: str | None, item: Any) -> Any:
        file, reader = InputFile(*item[0]), self._reader()
        with ExitStack() as stack:
            return reader.survey(entries_in(file, self.options, stack), read_json(doubtful), order).to_json()

    def read(self, agreement: str | None, units: str | None, item: Any) -> Any:
        """`units`, and the item's quantities, are what earlier pieces have shown."""
        file, part, quantities = InputFile(*item[0]), Part(*item[1]), item[2]
        reader, census, rejected = self._reader(), Census(), list[str]()
        reader.quantities.update(quantities)
        reader.conventions.units |= read_json(units) if units else {}
        shelf = Shelf(self.shelves, self.shards, self.renames)
        with ExitStack() as stack:
            entries = entries_in(file, self.options, stack, part)
            agreed = Agreement(**read_json(agreement)) if agreement else reader.compare(entries)
            for batch in reader.read(entries, agreed, part):
                census.add(Census.of(batch), self.most_sensors)
                rejected += write_rejected(f"{shelf.path}/rejected-{len(rejected)}", batch.rejected)
                shelf.add(batch)
        count_readings("files", census.readings)
        return {
            "shelf": shelf.path,
            "census": census.to_json(),
            "rejected": rejected,
            "accounts": [account.as_dict() for account in reader.accounts],
            "conventions": reader.conventions.changes(self._reader().conventions),
            "quantities": sorted(reader.quantities),
            "usable": reader.usable,
            "fault": reader.fault and str(reader.fault),
        }

    def _reader(self) -> Reader:
        return Reader(self.options, [], Conventions.from_json(read_json(self.conventions)), self.home)


def _is_within_reach(item: Any) -> bool:
    """A worker may lack the launcher's disk, or have another file at the same path."""
    file = InputFile(*item[0])
    if storage.is_remote(file.place):
        return True
    return os.access(file.place, os.R_OK) and InputFile.local(Path(file.place))[2:] == file[2:]


def read_on_workers(
    files: Sequence[InputFile], intake: Intake, settings: Settings, shards: int, jobs: Jobs
) -> tuple[list[str], list[str]]:
    """Fill the intake. Returns the shelves, and the names of inputs that had to pass through this machine."""
    shared = jobs.share(intake.conventions.to_json()), str(Path.cwd()), jobs.new_folder()
    worker = _Worker(
        settings.read, *shared, shards, settings.collate_options().renames, settings.most_sensors
    )
    with ExitStack() as stack:
        copies = [lasting(file, stack) for file in files]
        agreement = jobs.share(asdict(_agree(copies, worker, jobs))) if len(files) > 1 else None
        pieces: list[Any] = [(file, part, []) for file in copies for part in _parts(file)]
        answers = jobs.run("Read", partial(worker.read, agreement, None), pieces, _is_within_reach)

        def again(stale: dict[int, Any], units: str | None = None) -> None:
            task = partial(worker.read, agreement, units)
            paths = jobs.run("Read again", task, list(stale.values()), _is_within_reach) if stale else []
            for number, path in zip(stale, paths, strict=True):
                pieces[number], answers[number] = stale[number], path

        again({n: (*pieces[n][:2], known) for n, known in _misnamed(answers).items()})
        units, misread = _first_units(answers)
        again({number: pieces[number] for number in misread}, jobs.share(units))
    here = {item[0].name for item in jobs.left_here}
    shelves = _add_up([piece[1] for piece in pieces], answers, intake, settings.read)
    return shelves, [file.name for file in files if file.is_pipe or file.name in here]


def _agree(files: Sequence[InputFile], worker: _Worker, jobs: Jobs) -> Agreement:
    def survey(doubtful: list[str] | None, order: str | None) -> Survey:
        task = partial(worker.survey, jobs.share(doubtful), order)
        answers = jobs.run("Compare", task, [[file] for file in files], _is_within_reach)
        return Survey.joined(Survey.from_json(answer_at(path)) for path in answers)

    return agree(survey, worker.options.name_by_file)


def _parts(file: InputFile) -> list[Part]:
    is_parquet = PurePath(file.name).suffix.lower() in (".parquet", ".pq")
    count = min(math.ceil(file.size / PIECE_BYTES) * is_parquet, MOST_PARTS) or 1
    return [Part(number, count) for number in range(count)]


def _misnamed(answers: list[str]) -> dict[int, list[str]]:
    """The pieces that missed a quantity in an earlier file's later tables, and what they have to know."""
    known, stale = set[str](), {}
    for number, answer in enumerate(map(answer_at, answers)):
        if not known <= {*answer["quantities"]}:
            stale[number] = sorted(known)
        known.update(answer["quantities"])
    return stale


def _first_units(answers: list[str]) -> tuple[dict[str, str], list[int]]:
    """Each sensor's first unit in the input, and the pieces that have brought its values to another."""
    first, stale = dict[str, str](), []
    for number, answer in enumerate(map(answer_at, answers)):
        own = answer["conventions"]["units"]
        if [sensor for sensor, unit in own.items() if first.setdefault(sensor, unit) != unit]:
            stale.append(number)
    return first, stale


def _add_up(parts: list[Part], answers: list[str], intake: Intake, options: ReadOptions) -> list[str]:
    reader, shelves, by_source = Reader(options, intake.accounts, intake.conventions), [], {}
    for part, answer in zip(parts, map(answer_at, answers), strict=True):
        shelves.append(answer["shelf"])
        intake.count(Census.from_json(answer["census"]))
        intake.reject(read_rejected(answer["rejected"]))
        intake.conventions.add(answer["conventions"])
        for account in map(Account.from_dict, answer["accounts"]):
            if not part.number:
                by_source[account.source] = account
                intake.accounts.append(account)
            elif account.source in by_source:
                by_source[account.source].add(account)
        reader.quantities.update(answer["quantities"])
        reader.usable |= answer["usable"]
        if answer["fault"] and not reader.fault:
            reader.fault = WavecrestError(answer["fault"])
    reader.finish()
    return shelves
