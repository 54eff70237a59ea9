import json

import numpy as np
import pytest

from pipelines.live.updates import RuleWatcher
from pipelines.settings import load_settings
from tests.controls.running import alerts, at, daily, run
from tests.runs import records, wavecrest


def dismiss(out, alert):
    told = wavecrest("dismiss", out, alert["id"])
    assert told.exit_code == 0, told.output


def test_the_like_of_a_dismissed_alert_is_held_back_and_anything_worse_is_told(tmp_path):
    columns = {name: daily(3000, seed) for seed, name in enumerate("abc")}
    columns["a"][[600, 1010, 1450, 1800, 2350]] += 40, 45, -40, 100, 35
    columns["a"][2700:2730] += 40
    columns["b"][1200] += 40
    first = run(tmp_path / "first", columns, slice(800))
    dismiss(first, *alerts(first))
    second = run(tmp_path / "second", columns, slice(800, 2000), first)
    third = run(tmp_path / "third", columns, slice(2000, None), second)
    told = [(alert["sensor"], alert["start"]) for alert in alerts(second, third)]
    assert told == [("b", at(1200)), ("a", at(1450)), ("a", at(1800)), ("a", at(2700))]
    assert alerts(third)[-1]["detected"] == at(2704)
    assert records(third, "sensors")[0]["held_back"]["dismissed"] == 2


def test_a_silence_that_is_dismissed_while_it_is_open_still_ends(tmp_path):
    columns = {"a": daily(1500), "b": daily(1500, 1)}
    columns["a"][780:810] = columns["a"][1200:1225] = np.nan
    first = run(tmp_path / "first", columns, slice(800))
    dismiss(first, *alerts(first))
    second = run(tmp_path / "second", columns, slice(800, None), first)
    assert [(a["kind"], a["start"], a["outcome"]) for a in alerts(second)] == [
        ("silence", at(780), "recovered")
    ]


def test_what_cannot_be_dismissed_is_refused(tmp_path):
    columns = {"a": daily(300)}
    out = run(tmp_path / "out", columns, slice(200), rules=[{"match": "a", "warn_above": 50}])
    for alert_id, words in (
        ("../x", "has no alert with the id '../x'"),
        (alerts(out)[0]["id"], "`warn_above`"),
    ):
        told = wavecrest("dismiss", out, alert_id)
        assert told.exit_code == 2 and words in told.output
    (out / "verdicts").mkdir()
    (out / "verdicts/x.json").write_text("[]")
    with pytest.raises(AssertionError, match=r"x\.json is not a verdict"):
        run(tmp_path / "next", columns, slice(200, None), out)


def test_a_watcher_takes_up_changes_and_outlasts_mistakes(tmp_path, caplog):
    (file := tmp_path / "settings.yaml").write_text("rules: [{match: a, warn_above: 5}]")
    launched, watcher = load_settings(file).stage_options(), RuleWatcher(str(tmp_path), str(file), 0)
    assert watcher(launched) is watcher(launched)
    file.write_text("rules: [{match: a, warn_above: 7}]")
    assert watcher(launched).rules_of("a").warn_above == 7
    file.write_text("rules: [{match: a, warn_above: full}]")
    verdict = {"sensor": "a", "kind": "outlier", "start": 1, "end": 1, "since": 2, "score": 2, "value": 9}
    (tmp_path / "verdicts").mkdir()
    (tmp_path / "verdicts/1.json").write_text(json.dumps(verdict | {"expected": 4}))
    rules = [watcher(launched).rules_of("a") for _ in range(2)][-1]
    assert (rules.warn_above, rules.dismissed[0].departure) == (7, 5)
    assert caplog.text.count("`rules[0].warn_above`") == 1
