"""What a run does when things go wrong: one message, and nothing that was there is harmed."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pipelines import folder
from pipelines.files import workers
from state.errors import WavecrestError
from state.sensor import SensorModel
from tests.runs import assert_same, contents, output, related_values, wavecrest, write_wide
from transforms import snapshots

VALUES = related_values(900, 4)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A finished run of the first 300 ticks, and the arguments for the rest in three slices."""
    home = tmp_path_factory.mktemp("earlier")
    first, rest = (
        write_wide(home / "a.parquet", VALUES[:300]),
        write_wide(home / "b.parquet", VALUES[300:], 300),
    )
    (home / "slices.yaml").write_text("slice_readings: 800\nthreads: 2\ngroup_size: 2\nemit: ticks")
    assert wavecrest("run", first, "--out", home / "out").exit_code == 0
    return home / "out", ["run", rest, "--config", home / "slices.yaml", "--resume", home / "out"]


@pytest.fixture(scope="module")
def undisturbed(earlier, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    assert wavecrest(*earlier[1], "--out", out).exit_code == 0
    return out


def assert_refused(result, *words, status=2):
    assert result.exit_code == status
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    assert all(str(word) in result.stderr for word in words), result.stderr


def assert_goes_on(arguments, out, undisturbed, done):
    assert snapshots.sealed_numbers(str(out)) == [done]
    kept = {path: path.stat().st_mtime_ns for path in out.glob(f"ticks/{done:06d}-*")}
    assert wavecrest(*arguments, "--out", out).exit_code == 0
    assert kept and kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same(output(out), output(undisturbed))
    assert (out / "summary.json").read_text() == (undisturbed / "summary.json").read_text()
    assert not list(out.rglob(".*"))


def test_a_second_run_into_the_same_folder_is_refused(earlier):
    out, arguments = earlier
    before = contents(out)
    assert_refused(wavecrest(*arguments[:2], "--out", out), out, "--overwrite")
    assert_refused(wavecrest(*arguments, "--out", out, "--overwrite"), "--resume", "new folder")
    assert contents(out) == before


def test_overwrite_replaces_the_run_and_nothing_else(earlier, undisturbed, tmp_path):
    out = Path(shutil.copytree(earlier[0], tmp_path / "out"))
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert_refused(wavecrest("run", out / "notes.txt", "--out", out, "--overwrite"))
    assert contents(out) == before
    assert wavecrest(*earlier[1], "--out", out, "--overwrite").exit_code == 0
    assert_same(output(out), output(undisturbed))
    assert (out / "notes.txt").read_text() == "mine"


def test_a_users_own_folder_of_the_same_name_is_never_cleared(earlier, tmp_path):
    (tmp_path / "sensors").mkdir()
    (tmp_path / "sensors" / "list.txt").write_text("mine")
    assert_refused(wavecrest(*earlier[1], "--out", tmp_path, "--overwrite"), "`sensors`")
    assert contents(tmp_path) == {Path("sensors/list.txt"): b"mine"}


def test_two_runs_cannot_share_a_folder(earlier, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_LOCK_TRIES", 1)
    with folder.locked(str(tmp_path)):
        assert_refused(wavecrest(*earlier[1], "--out", tmp_path), "another run")


def test_a_folder_that_cannot_be_written_to(earlier, tmp_path):
    (tmp_path / "file").touch()
    assert_refused(wavecrest(*earlier[1], "--out", tmp_path / "file"), "is a file")
    assert_refused(wavecrest(*earlier[1], "--out", tmp_path / "file" / "out"), "cannot be written")
    if os.geteuid():  # nothing is closed to root
        (tmp_path / "closed").mkdir(0o500)
        assert_refused(wavecrest(*earlier[1], "--out", tmp_path / "closed"), "Permission denied")


@pytest.mark.parametrize("harm", ["flip", "cut", "delete", "newer"])
def test_a_damaged_or_newer_snapshot_is_refused_by_name(earlier, undisturbed, tmp_path, harm):
    source = Path(shutil.copytree(earlier[0], tmp_path / "source"))
    path = max(source.glob("snapshots/*/part-*"), key=lambda path: path.stat().st_size)
    data = path.read_bytes()
    if harm == "newer":
        path = path.with_name("manifest.json")
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    elif harm == "delete":
        path.unlink()
    else:
        path.write_bytes(data[:-9] + (bytes([data[-9] ^ 1]) + data[-8:] if harm == "flip" else b""))
    before = contents(source), contents(undisturbed)
    result = wavecrest(*earlier[1][:2], "--resume", source, "--out", undisturbed, "--overwrite")
    assert_refused(result, path, "upgrade" if harm == "newer" else "damaged")
    assert (contents(source), contents(undisturbed)) == before


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("place", ["ticks/.000002", "snapshots/000002/.manifest"])
def test_a_full_disk(earlier, undisturbed, tmp_path, monkeypatch, caplog, place):
    real, before = Path.open, contents(earlier[0])
    with monkeypatch.context() as patch:
        patch.setattr(
            Path, "open", lambda p, *a, **k: real(Path("/dev/full") if place in str(p) else p, *a, **k)
        )
        assert_refused(
            wavecrest(*earlier[1], "--out", tmp_path), tmp_path, "No space left", "free some space"
        )
    assert not caplog.records
    assert contents(earlier[0]) == before
    assert_goes_on(earlier[1], tmp_path, undisturbed, done=1)


def test_ctrl_c(earlier, undisturbed, tmp_path, monkeypatch, caplog):
    real = SensorModel.update

    def update(model, *block):
        if snapshots.sealed_numbers(str(tmp_path)) == [2]:
            signal.raise_signal(signal.SIGINT)
        return real(model, *block)

    with monkeypatch.context() as patch:
        patch.setattr(SensorModel, "update", update)
        assert_refused(wavecrest(*earlier[1], "--out", tmp_path), "Interrupted", "same command", status=130)
    assert not caplog.records
    assert_refused(wavecrest(*earlier[1], "--out", tmp_path, "--horizon", 7), "unfinished run")
    assert_goes_on(earlier[1], tmp_path, undisturbed, done=2)


@pytest.mark.parametrize("beam", [[], ["--runner=FnApiRunner"]], ids=["here", "on a runner"])
def test_a_long_leg_goes_on_from_its_finished_lanes(earlier, tmp_path, monkeypatch, beam):
    """A runner knows no lanes, and starts the leg anew."""
    real, mined = folder.note_finished, []
    fresh, out, undisturbed = earlier[1][:4], tmp_path / "out", tmp_path / "undisturbed"
    assert wavecrest(*fresh, "--out", undisturbed).exit_code == 0

    def fail_after_the_first(out, batch):
        if mined:
            raise OSError(28, "No space left on device")
        mined.append(batch)
        real(out, batch)

    monkeypatch.setattr("pipelines.files.legs.FEW_SENSORS", 0)
    monkeypatch.setattr("pipelines.files.execution.HANDOVER_COST", 100)
    for name in ("run_in_processes", "run_in_threads"):
        monkeypatch.setattr(workers, name, lambda tasks, _: [task(lambda: None) for task in tasks])
    with monkeypatch.context() as patch:
        patch.setattr(folder, "note_finished", fail_after_the_first)
        assert_refused(wavecrest(*fresh, "--out", out), "No space")
    kept = {path: path.stat().st_mtime_ns for path in out.glob(f"ticks/{mined[0]}-*")}
    assert wavecrest(*fresh, "--out", out, *beam).exit_code == 0
    assert kept and (beam or kept == {path: path.stat().st_mtime_ns for path in kept})
    assert_same(output(out), output(undisturbed))
    assert (out / "summary.json").read_text() == (undisturbed / "summary.json").read_text()
    assert not list(out.rglob(".*"))


_KILLED_BEFORE_THE_SECOND_SNAPSHOT = """
import os, signal
from transforms import snapshots
from wavecrest.cli import main
seal = snapshots.seal
snapshots.seal = lambda out, n, *rest: os.kill(os.getpid(), signal.SIGKILL) if n == 2 else seal(out, n, *rest)
main()
"""


def test_a_killed_run_goes_on_from_its_last_finished_slice(earlier, undisturbed, tmp_path):
    command = [sys.executable, "-c", _KILLED_BEFORE_THE_SECOND_SNAPSHOT, *earlier[1], "--out", tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], check=False).returncode == -signal.SIGKILL
    assert list(tmp_path.glob("ticks/000002-*"))
    assert_goes_on(earlier[1], tmp_path, undisturbed, done=1)


@pytest.mark.skipif(not workers.CAN_FORK, reason="lanes are threads here")
def test_a_worker_that_is_killed_is_reported():
    with pytest.raises(WavecrestError, match="lack of memory"):
        workers.run_in_processes(
            [lambda _: None, lambda _: os.kill(os.getpid(), signal.SIGKILL)], lambda: None
        )


@pytest.mark.parametrize("run_all", [workers.run_in_threads, *[workers.run_in_processes] * workers.CAN_FORK])
def test_a_lane_that_fails_stops_the_others(run_all):
    def endless(check):
        while True:
            check()

    def failing(_):
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        run_all([endless, failing, endless], lambda: None)
