import random
from collections import Counter

import pytest

from state.errors import WavecrestError
from tests.transforms.fuzz_snapshots import trial
from transforms import snapshots
from transforms.snapshots import Snapshot


def write(out, number, key_states):
    snapshots.write_part(snapshots.folder_of(out, number), key_states.items())
    return snapshots.seal(out, number, 2, b"collator's", {"note": number})


def test_a_snapshot_counts_only_once_all_its_key_states_are_there(tmp_path):
    out = str(tmp_path)
    assert not write(out, 1, {"s1:a": b"first"})
    with pytest.raises(WavecrestError, match="no finished snapshot"):
        Snapshot.find(out)
    assert write(out, 1, {"s1:a": b"first", "s1:b": b"second"})
    assert not write(out, 2, {"s1:a": b"third"})
    for place in (out, f"{out}/snapshots/", f"{out}/snapshots/000001"):
        found = Snapshot.find(place)
        assert (found.number, found.notes, found.collator()) == (1, {"note": 1}, b"collator's")
        assert dict(found.key_states()) == {"s1:a": b"first", "s1:b": b"second"}


def test_pruning_keeps_the_newest_and_whatever_is_being_written(tmp_path):
    out = str(tmp_path)
    for number in (1, 2, 3, 1_700_000_000_000):
        write(out, number, {"s1:a": b"", "s1:b": b""})
    write(out, 1_700_000_000_001, {"s1:a": b""})
    snapshots.prune(out, keep=2)
    assert sorted(int(path.name) % 10 for path in (tmp_path / "snapshots").iterdir()) == [0, 1, 3]


def test_a_short_fuzzing_run(tmp_path):
    rng = random.Random(0)
    outcomes = Counter(trial(tmp_path / "snapshot", rng) for _ in range(400))
    assert len({kind for kind, outcome in outcomes if outcome == "refused"}) == 4
