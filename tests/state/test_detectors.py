"""The contract that every detector keeps, and the manual's recipe for a new one."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from state.alerts.episodes import EPISODE
from state.alerts.rules import Rules
from state.alerts.wording import Phrases, Subject
from state.clock import Clock
from state.detectors import GROUP_PANEL, PEER_PANEL, SENSOR_PANEL, cycles, drift, scales
from state.detectors.panel import Panel
from state.detectors.protocol import OBSERVATION
from state.storage import records
from state.storage.packing import pack, unpack
from tests.state.plain import plain
from tests.state.running import noise

ROOT = Path(__file__).parents[2]
ALL = [detector for panel in (SENSOR_PANEL, PEER_PANEL, GROUP_PANEL) for detector in panel.detectors.values()]
each_detector = pytest.mark.parametrize("detector", ALL, ids=lambda detector: detector.name)


def observations(count, seed=0):
    """Of a sound sensor whose reference explains most of it."""
    readings, errors, shared = np.zeros(count, OBSERVATION), noise(count, seed=seed), 3 * noise(count, seed=9)
    for name in ("tick", "readings", "changes"):
        readings[name] = np.arange(count) + (name != "tick")
    for name in (
        "judged",
        "teaches",
        "has_reference",
        "has_peers",
        "noise",
        "spread",
        "mean_spread",
        "shape",
    ):
        readings[name] = 1
    readings["reference_spread"], readings["span"], readings["gate"], readings["least"] = 1, 3, 6, 0.01
    readings["error"], readings["departure"], readings["value"] = errors, errors, shared + errors
    readings["reference"], readings["expected"], readings["height"] = shared, shared, shared
    return readings


def run(detector, readings, threshold=np.inf, state=None):
    panel = Panel([detector])
    states, evidence, seen = (
        np.zeros(1, panel.state) if state is None else state,
        panel.new_evidence(),
        [],
    )
    states[detector.name]["thresholds"] = threshold
    for reading in readings:
        plain(panel.observe)(states[0], reading, evidence, 0)
        seen.append(evidence[0].copy())
    return states, np.array(seen)


@each_detector
def test_it_is_quiet_until_it_has_thresholds_and_leaves_its_input_alone(detector):
    readings = observations(300)
    _, evidence = run(detector, readings)
    assert not (evidence["ratio"] >= 1).any()
    assert readings.tobytes() == observations(300).tobytes()


@each_detector
def test_it_does_not_fire_on_a_tick_that_is_not_judged(detector):
    readings = observations(300)
    readings[["judged", "has_reference"]][150:] = (0, 0)
    readings[["value", "error", "departure", "height"]][150:] = (np.nan,) * 4
    states, evidence = run(detector, readings, threshold=1e-3)
    assert not (evidence["ratio"][150:] >= 1).any()
    assert np.isfinite(states[detector.name]["peaks"]).all()


@each_detector
def test_all_that_it_knows_is_in_its_record(detector):
    readings = observations(400)
    whole, evidence = run(detector, readings, threshold=0.5)
    first, _ = run(detector, readings[:173], threshold=0.5)
    restored = records.load("x", unpack(pack(records.store("x", first))), np.zeros_like(first))
    second, later = run(detector, readings[173:], threshold=0.5, state=restored)
    assert second.tobytes() == whole.tobytes()
    np.testing.assert_array_equal(later["ratio"], evidence["ratio"][173:])


@each_detector
def test_it_teaches_its_thresholds_nothing_during_a_lasting_fault(detector):
    readings = observations(400)
    readings["teaches"] = 0
    assert not run(detector, readings)[0][detector.name]["peaks"].any()


@each_detector
@pytest.mark.parametrize("form", range(3))
def test_it_words_an_episode(detector, form):
    episode = np.zeros(1, EPISODE)[0]
    episode["last"], episode["value"], episode["expected"], episode["detail"], episode["form"] = (
        59,
        9,
        2,
        3,
        form,
    )
    kind, words = detector.describe(Phrases(Subject("s", Clock(), Rules(), peers=["a", "b"]), episode))
    assert f"| `{kind}` |" in (ROOT / "docs/alerts.md").read_text()
    assert "60 ticks" in words and "nan" not in words


def test_names_are_distinct():
    assert len({records.name_code(detector.name) for detector in ALL}) == len(ALL)


def test_a_stored_record_gains_a_default_and_loses_a_field_by_name():
    old = np.array([(1, 2.0, [3, 4])], records.record("kept", "gone", ("longer", "<f4", 2)))
    blank = np.array([(9, 0, [0, 0, 7])], records.record("new kept", "", ("longer", "<f8", 3)))
    (loaded,) = records.load("x", records.store("x", old), blank)
    assert (loaded["new"], loaded["kept"], loaded["longer"].tolist()) == (9, 1, [3, 4, 7])


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_of_scales_holds_the_means_of_its_windows(seed):
    readings = observations(1000 + 100 * seed, seed)
    levels = run(drift.DETECTOR, readings)[0]["drift"]["levels"][0]
    for place, level in enumerate(levels):
        span = plain(scales.span)(place)
        end = len(readings) // (span // 2) * (span // 2)
        window = readings["error"][max(end - span, 0) : end]
        assert level["latest"] == pytest.approx(
            window.mean() if len(window) > 0.6 * span else np.nan, abs=1e-5, nan_ok=True
        )


def test_the_nearest_cycle_is_that_of_a_plain_search():
    points, state = np.rint(500 * noise(100)).astype(int), np.zeros(1, cycles.DETECTOR.state)[0]
    for point in points:
        state["points"] += 1
        found = plain(cycles.nearest)(state, point)
    padded, fade = np.concatenate([np.zeros(100), points]), 1 - 2.0**-cycles.WINDOW_BITS
    weights = (1 - fade) * fade ** np.arange(100)[::-1]
    distances = [weights @ (points - padded[100 - lag : 200 - lag]) ** 2 for lag in range(cycles.NEAREST, 76)]
    assert found == pytest.approx(min(distances), rel=1e-3)


def test_the_manuals_recipe_adds_a_detector(tmp_path):
    manual = (ROOT / "docs/architecture.md").read_text().partition("## Adding a detector")[2]
    shutil.copytree(ROOT / "state", tmp_path / "state", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "state/detectors/climb.py").write_text(re.findall(r"```python\n(.*?)```", manual, re.S)[0])
    listing = tmp_path / "state/detectors/__init__.py"
    listing.write_text(listing.read_text().replace('"gaps",', '"gaps", "climb",'))
    script = """if True:
        import numpy as np
        from state.alerts.rules import Rules
        from state.clock import Clock
        from state.sensor import SensorModel
        values = np.random.default_rng(0).normal(size=700)
        values[600:630] = np.linspace(-1, 1, 30)
        print(*(alert.message for alert in SensorModel("s", Clock(), Rules(), 0).update(values)[1]))
    """
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert b"s rose at every tick for 29 ticks" in done.stdout, done.stderr.decode()
