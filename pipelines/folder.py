"""A run's output folder: whose it is, and what is done to it before and after the slices."""

import json
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from state.errors import WavecrestError
from transforms import snapshots, storage
from transforms.elements import HELD_BACK
from transforms.formats.outputs import LINES, TABLES, json_bytes, parquet_bytes, parse_line
from transforms.sinks.files import STATUSES

SUMMARY = "summary.json"
UNFINISHED = ".unfinished.json"  # says which run the folder belongs to, until that has written its summary
WORK = ".work"  # what the pipelines of one leg leave for each other, and which of them have finished
EXCHANGE = ".wavecrest-exchange"  # what passes between the launcher and a runner's workers
REPAIRED = "repaired.parquet"
VERDICTS = "verdicts"
RECENT = ".recent"  # the last ticks, from which the next run fills its first gaps in hindsight
ALL = "all.jsonl"  # sorts after every name that a sink gives
_FOLDERS = (*LINES, *TABLES, "rejected", HELD_BACK)
_Parsed = tuple[dict[str, Any], bytes]  # a record, and its line
# The summary comes first, so that a folder that is half cleared does not pass for a finished run.
_ENTRIES = (
    SUMMARY,
    "report.html",
    *_FOLDERS,
    REPAIRED,
    RECENT,
    VERDICTS,
    "snapshots",
    STATUSES,
    WORK,
    UNFINISHED,
)
_PROBE = ".probe"
_LOCK_TRIES = 20
_BATCH = re.compile(r"((\d{6})(?:-\d+of\d+)?)-[0-9a-f]{16}\.\w+$")
_LANE = re.compile(r"(\d{6})-(\d+)of(\d+)")


def locate(out: str | Path) -> str:
    """The folder as workers will find it, whatever their working directory."""
    return str(out) if storage.is_remote(str(out)) else str(Path(out).expanduser().absolute())


def of_snapshot(snapshot: str) -> str:
    """The output folder in which a snapshot's folder lies."""
    return snapshot.rsplit("/", 2)[0]


def of_resumed(place: str) -> str:
    """The output folder that `--resume` leads to: it may also name its `snapshots/`, or one of those."""
    place = place.rstrip("/")
    if storage.exists(storage.join(place, snapshots.MANIFEST)):
        return of_snapshot(place)
    return place if snapshots.sealed_numbers(place) else place.removesuffix("/snapshots")


def contains(out: str, path: str) -> bool:
    """Whether this file is part of the output, and so no input."""
    root, inner = (
        Path(place) if storage.is_remote(place) else Path(place).resolve() for place in (out, path)
    )
    return any(inner.is_relative_to(root / name) for name in (*_ENTRIES, EXCHANGE))


@contextmanager
def locked(out: str) -> Iterator[None]:
    """Make the folder, see that it can be written to, and keep other runs on this machine out of it."""
    if storage.is_remote(out):
        yield
        return
    path, new = Path(out), not Path(out).exists()
    if not new and not path.is_dir():
        raise WavecrestError(f"{out} is a file: give --out a folder")
    with _writing_to(out):
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    with _lock(out):
        try:
            yield
        finally:
            if new:
                with suppress(OSError):
                    path.rmdir()  # only if nothing was written


@contextmanager
def _writing_to(out: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        mend = "check the bucket, the endpoint and the login, or " * storage.is_remote(out)
        raise WavecrestError(
            f"the output folder {out} cannot be written to ({error.strerror}): "
            f"{mend}choose another with --out"
        ) from error


@contextmanager
def _lock(out: str) -> Iterator[None]:
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(out, os.O_RDONLY)
    try:
        for _ in range(_LOCK_TRIES):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)  # the workers of a run that was killed take a moment to follow it
                continue
            except OSError:
                pass  # some network file systems have no locks
            break
        else:
            raise WavecrestError(f"another run is writing to {out}: wait for it, or choose another --out")
        yield
    finally:
        os.close(handle)


def unfinished(out: str) -> dict[str, Any] | None:
    """What `claim` noted, if the run has not finished."""
    if storage.exists(storage.join(out, SUMMARY)):
        return None
    try:
        note = json.loads(storage.read(storage.join(out, UNFINISHED)))
    except (OSError, ValueError):
        return None
    return note if isinstance(note, dict) else None


def check_free(out: str, overwrite: bool) -> None:
    """Refuse a folder that holds a run, unless that may go, and one in which others' files are in the way."""
    if storage.is_remote(out):
        with _writing_to(out):
            storage.write(storage.join(out, _PROBE), [])
            storage.remove_files(out, [_PROBE])
    taken = [name for name in _ENTRIES if storage.exists(storage.join(out, name))]
    if taken and not (UNFINISHED in taken or _has_summary(out) or snapshots.sealed_numbers(out)):
        raise WavecrestError(f"{out} already has a `{taken[0]}` that is not from a run: choose another --out")
    if taken and not overwrite:
        mend = "choose another --out, or add --overwrite to replace it"
        if unfinished(out):
            raise WavecrestError(
                f"{out} holds an unfinished run of other input or settings: repeat that run's command, {mend}"
            )
        raise WavecrestError(f"{out} already holds a run's output: {mend}")


def _has_summary(out: str) -> bool:
    try:
        return {"format", "readings"} <= set(json.loads(storage.read(storage.join(out, SUMMARY))))
    except (OSError, ValueError, TypeError):
        return False


def claim(out: str, note: dict[str, Any]) -> None:
    """Clear away any earlier run, and nothing else."""
    marker = storage.join(out, UNFINISHED)
    storage.write(marker, [b'{"identity": null}'])  # no run may go on from a folder that is half cleared
    for name in _ENTRIES[:-1]:
        storage.remove(storage.join(out, name))
    storage.write(marker, [json.dumps(note).encode()])


def batch_name(number: int, lane: tuple[int, int] | None = None) -> str:
    """What names the files of a slice, or of a leg that ends in it: of one lane out of so many, or of all."""
    return f"{number:06d}" + (f"-{lane[0]}of{lane[1]}" if lane else "")


def note_finished(out: str, batch: str) -> None:
    storage.write(storage.join(out, WORK, batch), [])


def finished_lanes(out: str, number: int) -> tuple[int, set[int]]:
    """Into how many lanes a leg was shared out, and those that have finished. (0, set()) if none has."""
    found = filter(None, map(_LANE.fullmatch, storage.names(storage.join(out, WORK))))
    lanes = [(int(lane[2]), int(lane[3])) for lane in found if int(lane[1]) == number]
    return lanes[0][1] if lanes else 0, {lane for lane, _ in lanes}


def roll_back(out: str, done: int, keep_lanes: bool) -> None:
    """Delete files that were cut off, and what slices after this one have written, but for finished lanes."""
    work = storage.join(out, WORK)
    kept = {name for name in storage.names(work) if keep_lanes and _LANE.fullmatch(name)}
    for name in set(storage.names(work, hidden=True)) - kept:
        storage.remove(storage.join(work, name))
    states = [snapshots.folder_of(out, number) for number in snapshots.numbers(out) if number > done]
    for folder in (*(storage.join(out, name) for name in _FOLDERS), *states):
        for name in storage.names(folder, hidden=True):
            found = _BATCH.search(name)
            if (found and int(found[2]) > done and found[1] not in kept) or name.endswith(".tmp"):
                storage.remove(storage.join(folder, name))
    for folder in () if kept else states:
        storage.remove(folder)


def merge_lines(out: str, kind: str) -> list[dict[str, Any]]:
    """Replace a folder's files by one with the last record of each id, in order of time. Returns those."""
    return _replace_lines(storage.join(out, kind), _latest_lines(storage.join(out, kind)))


def merge_sensors(out: str) -> list[dict[str, Any]]:
    """As `merge_lines`, and each sensor's counts of what was held back gain those of its group."""
    folder, counts = storage.join(out, HELD_BACK), dict[str, dict[str, int]]()
    for line in _lines(folder):
        counts |= parse_line(line)
    latest = _latest_lines(storage.join(out, "sensors"))
    for place, (sensor, _) in enumerate(latest):
        if sensor["sensor"] in counts and not sensor["expired"]:
            sensor["held_back"] |= counts[sensor["sensor"]]
            latest[place] = sensor, json_bytes(sensor)
    sensors = _replace_lines(storage.join(out, "sensors"), latest)
    storage.remove(folder)
    return sensors


def _lines(folder: str) -> Iterator[bytes]:
    for name in storage.names(folder):
        yield from storage.read(storage.join(folder, name)).splitlines(keepends=True)


def _latest_lines(folder: str) -> list[_Parsed]:
    latest = {}
    for line in _lines(folder):
        record = parse_line(line)
        latest[record.get("id") or (record["sensor"], record["end"])] = record, line
    return sorted(latest.values(), key=lambda item: _place(item[0]))


def _replace_lines(folder: str, lines: list[_Parsed]) -> list[dict[str, Any]]:
    storage.write(storage.join(folder, ALL), (line for _, line in lines))
    for name in set(storage.names(folder)) - {ALL}:
        storage.remove(storage.join(folder, name))
    return [record for record, _ in lines]


def _place(record: dict[str, Any]) -> tuple[Any, str]:
    moment = record.get("start", record["end"])
    # As text, a whole second would sort after its own fractions.
    return moment.rstrip("Z") if isinstance(moment, str) else moment, record.get("id") or record["sensor"]


def add_empty_tables(out: str, in_ticks: bool, with_ticks: bool) -> None:
    """So that every table can be read, even one with no rows."""
    for kind in TABLES:
        if (kind != "ticks" or with_ticks) and not storage.names(storage.join(out, kind)):
            storage.write(storage.join(out, kind, "empty.parquet"), [parquet_bytes(kind, [], in_ticks)])
