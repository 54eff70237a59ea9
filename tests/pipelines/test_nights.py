"""One history, cut into nightly exports as they really come."""

import json

import numpy as np
import pytest

from pipelines.files.run import Request, run_files, run_readings
from pipelines.settings import Settings, load_settings
from state.clock import DAY
from tests.fixtures.make_state import HERE, TICKS, rows
from tests.runs import MINUTE, START, assert_same, long_batch, output, records, run_rows, wavecrest
from tests.transforms.test_reporting import HOUR, noisy, paced
from tests.transforms.test_reporting_stages import room

DAYS, FIRST_NIGHT, ROOMS, METERS = 16, 11, ("hall", "loft", "shed"), ("gas", "water")
SETTINGS = {"false_alarm_rate": 2e-3, "rules": [{"match": "water", "delay": "1d"}]}


def history(rng):
    """By column and device. The shed is offline for a day, and some readings are lost or wild."""
    hours = np.arange(DAYS * 24)
    keys = [(column, name) for name in ROOMS for column in ("temp", "damp")] + [(name, "") for name in METERS]
    values = {
        key: 20 + 3 * np.sin(hours * np.pi / 12 + rng.random()) + rng.normal(0, 0.2, len(hours))
        for key in keys
    }
    offline = rng.integers(FIRST_NIGHT, DAYS - 1)
    for (_, device), own in values.items():
        own[rng.integers(FIRST_NIGHT * 24, (DAYS - 1) * 24, 2)] += 15
        own[(rng.random(len(own)) < 0.02) | ((device == "shed") & (hours // 24 == offline))] = np.nan
    for name in METERS:
        values[name, ""][-24:] = np.nan
    return values


def export(folder, rng, values, first_day, last_day):
    """A long table of the rooms and a wide one of the meters, which are a day behind."""

    def write(name, rows):
        order = rng.permutation(list(rows[0])) if first_day else list(rows[0])
        lines = [order, *([str(row[column]).replace("nan", "") for column in order] for row in rows)]
        (folder / f"{name}-2024-01-{last_day:02}.csv").write_text("".join(",".join(x) + "\n" for x in lines))

    def at(hour, **cells):
        return {"time": np.datetime64("2024-01-01T00:00") + np.timedelta64(hour, "h"), **cells}

    folder.mkdir()
    hours = range(24 * first_day, 24 * last_day)
    rooms = [
        at(h, room=r, temp=values["temp", r][h], damp=values["damp", r][h]) for h in hours for r in ROOMS
    ]
    write("rooms", [row for row in rooms if not np.isnan([row["temp"], row["damp"]]).all()])
    write(
        "meters",
        [at(h - 24, **{name: values[name, ""][h - 24] for name in METERS}) for h in hours if h >= 24],
    )
    return str(folder)


def own_alerts(*outs):
    alerts = output(*outs)["alerts"].values()
    return {a["id"]: {k: a[k] for k in a if k != "incident"} for a in alerts if a["kind"] != "relation"}


@pytest.mark.parametrize("seed", range(3))
def test_nightly_exports_give_the_names_and_alerts_of_one_run(seed, tmp_path):
    rng = np.random.default_rng(seed)
    values, outs, used = history(rng), [], 0
    settings = load_settings(None, SETTINGS)
    whole = run_files([export(tmp_path / "all", rng, values, 0, DAYS)], tmp_path / "whole", settings)
    for night in range(FIRST_NIGHT, DAYS + 1):
        source = export(
            tmp_path / f"in{night}", rng, values, night - rng.integers(1, 5) if outs else 0, night
        )
        request = Request(resume=str(outs[-1]) if outs else None)
        outs.append(tmp_path / f"out{night}")
        summary = run_files([source], outs[-1], settings, request)
        counts, used = summary["readings"], used + summary["readings"]["used"]
        assert counts["read"] + counts["carried"] == counts["used"] + counts["duplicates"] + counts["waiting"]
        assert not summary["rejected"]["total"] and not summary["warnings"]
        assert {s["sensor"] for s in records(outs[-1], "sensors")} == {
            s["sensor"] for s in records(tmp_path / "whole", "sensors")
        }
    assert used == whole["readings"]["used"]
    assert summary["behind"] == list(METERS)
    # Until its first late delivery, a meter that no rule names looks dead. One run cannot tell either.
    nightly, once = (
        {key: a for key, a in own_alerts(*some).items() if (a["sensor"], a["kind"]) != ("gas", "silence")}
        for some in (outs, [tmp_path / "whole"])
    )
    assert nightly == once
    assert len(once) > 10
    (withdrawn,) = (alert for key, alert in own_alerts(*outs).items() if key not in once)
    assert "only late" in withdrawn["message"]


def test_slices_change_nothing_of_a_night_with_late_and_repeated_readings(tmp_path):
    times = paced((300, HOUR))
    rooms, meter, absent = (
        room("a", times) + room("b", times, 1),
        room("meter", times, 2),
        room("c", times, 3),
    )
    run_rows(tmp_path / "first", [rooms[:250], rooms[300:550], meter[:200], absent[:220]])
    night = [rooms[200:300] + rooms[500:], meter[190:250], absent[220:], room("new", times[:280], 4)]
    whole = run_rows(tmp_path / "whole", night, resume=tmp_path / "first")
    sliced = run_rows(tmp_path / "sliced", night, resume=tmp_path / "first", slice_readings=150)
    assert sliced["slices"] > 3
    assert sliced | {"slices": 1} == whole
    assert (whole["behind"], whole["readings"]["late"]) == (["meter", "new"], 0)
    assert_same(output(tmp_path / "sliced"), output(tmp_path / "whole"))


TIMES = paced((400, 10 * MINUTE))
ROWS = [row for name in "abc" for row in noisy(name, TIMES)]
END = START + int(TIMES[-1])


@pytest.mark.parametrize(
    "ahead",
    [
        [("a", END + 30 * DAY, 1.0)],
        [(name, END + 5 * HOUR, 1.0) for name in "abc"],
        [("a", END + days * DAY, 1.0) for days in (3, 40, 90)],
        noisy("b", TIMES[-100:] + 30 * DAY),
    ],
    ids=["a row", "a wide row", "scattered rows", "a clock that leapt"],
)
def test_readings_dated_far_ahead_wait_and_close_no_ticks(ahead, tmp_path):
    first = run_rows(tmp_path / "1", [ROWS + ahead], independent=True)
    assert (first["fills"], first["readings"]["waiting"]) == (0, len(ahead))
    assert "A clock is likely wrong" in first["warnings"][0]
    night = [row for name in "abc" for row in noisy(name, TIMES[-1] + TIMES[:20])]
    counts = run_rows(tmp_path / "2", [night], resume=tmp_path / "1", independent=True)["readings"]
    assert (counts["used"], counts["late"], counts["waiting"]) == (60, 0, len(ahead))


@pytest.mark.parametrize(
    ("later", "settings"),
    [
        ([row for name in "abc" for row in noisy(name, TIMES[:20] + 30 * DAY)], {}),
        (noisy("new", TIMES[:20] + 30 * DAY), {}),
        ([("a", END + 30 * DAY, 1.0)], {"read": {"keep_strays": True}}),
    ],
    ids=["all come back", "a new sensor", "believed as set"],
)
def test_time_does_move_on_after_a_real_pause(later, settings, tmp_path):
    summary = run_rows(tmp_path, [ROWS + later], independent=True, **settings)
    assert (summary["readings"]["waiting"], summary["warnings"]) == (0, [])


def test_the_closing_lines_name_the_cause_of_lost_readings_and_its_mend(tmp_path):
    def run(name, cells, *more):
        (path := tmp_path / f"{name}.csv").write_text("tick,a\n" + "".join(f"{t},{v}\n" for t, v in cells))
        lines = wavecrest("run", path, "--out", tmp_path / name, *more).output.splitlines()
        warnings = json.loads((tmp_path / name / "summary.json").read_text())["warnings"]
        assert [f"Warning: {warning}" for warning in warnings] == [x for x in lines if x.startswith("Warn")]
        return " ".join(warnings)

    sound = [(10 * n, n % 7 + 0.5) for n in range(300)]
    assert not run("few", [*sound, (5000, "err"), (11, 3), *sound[:50]])
    assert "read.missing" in run("dropped", sound + [(n, "err") for n in range(3000, 3050, 10)])
    assert "shorter `step`" in run("merged", sound + [(time + 1, 2) for time, _ in sound[50::20]])
    run("holes", [cell for cell in sound if cell[0] % 200 != 190])
    assert "14 readings (4.7%) came too late" in run("late", sound, "--resume", tmp_path / "holes")


def test_a_released_snapshot_knows_an_overlap_too(tmp_path):
    again = long_batch(rows(TICKS - 50, TICKS + 5), True)
    counts = run_readings([again], tmp_path, Settings(), Request(resume=str(HERE / "snapshot-1")))["readings"]
    assert counts["duplicates"] == 10 * counts["used"] > 0
    assert not counts["late"]
