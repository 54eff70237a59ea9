"""All of a job's state as files: versioned, checksummed, and with no pickle.

A snapshot is a folder `snapshots/NUMBER/` of parts, which workers write, and a manifest, which is written
last. A folder without a manifest is unfinished, and is never used.

A part is `MAGIC`, the length and CRC-32 of its index (little-endian uint32), that index, and then the
entries. The index is JSON: the key, length and CRC-32 of each entry. The manifest is JSON, with its own
CRC-32.

A live job's snapshot also has a part for each receiver's outbox, in a folder of its own. Those may come after
the manifest, whose notes name them, and only a live job needs them.
"""

import json
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, BinaryIO, NamedTuple, Self

from state.errors import WavecrestError
from state.records import content_id
from transforms import storage
from transforms.elements import Keyed, frame, unframe

FORMAT_VERSION = 2
MAGIC = b"WVCRPART"
MANIFEST = "manifest.json"
COLLATOR = "collator"  # the one key that is not a key state's
OUTBOXES = "outboxes"  # their folder, and the note that names them
_POINTER = b"T"
_PREFIX = struct.Struct("<8sII")
_PART = re.compile(r"part-[0-9a-f]{16}\.bin")
_LARGEST_ENTRY, _LARGEST_READ = 2**36, 2**25


class Entry(NamedTuple):
    """Where one key's bytes lie."""

    path: str
    offset: int
    length: int
    checksum: int


def folder_of(out: str, number: int) -> str:
    return storage.join(out, "snapshots", f"{number:06d}")


def write_part(folder: str, entries: Iterable[Keyed]) -> str:
    """Write entries as one file that is named by what it holds, and return its path."""
    ordered = sorted(entries, key=lambda entry: entry[0])
    index = json.dumps([[key, len(data), zlib.crc32(data)] for key, data in ordered]).encode()
    path = storage.join(folder, _part_name(index))
    storage.write(path, [_PREFIX.pack(MAGIC, len(index), zlib.crc32(index)), index, *(d for _, d in ordered)])
    return path


def _part_name(index: bytes) -> str:
    return f"part-{content_id(index.decode('latin-1'))}.bin"


def read_index(path: str) -> list[tuple[str, Entry]]:
    try:
        with storage.open_file(path) as file:
            magic, length, checksum = _PREFIX.unpack(file.read(_PREFIX.size))
            index = _read_up_to(file, length)
        if magic != MAGIC or zlib.crc32(index) != checksum or not path.endswith(_part_name(index)):
            raise _damaged(path, "its index fails its checksum")
        entries, offset = [], _PREFIX.size + length
        for key, size, checksum in json.loads(index):
            if not (isinstance(key, str) and type(size) is int and 0 <= size < _LARGEST_ENTRY):
                raise ValueError
            entries.append((key, Entry(path, offset, size, checksum)))
            offset += size
    except FileNotFoundError:
        raise _damaged(path, "the file is missing") from None
    except WavecrestError:
        raise
    except (struct.error, ValueError, TypeError, RecursionError):
        raise _damaged(path, "it has no index") from None
    return entries


def read_entries(entries: Iterable[tuple[str, Entry]]) -> Iterator[Keyed]:
    """Each key's bytes, checked. Those of one part should follow each other."""
    for path, run in groupby(entries, key=lambda item: item[1].path):
        with storage.open_file(path) as file:
            for key, entry in run:
                file.seek(entry.offset)
                data = _read_up_to(file, entry.length)
                if len(data) != entry.length or zlib.crc32(data) != entry.checksum:
                    raise _damaged(path, "an entry fails its checksum")
                yield key, data


def follow(element: Keyed) -> Keyed:
    """The key state that one of `Snapshot.pointers` stands for. Any other element comes back as it is."""
    key, data = element
    if data[1:2] != _POINTER:
        return element
    (key_state,) = read_entries([(key, Entry(*unframe(data)[1]))])
    return key_state


def write_outbox(folder: str, receiver: str, outbox: bytes) -> None:
    write_part(storage.join(folder, OUTBOXES, receiver), [(receiver, outbox)])


def read_outbox(folder: str, receiver: str) -> bytes | None:
    """If a retry has written a second one, either will do."""
    for path in _outbox_parts(folder, receiver)[:1]:
        return dict(read_entries(read_index(path))).get(receiver)
    return None


def missing_outboxes(folder: str) -> list[str]:
    """The receivers that a sealed snapshot names, and whose outboxes are not there."""
    names = _read_manifest(storage.join(folder, MANIFEST))["notes"].get(OUTBOXES, ())
    return [name for name in names if not _outbox_parts(folder, name)]


def _outbox_parts(folder: str, receiver: str) -> list[str]:
    own = storage.join(folder, OUTBOXES, receiver)
    return [storage.join(own, name) for name in storage.names(own) if _PART.fullmatch(name)]


def _read_up_to(file: BinaryIO, length: int) -> bytes:
    """A damaged length must not size a buffer."""
    chunks = []
    while length and (chunk := file.read(min(length, _LARGEST_READ))):
        chunks.append(chunk)
        length -= len(chunk)
    return b"".join(chunks)


def seal(out: str, number: int, key_states: int, collator: bytes, notes: Mapping[str, Any]) -> bool:
    """Write the manifest if the parts hold this many key states, and say if they did. `notes` is JSON."""
    folder = folder_of(out, number)
    parts = [name for name in storage.names(folder) if _PART.fullmatch(name)]
    keys = {name: {key for key, _ in read_index(storage.join(folder, name))} for name in parts}
    parts = [name for name in parts if COLLATOR not in keys[name]]
    if len(set().union(*(keys[name] for name in parts))) != key_states:
        return False
    parts.append(write_part(folder, [(COLLATOR, collator)]).rpartition("/")[2])
    manifest = {"format": FORMAT_VERSION, "number": number, "parts": parts, "notes": notes}
    manifest["checksum"] = _checksum(manifest)
    storage.write(storage.join(folder, MANIFEST), [json.dumps(manifest, indent=1).encode(), b"\n"])
    return True


def _checksum(manifest: Mapping[str, Any]) -> int:
    plain = json.loads(json.dumps({key: value for key, value in manifest.items() if key != "checksum"}))
    return zlib.crc32(json.dumps(plain, sort_keys=True).encode())


def sealed_numbers(out: str) -> list[int]:
    """The numbers of a run's finished snapshots, rising."""
    return [n for n in numbers(out) if storage.exists(storage.join(folder_of(out, n), MANIFEST))]


def newest_whole(out: str) -> int | None:
    """The newest finished snapshot that also has all its outboxes."""
    return next((n for n in reversed(sealed_numbers(out)) if not missing_outboxes(folder_of(out, n))), None)


def numbers(out: str) -> list[int]:
    """Of all its snapshots, finished or not."""
    names = storage.names(storage.join(out, "snapshots"))
    return sorted(
        int(name) for name in names if name.isascii() and name.isdigit() and name == f"{int(name):06d}"
    )


def prune(out: str, keep: int) -> None:
    """Delete whatever is older than the newest `keep` finished snapshots, and the newest whole one."""
    kept = [*sealed_numbers(out)[-keep:], newest_whole(out) or 0]
    for number in numbers(out):
        if number < min(kept):
            storage.remove(storage.join(folder_of(out, number), MANIFEST))
            storage.remove(folder_of(out, number))


@dataclass(frozen=True)
class Snapshot:
    """A finished snapshot. Entries are read only when asked for, so it may be larger than memory."""

    folder: str
    number: int
    notes: dict[str, Any]
    entries: dict[str, Entry] = field(repr=False)

    @classmethod
    def find(cls, place: str) -> Self:
        """The snapshot at `place`, or the newest of that output folder, checked from end to end."""
        place = place.rstrip("/") or "/"
        if not storage.exists(storage.join(place, MANIFEST)):
            parent, _, name = place.rpartition("/")
            outs = [place, *[parent or "."] * (name == "snapshots")]
            found = [folder_of(out, number) for out in outs for number in sealed_numbers(out)[-1:]]
            if not found:
                raise WavecrestError(
                    f"{place} holds no finished snapshot (no snapshots/NUMBER/{MANIFEST}): "
                    "give the output folder of an earlier run"
                )
            place = found[0]
        snapshot = cls.open(place)
        for _ in read_entries(snapshot.entries.items()):
            pass
        return snapshot

    @classmethod
    def open(cls, folder: str) -> Self:
        """Read the manifest and the parts' indexes."""
        manifest = _read_manifest(storage.join(folder, MANIFEST))
        entries = {k: e for name in manifest["parts"] for k, e in read_index(storage.join(folder, name))}
        if COLLATOR not in entries:
            raise _damaged(storage.join(folder, MANIFEST), "it lacks a part")
        return cls(folder, manifest["number"], manifest["notes"], entries)

    def collator(self) -> bytes:
        return next(read_entries([(COLLATOR, self.entries[COLLATOR])]))[1]

    def pointers(self) -> Iterator[Keyed]:
        """For each key state, a small element that says where it lies."""
        return ((key, frame(_POINTER, entry)) for key, entry in self.entries.items() if key != COLLATOR)

    def key_states(self, keys: Iterable[str] | None = None) -> Iterator[Keyed]:
        """The encoded `KeyState` of each of these keys that has one; by default, of all."""
        wanted = self.entries if keys is None else keys
        return read_entries(
            (key, self.entries[key]) for key in wanted if key in self.entries and key != COLLATOR
        )


def _read_manifest(path: str) -> dict[str, Any]:
    try:
        manifest = json.loads(storage.read(path))
        version, whole = manifest["format"], manifest.get("checksum") == _checksum(manifest)
        newer = version > FORMAT_VERSION
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _damaged(path, "it is not a manifest") from None
    if newer:
        raise WavecrestError(
            f"the snapshot {path} has format {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade Wavecrest"
        )
    if not whole:
        raise _damaged(path, "it fails its checksum")
    shapes = {"number": int, "parts": list, "notes": dict}
    if any(type(manifest.get(name)) is not kind for name, kind in shapes.items()) or not all(
        isinstance(name, str) and _PART.fullmatch(name) for name in manifest["parts"]
    ):
        raise _damaged(path, "it is not a manifest")
    return manifest


def _damaged(path: str, reason: str) -> WavecrestError:
    return WavecrestError(
        f"the snapshot file {path} is damaged ({reason}): restore it from a copy, resume from an earlier "
        "snapshot, or run without --resume"
    )
