"""`wavecrest inspect`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from transforms.formats import limits
from wavecrest.cli import cli

MESSY = """Boiler room
Date;Time;No.;flow;heat;note
25/03/2024;10:00;1;1,5;20;ok
25/03/2024;10:10;2;-9999;21;ok
25/03/2024;10:20;3;-9999;broken;ok
25/03/2024;10:30;4;2,5;23;ok
25/03/2024;10:40;5;2,5;24;ok
"""


@pytest.fixture
def inspect(tmp_path):
    def inspect(text, *flags, status=0):
        (tmp_path / "a.csv").write_text(text)
        result = CliRunner().invoke(cli, ["inspect", str(tmp_path / "a.csv"), *flags], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in flags else result.output

    return inspect


def test_json(inspect):
    found = inspect(MESSY, "--json")
    assert {key: found[key] for key in ("sensors", "readings", "start", "end", "step", "rejected")} == {
        "sensors": ["flow", "heat"],
        "readings": 7,
        "start": "2024-03-25T10:00:00Z",
        "end": "2024-03-25T10:40:00Z",
        "step": 600,
        "rejected": 1,
    }
    assert found["details"]["flow"]["missing"] == 2
    assert found["details"]["flow"]["longest_gap"] == ["2024-03-25T10:00:00Z", "2024-03-25T10:30:00Z"]


def test_text(inspect):
    text = " ".join(inspect(MESSY).split())
    for part in (
        *("a wide table", "--delimiter semicolon", "--time Date, Time", "--timezone UTC", "--decimal ,"),
        *("left out: No. (row numbers)", "left out: note (text)", "-9999 stands for no reading in 2 cells"),
        *("2 sensors, 7 readings", "step 10 minutes", "line 5: its value is not a number: 'broken'"),
    ):
        assert part in text


def test_each_guess_can_be_given_back_as_a_setting(inspect, tmp_path):
    found = inspect(MESSY, "--json")
    guesses = {key: guess["value"] for key, guess in found["files"][0]["guesses"].items()}
    (tmp_path / "settings.yaml").write_text(json.dumps({"read": guesses}))
    assert (
        inspect(MESSY, "--json", "--config", str(tmp_path / "settings.yaml"))["details"] == found["details"]
    )


def test_flags_override_guesses(inspect):
    found = inspect(MESSY, "--json", "--sentinels", "none", "--timezone", "Europe/Paris", "--ignore", "heat")
    assert (found["sensors"], found["readings"], found["start"]) == (["flow"], 5, "2024-03-25T09:00:00Z")
    assert "read.timezone" in inspect(MESSY, "--timezone", "Mars", status=2)


def test_names_cannot_steer_the_terminal(inspect):
    text = inspect('tick,"\x1b[2Jone\ntwo"\n1,1\n2,2\n')
    assert "\\x1b[2Jone\\ntwo" in text


@pytest.mark.parametrize(
    ("times", "calendar"),
    [
        (np.arange("2020-01", "2023-01", dtype="M8[M]"), "months"),
        (np.busday_offset("2024-01-01", np.arange(36)), "business_days"),
        (np.arange(36) * 5, "ticks"),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_gaps_are_counted_in_the_calendar_of_the_step(inspect, monkeypatch, times, calendar, direction):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 100)
    rows = "".join(f"{time},1\n" for time in np.delete(times, [20, 21, 22, 30])[::direction])
    found = inspect(f"{'tick' if calendar == 'ticks' else 'date'},a\n{rows}", "--json")
    assert (found["calendar"], found["details"]["a"]["missing"]) == (calendar, 4)
    assert str(found["details"]["a"]["longest_gap"][0]).startswith(str(times[19]))
