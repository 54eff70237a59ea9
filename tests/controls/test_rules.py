"""`smallest_change` as a percentage, warnings ahead, unlearned periods and holidays."""

import numpy as np
import pytest

from pipelines.settings import load_settings
from state.clock import DAY, Calendar, Clock
from state.errors import WavecrestError
from tests.controls.running import alerts, at, column, daily, hours, run, run_in_two
from tests.runs import assert_same, output
from wavecrest import Monitor


def both_ways(folder, columns, cut, **settings):
    """One run, which must say what two with a resume between them do."""
    whole = run(folder / "whole", columns, emit="ticks", **settings)
    parts = run_in_two(folder, columns, cut, emit="ticks", **settings)
    assert_same(output(*parts), output(whole), ["alerts", "ticks", "forecasts"])
    return whole


def starts(out, sensor, kind=None):
    return [a["start"] for a in alerts(out) if a["sensor"] == sensor and kind in (None, a["kind"])]


def test_a_percentage_is_of_the_expected_value(tmp_path):
    spiky = daily(900)
    spiky[[600, 800]] += 30, 90
    columns = {
        "small": spiky,
        "large": spiky + 500,
        "meter": np.where(np.arange(900) == 1, 0.01, spiky).cumsum(),
    }
    out = both_ways(
        tmp_path, columns, 700, independent=True, rules=[{"match": "*", "smallest_change": "10%"}]
    )
    assert starts(out, "small") == starts(out, "meter") == [at(600), at(800)]
    assert starts(out, "large") == [at(800)]


def test_a_monitor_keeps_its_percentage():
    monitor = Monitor.from_bytes(Monitor(smallest_change="50%").to_bytes())
    monitor.update(daily(600))
    assert not monitor.update(135).alerts and monitor.update([105, 110, 300]).alerts


def filling(count, level_from=None):
    ticks = np.minimum(np.arange(count), level_from or count)
    return 300 + 0.2 * ticks + np.random.default_rng(0).normal(0, 0.3, count)


def test_a_limit_is_warned_of_once_and_kept_current(tmp_path):
    columns = {"disk": filling(1040), "battery": 520 - filling(1040), "calm": daily(1040)}
    rules = [{"match": "*", "warn_above": 500, "warn_below": 20, "warn_ahead": "72h"}]
    out = both_ways(tmp_path, columns, 950, rules=rules)
    early, late = (
        {a["sensor"]: a for a in alerts(o) if a["kind"] == "limit"} for o in (tmp_path / "first", out)
    )
    assert early["disk"]["message"] == "disk will reach 500 in about 2 days."
    assert early["battery"]["message"] == "battery will fall to 20 in about 2 days."
    assert (late["disk"]["id"], late["disk"]["message"]) == (early["disk"]["id"], "disk has reached 500.")
    assert set(late) == {"disk", "battery"} and late["disk"]["end"] is None
    (start,) = starts(out, "disk", "limit")
    assert at(915) < start < at(945)


def test_a_warning_ends_with_its_trend_or_its_rule(tmp_path):
    columns, rules = {"disk": filling(1200, 950)}, [{"match": "*", "warn_above": 500, "warn_ahead": 72}]
    (warning,) = (a for a in alerts(both_ways(tmp_path, columns, 950, rules=rules)) if a["kind"] == "limit")
    assert warning["outcome"] == "recovered" and warning["end"] < at(1100)
    unruled = run(tmp_path / "unruled", columns, slice(950, None), tmp_path / "first")
    assert [a["outcome"] for a in alerts(unruled) if a["id"] == warning["id"]] == ["expired"]


def test_an_unlearned_period_is_judged_and_teaches_nothing(tmp_path):
    sound = {name: daily(1500, seed) for seed, name in enumerate("abc")}
    rules = [{"match": "a", "unlearned": [{"start": at(700), "end": at(1099)}], "accept_after": 100}]
    broken = sound | {"a": sound["a"].copy()}
    broken["a"][700:1100] = 300 - 2 * sound["a"][700:1100] + 10 * np.random.default_rng(5).normal(size=400)
    out = both_ways(tmp_path, broken, 900, rules=rules)
    calm = run(tmp_path / "calm", sound, emit="ticks", rules=rules)
    assert starts(out, "a") and all(at(700) <= start < at(1100) for start in starts(out, "a"))
    assert not alerts(calm) and not starts(out, "b") and not column([out], "fills", "a", "expected")
    for sensor in "ab":
        ours, theirs = ([*column([o], "ticks", sensor, "expected").values()][1130:] for o in (out, calm))
        np.testing.assert_allclose(ours, theirs, atol=0.5)
        ours, theirs = ([*column([o], "forecasts", sensor, "mean").values()] for o in (out, calm))
        np.testing.assert_allclose(ours, theirs)


def test_an_unlearned_silence_does_not_raise_the_threshold(tmp_path):
    values = daily(1500)
    for start in range(500, 1000, 100):
        values[start : start + 40] = np.nan
    values[1300:1325] = np.nan
    rules = [{"match": "known", "unlearned": [{"start": at(490), "end": at(930)}]}]
    out = run(tmp_path / "out", {"known": values, "other": values}, independent=True, rules=rules)
    told = {a["sensor"]: a["detected"] for a in alerts(out) if a["start"] == at(1300)}
    assert told["known"] < told.get("other", at(1500))


def office(count, holidays, share):
    """Busy on weekdays, and at 0.3 of that at weekends."""
    days, hour = hours(count).astype("M8[D]"), np.arange(count) % 24
    busy = np.where(np.isin(days, np.array(holidays, "M8[D]")), share, np.where(np.is_busday(days), 1, 0.3))
    return 20 + 100 * busy * np.exp(-(((hour - 12) / 4) ** 2)) + np.random.default_rng(0).normal(0, 1, count)


def test_a_first_holiday_is_a_sunday(tmp_path):
    day = 58 * 24  # Wednesday 28 February
    columns = {"a": (values := office(day + 9 * 24, ["2024-02-28"], 0.3)), "b": values}
    rules = [{"match": "b", "holidays": []}]
    out = both_ways(tmp_path, columns, day - 3, independent=True, holidays=["2024-02-28"], rules=rules)
    assert [any(at(day) <= start < at(day + 24) for start in starts(out, name)) for name in "ab"] == [
        False,
        True,
    ]
    for sensor, noon in (("a", 50), ("b", 120)):
        assert column([tmp_path / "first"], "forecasts", sensor, "mean")[day + 12] == pytest.approx(
            noon, abs=5
        )
    assert column([out], "ticks", "a", "expected")[day + 7 * 24 + 12] == pytest.approx(120, abs=5)


def test_a_later_holiday_is_like_the_earlier_ones(tmp_path):
    day = 115 * 24  # Anzac Day
    values = office(
        day + 48, ["2024-01-01", "2024-01-02", "2024-02-06", "2024-03-29", "2024-04-01", "2024-04-25"], 1.6
    )
    out = both_ways(tmp_path, {"a": values}, day - 3, holidays="NZ")
    assert column([tmp_path / "first"], "forecasts", "a", "mean")[day + 12] == pytest.approx(180, abs=15)
    assert column([out], "ticks", "a", "expected")[day + 12] == pytest.approx(180, abs=10)


@pytest.mark.parametrize(
    "clock",
    [Clock(Calendar.UNIFORM, DAY, 5), Clock(Calendar.BUSINESS_DAYS, 1, 5), Clock(Calendar.MONTHS, 3, 5)],
)
def test_the_tick_after_a_time(clock):
    for tick in range(-8, 8):
        assert [clock.tick_after(clock.time(tick) + shift) for shift in (-1, 0, 1)] == [
            tick,
            tick + 1,
            tick + 1,
        ]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("smallest_change", value) for value in ("-5%", "much", "nan%", -1, [])),
        *(("holidays", value) for value in ("XX", "DE-XX", "utils", False, ["2024-02-30"], 5)),
        ("warn_above", "full"),
        ("warn_ahead", "soon"),
        ("unlearned", [{"start": 5, "end": 1}]),
    ],
)
def test_a_bad_value_is_named_by_its_key(key, value):
    with pytest.raises(WavecrestError, match=rf"`rules\[0\]\.{key}"):
        load_settings(None, {"rules": [{"match": "*", key: value}]})
