import json

from tests.pipelines.live import outputs
from transforms import notes, snapshots
from transforms.cells import LocalBag, LocalCell
from transforms.elements import Result
from transforms.sinks.keeper import FolderOptions, Keeper, KeeperCells


def keeper(out):
    cells = KeeperCells(LocalCell(), LocalBag(), LocalBag())
    return lambda *results: Keeper(cells, FolderOptions(str(out), 60, keep_snapshots=2)).take(results)


def pulse(second, state=notes.RUNNING, snapshot=0):
    return notes.pulse({"state": state, "snapshot": snapshot}, second)


def reject(place):
    return Result("rejected", "topic/0", place, json.dumps({"place": place}).encode() + b"\n")


def key_state(out, number, key):
    snapshots.write_part(snapshots.folder_of(str(out), number), [(key, b"state")])
    return Result(notes.RECEIPT, "", number, b"")


def seal(number, key_states):
    return notes.Seal(number, key_states, {}, b"collator").to_result()


def test_an_old_job_gathers_small_tables_into_one_file(tmp_path):
    take = keeper(tmp_path)
    take(pulse(1), pulse(1000), reject(0))
    take(pulse(1020), reject(1))
    take(pulse(1040), reject(2))
    assert outputs.lines(tmp_path, "rejected") == [{"place": 0}]
    take(pulse(1060))
    assert outputs.lines(tmp_path, "rejected") == [{"place": 0}, {"place": 1}, {"place": 2}]
    assert len(list((tmp_path / "rejected").iterdir())) == 2


def test_a_snapshot_and_the_last_summary_wait_for_every_key_state_and_table(tmp_path):
    take = keeper(tmp_path)
    take(pulse(1), pulse(1000), reject(0))
    take(key_state(tmp_path, 7, "sa"), seal(7, key_states=2), pulse(1001, notes.STOPPED, snapshot=7))
    assert not snapshots.sealed_numbers(str(tmp_path))
    assert outputs.summary(tmp_path).items() >= {"state": "running", "snapshot": None}.items()
    take(reject(1), key_state(tmp_path, 7, "sb"))
    assert set(snapshots.Snapshot.find(str(tmp_path)).entries) == {"sa", "sb", "collator"}
    assert outputs.summary(tmp_path).items() >= {"state": "stopped", "snapshot": 7}.items()
    assert len(outputs.lines(tmp_path, "rejected")) == 2


def test_only_the_newest_snapshots_are_kept(tmp_path):
    take = keeper(tmp_path)
    take(key_state(tmp_path, 1, "sa"), seal(1, key_states=2))  # never finished
    for number in (2, 3, 4):
        take(seal(number, key_states=1), key_state(tmp_path, number, "sa"))
    assert sorted(path.name for path in (tmp_path / "snapshots").iterdir()) == ["000003", "000004"]
