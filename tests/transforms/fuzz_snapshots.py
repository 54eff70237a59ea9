"""Fuzz the snapshot reader: `python -m tests.transforms.fuzz_snapshots SECONDS [SEED]`."""

import json
import random
import resource
import shutil
import sys
import tempfile
import time
import zlib
from collections import Counter
from pathlib import Path

from state.errors import WavecrestError
from tests.reorganize.fuzz_plans import mutate_bytes, mutate_values
from transforms import snapshots
from transforms.collate import Collator
from transforms.options import CollateOptions
from transforms.snapshots import Snapshot

FIXTURE = Path(__file__).parents[1] / "fixtures" / "snapshot-1"


def damage_file(folder, rng):
    path = rng.choice(sorted(folder.iterdir()))
    data, head = path.read_bytes(), rng.choice([16, 300, 10**9])
    path.write_bytes(mutate_bytes(data[:head], rng) + data[head:])
    if rng.random() < 0.05:
        path.unlink()


def _write_manifest(folder, manifest):
    """With a checksum that is right, whatever it holds."""
    manifest = manifest | {"checksum": snapshots._checksum(manifest)}
    (folder / snapshots.MANIFEST).write_text(json.dumps(manifest))


def _manifest(folder):
    return json.loads((folder / snapshots.MANIFEST).read_bytes())


def forge_manifest(folder, rng):
    manifest = _manifest(folder)
    key = rng.choice(["format", "number", "parts", "notes"])
    for _ in range(20):
        manifest[key] = mutate_values(manifest[key], rng)
    _write_manifest(folder, manifest)


def forge_index(folder, rng):
    manifest = _manifest(folder)
    data = (folder / manifest["parts"][0]).read_bytes()
    end = snapshots._PREFIX.size + snapshots._PREFIX.unpack_from(data)[1]
    index = json.dumps(mutate_values(json.loads(data[snapshots._PREFIX.size : end]), rng)).encode()
    index = mutate_bytes(index, rng) if rng.random() < 0.3 else index
    manifest["parts"][0] = name = snapshots._part_name(index)
    prefix = snapshots._PREFIX.pack(snapshots.MAGIC, len(index), zlib.crc32(index))
    (folder / name).write_bytes(prefix + index + data[end:])
    _write_manifest(folder, manifest)


def forge_collator(folder, rng):
    data, manifest = bytearray(Snapshot.open(str(folder)).collator()), _manifest(folder)
    data[rng.randrange(len(data))] = rng.choice(b'0123456789-.e"[],\xff')
    data = mutate_bytes(bytes(data), rng) if rng.random() < 0.3 else bytes(data)
    manifest["parts"][-1] = Path(snapshots.write_part(str(folder), [(snapshots.COLLATOR, data)])).name
    _write_manifest(folder, manifest)


def load(folder):
    snapshot = Snapshot.find(str(folder))
    Collator.restore(CollateOptions(), snapshot.collator())
    return snapshot.number, snapshot.notes, snapshot.collator(), dict(snapshot.key_states())


def trial(folder, rng):
    """Read one mutant. It is refused or it loads; one with stale checksums loads only as the original."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(FIXTURE, folder)
    mutate = rng.choice([damage_file, damage_file, forge_manifest, forge_index, forge_collator])
    mutate(folder, rng)
    try:
        loaded = load(folder)
    except WavecrestError:
        return mutate.__name__, "refused"
    assert mutate is not damage_file or loaded == load(FIXTURE)
    return mutate.__name__, "loaded"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
    rng, outcomes = random.Random(sys.argv[2] if sys.argv[2:] else 0), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        end = time.monotonic() + float(sys.argv[1])
        while time.monotonic() < end:
            outcomes[trial(Path(scratch, "snapshot"), rng)] += 1
    print(outcomes.total(), "snapshots:", dict(outcomes))
