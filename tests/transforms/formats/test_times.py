"""Dates, clocks and zones."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from state.errors import WavecrestError
from tests.transforms.formats.reading import read_paths
from transforms.formats import limits


def table(times, name="time"):
    return f"{name};a\n" + "".join(f"{time};{row % 7}.5\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("2024-03-25T10:00:00+05:30", "2024-03-25 04:30"),
        ("2024-03-25 10:00:00.123456789Z", "2024-03-25 10:00:00.123456"),
        ("2024-03-25 10:00:00,25", "2024-03-25 10:00:00.25"),
        ("2024-03-25 10:00:00 -0400", "2024-03-25 14:00"),
        ("2024-03-25 10:00:00 +0100 CET", "2024-03-25 09:00"),
        ("2024-03-25T10:00+01:00[Europe/Paris]", "2024-03-25 09:00"),
        ("2024-03-25 10:00:00 Europe/Paris", "2024-03-25 09:00"),
        ("2024-03-25 24:00", "2024-03-26 00:00"),
        ("2024/3/5 7:05", "2024-03-05 07:05"),
        ("2024-03-25_10-30-00", "2024-03-25 10:30"),
        ("2024:03:25 10:30:00", "2024-03-25 10:30"),
        ("2024年3月25日 10:30", "2024-03-25 10:30"),
        ("3/25/2024 12:15 AM", "2024-03-25 00:15"),
        ("3/25/2024, 12:15:00\u202fPM", "2024-03-25 12:15"),
        ("25/03/2024 1:15 p. m.", "2024-03-25 13:15"),
        ("05.03.2024", "2024-03-05 00:00"),
        ("25/Mar/2024:10:00:00 +0000", "2024-03-25 10:00"),
        ("25MAR2024:10:00:00", "2024-03-25 10:00"),
        ("25. März 2024 10:00 Uhr", "2024-03-25 10:00"),
        ("March 25, 2024 at 10:00PM", "2024-03-25 22:00"),
        ("Mar 25, 2024 @ 10:00:00.000", "2024-03-25 10:00"),
        ("Mon Mar 25 2024 10:00:00 GMT+0100 (Central European Time)", "2024-03-25 09:00"),
        ("Mon Mar 25 10:00:00 PDT 2024", "2024-03-25 17:00"),
        ("10:00:00 25/03/2024", "2024-03-25 10:00"),
        ("2024-03", "2024-03-01 00:00"),
        ("Mar-24", "2024-03-01 00:00"),
        ("2024Q3", "2024-07-01 00:00"),
        ("2024-W13", "2024-03-25 00:00"),
        ("20240325", "2024-03-25 00:00"),
        ("1711360800.25", "2024-03-25 10:00:00.25"),
        ("1711360800123456789", "2024-03-25 10:00:00.123456"),
        ("1.7113608E+12", "2024-03-25 10:00"),
        ("45376,4166667", "2024-03-25 10:00"),
    ],
)
def test_spelling(read, cell, time):
    assert read(table([cell])).times == [time]


def test_a_date_that_does_not_exist_is_rejected(read):
    result = read(table(["27/02/2023", "28/02/2023", "29/02/2023", "01/03/2023"]))
    assert (result.places, result.times[-1]) == ([4], "2023-03-01 00:00")


def test_dates_that_could_be_either_need_a_setting(read):
    text = table(["01/02/2024 10:00", "01/02/2024 11:00"])
    with pytest.raises(WavecrestError, match=r"01/02/2024.*read\.date_order"):
        read(text)
    assert read(text, date_order="month-first").times[0] == "2024-01-02 10:00"
    assert read(text, time_format="%d/%m/%Y %H:%M").times[0] == "2024-02-01 10:00"


def test_even_steps_settle_the_order(read):
    hours = [f"03/0{day}/2024 {hour}:00" for day in (4, 5) for hour in range(24)]
    assert read(table(hours)).times[-1] == "2024-03-05 23:00"
    months = [f"01/{month:02}/{year}" for year in (2022, 2023) for month in range(1, 13)]
    assert read(table(months)).times[1] == "2022-02-01 00:00"


def test_a_date_far_down_settles_the_order(read, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 16)
    times = [f"02/01/2024 10:{minute:02}" for minute in range(60)] + ["02/13/2024 10:00"]
    assert read(table(times)).times[0] == "2024-02-01 10:00"


def test_another_file_settles_the_order(tmp_path):
    (tmp_path / "1.csv").write_text(table(["12/02/2024 10:00"]))
    (tmp_path / "2.csv").write_text(table(["13/02/2024 10:00"]))
    assert read_paths(tmp_path).times == ["2024-02-12 10:00", "2024-02-13 10:00"]


@pytest.mark.parametrize(
    "start", [datetime(2023, 10, 28, 22, tzinfo=UTC), datetime(2024, 3, 30, 22, tzinfo=UTC)]
)
@pytest.mark.parametrize("minutes", [20, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes_leave_even_steps(read, monkeypatch, start, minutes, direction):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 100)
    times = [start + timedelta(minutes=minutes * step) for step in range(16)][::direction]
    shown = [f"{time.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M}" for time in times]
    result = read(table(shown, "time (Europe/Berlin)"))
    assert result.times == [f"{time:%Y-%m-%d %H:%M}" for time in times]


def test_each_sensor_has_its_own_doubled_hour(read):
    rows = [f"{name},2023-10-29 0{hour}:00,1" for hour in (1, 2, 2, 3) for name in "ab"]
    result = read("\n".join(["sensor,time,value", *rows]), timezone="Europe/Berlin")
    assert [time[11:13] for time, _ in result.series["b"]] == ["23", "00", "01", "02"]


def test_a_time_that_clocks_skipped_is_rejected(read):
    result = read(table([f"2024-03-31 0{hour}:30" for hour in (1, 2, 3)]), timezone="Europe/Berlin")
    assert (result.times, result.places) == (["2024-03-31 00:30", "2024-03-31 01:30"], [3])


def test_a_doubled_hour_in_no_known_zone_gets_a_warning(read):
    (warning,) = read(table([f"2023-10-29 0{hour}:00" for hour in (0, 1, 2, 2, 3)])).account.warnings
    assert "--timezone" in warning


def test_a_set_zone_does_not_move_times_that_have_an_offset(read):
    assert read(table(["2024-03-25T10:00Z"]), timezone="Asia/Tokyo").times == ["2024-03-25 10:00"]


def test_a_row_dated_1970_is_rejected_unless_it_is_wanted(read):
    text = table(["1970-01-01 00:00", *(f"2024-03-25 1{hour}:00" for hour in range(5))])
    assert read(text).places == [2]
    assert read(text, keep_strays=True).times[0] == "1970-01-01 00:00"


def test_ticks_rows_and_elapsed_time(read):
    assert read(table([5, 6, 8], "tick")).times == [5, 6, 8]
    assert read("a,b\n4,7\n2,5\n").times == [2, 3]
    assert read(table([0, 1.5], "Time (min)")).times == ["1970-01-01 00:00", "1970-01-01 00:01:30"]


def test_units_of_time_in_the_row_below_the_names(read):
    assert read("Time,a\n(ms),(V)\n0,1\n1500,2\n").times[1] == "1970-01-01 00:00:01.5"


def test_years_with_fractions_or_months_across(read):
    assert read(table([2024.0, 2024.5], "year")).times == ["2024-01-01 00:00", "2024-07-02 00:00"]
    result = read("Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Sum\n2024" + ",1" * 11 + ",2,13\n")
    assert (len(result.times), result.series["value"][-1]) == (12, ("2024-12-01 00:00", 2))


def test_the_hour_that_ends_a_day(read):
    assert read("Date,Hour Ending,a\n03/25/2024,23,1\n03/25/2024,24,2\n").times[1] == "2024-03-26 00:00"


def test_midnight_keeps_its_time_before_a_column_of_zones(read):
    rows = "".join(f"2024-03-25 {hour:02}:00,EST,{hour % 3}.5\n" for hour in range(3))
    assert read("datetime,tz,a\n" + rows).times == [f"2024-03-25 0{hour}:00" for hour in (5, 6, 7)]


def test_times_of_day_run_on_past_midnight(read):
    result = read(table(["11:59:00 PM", "12:01:00 AM"]))
    assert result.times == ["1970-01-01 23:59", "1970-01-02 00:01"]
    assert "no date" in result.account.warnings[0]


def test_each_sensor_may_have_its_own_times(read):
    result = read("Time,a,Time,b\n2024-01-01 10:00,1,2024-01-01 10:07,3\n2024-01-01 11:00,2,,\n")
    assert result.series == {
        "a": [("2024-01-01 10:00", 1), ("2024-01-01 11:00", 2)],
        "b": [("2024-01-01 10:07", 3)],
    }
    assert not result.rejected


def test_unreadable_times_name_the_setting(read):
    text = table(["day 25 of 03 in 2024"])
    with pytest.raises(WavecrestError, match=r"read\.time_format"):
        read(text)
    assert read(text, time_format="day %d of %m in %Y").times == ["2024-03-25 00:00"]
