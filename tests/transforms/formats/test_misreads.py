"""Files that once were read wrongly with no word said: each test is a rule, in more than one form."""

import json
import random
from datetime import datetime, timedelta
from itertools import product

import pytest

from tests.transforms.formats.reading import read_paths
from tests.transforms.formats.test_conventions import table


@pytest.mark.parametrize(
    ("mark", "cells", "values"),
    [
        (",", ["2.040 s", "880 ms", "1.005 s"], [2.04, 0.88, 1.005]),
        ("\t", ["640 kW", "1,250 MW", "1,100 MW"], [640, 1250, 1100]),
        (",", ["880 ms", '"1,040 ms"', '"1,500 ms"'], [880, 1040, 1500]),
    ],
)
def test_a_number_beside_a_smaller_unit_has_a_fraction(read, mark, cells, values):
    rows = [f"2024-05-2{day}{mark}{cell}\n" for day, cell in enumerate(cells)]
    assert read(f"time{mark}t\n" + "".join(rows)).values == {"t": pytest.approx(values)}


@pytest.mark.parametrize("length", [3, 40, 2500])
@pytest.mark.parametrize(
    "line", ["gain {0},{0}.5", "calibrated,2023-01-02,{0}", "Step {0} was fine; see log"]
)
def test_a_table_starts_where_its_data_does(read, length, line):
    preamble = "".join(line.format(number) + "\n" for number in range(length))
    result = read(f"{preamble}Time (s),p,q\n" + "".join(f"{n},{n}.5,7\n" for n in range(5)))
    assert result.values == {"p": [0.5, 1.5, 2.5, 3.5, 4.5], "q": [7] * 5}
    assert not result.rejected


@pytest.mark.parametrize(
    ("titles", "start"),
    [
        ("Date\t2024/05/20\nTime\t08:30:00\n", "2024-05-20 08:30"),
        ("Start time: 2024-05-20T08:30:00+02:00\n", "2024-05-20 06:30"),
        ("Exported 2024-05-20\n", "1970-01-01 00:00"),
    ],
)
def test_elapsed_times_count_from_the_start_that_the_header_gives(read, titles, start):
    assert read(titles + "Time (s)\tp\tq\n0\t1\t5\n1\t2\t6\n2\t3\t7\n").times[0] == start


@pytest.mark.parametrize(
    ("header", "rows", "names"),
    [
        ("lane,speed,count", ["1,#,4", "2,#,4"], ["1.speed", "2.speed", "1.count", "2.count"]),
        ("t,depth", ["#,0.5", "#,1.5"], ["0.5", "1.5"]),
        ("row,bay,t", ["1,1,#", "1,2,#", "2,1,#", "2,2,#"], ["1.1", "1.2", "2.1", "2.2"]),
        ("sensor,axis,value", ["a,0,#", "a,1,#"], ["a.0", "a.1"]),
        ("sensor,unit,value", ["a,V,#", "a,A,#"], ["a.V", "a.A"]),
        ("t,h", ["1,2", "1,2"], ["t", "h"]),
    ],
)
def test_rows_of_one_time_with_different_values_mean_a_tag(read, header, rows, names):
    result = read(table(header, *rows, hours=8))
    assert list(result.series) == names
    assert not result.account.warnings


def test_a_numeric_tag_is_found_in_a_long_file_that_is_sorted_by_it(read):
    rows = (f"{tick},{lane},{tick % 97 + lane / 4}\n" for lane in (7, 8) for tick in range(6000))
    assert list(read("tick,lane,speed\n" + "".join(rows)).series) == ["7", "8"]


def test_rows_of_one_time_that_nothing_tells_apart_get_a_warning(read):
    (warning,) = read(table("t,h", "#,#", "1#,2#")).account.warnings
    assert "no column tells them apart" in warning


def test_the_step_and_the_number_of_a_part_are_no_sensors(read):
    assert list(read(table("interval,core,load", "3600,0,#")).series) == ["load"]
    assert list(read(table("interval,core,load", "12,#,#")).series) == ["interval", "core", "load"]


@pytest.mark.parametrize(
    ("second", "names"),
    [
        (table("rain", "#"), ["rain"]),
        (table("room,co2", "a,#", "b,#"), ["a", "b"]),
        (
            "\nwind,gust,dir,Date\n" + "".join(f"1,2,3,2{n}.05.2024\n" for n in range(4)),
            ["wind", "gust", "dir"],
        ),
    ],
)
def test_a_new_header_starts_a_new_table(read, second, names):
    result = read(table("t,h", "#,#") + second + table("t,h", "#,#") + second)
    assert {name: len(pairs) for name, pairs in result.series.items()} == dict.fromkeys(["t", "h", *names], 8)
    assert not result.rejected


def test_tables_of_two_quantities_do_not_share_their_sensors(read):
    result = read(table("room,temp", "a,#", "b,#") + table("room,co2", "a,#", "b,#"))
    assert [len(pairs) for pairs in result.series.values()] == [4] * 4


@pytest.mark.parametrize(
    ("heading", "time"),
    [
        ("(Log 2) (India Standard Time)(-330)", "2024-05-19 18:30"),
        ("Time (Pacific Time)", "2024-05-20 07:00"),
    ],
)
def test_a_zone_in_the_header_counts(read, heading, time):
    assert read(table("t", "#").replace("time", heading)).times[0] == time


def test_a_zone_that_is_not_known_gets_a_warning(read):
    (warning,) = read(table("t", "#").replace("time", "time (IST)")).account.warnings
    assert "'(IST)'" in warning


def test_99_is_missing_only_in_a_file_that_fills_its_fields_with_nines(read):
    def counts(wide):
        rows = [f"{n},{99 if n % 3 == 0 else n},{wide if n % 4 == 0 else 300 + n}\n" for n in range(12)]
        return [len(values) for values in read("tick,a,b\n" + "".join(rows)).values.values()]

    assert counts(wide=999) == [8, 9]
    assert counts(wide=300) == [12, 12]


def test_series_with_a_label_and_a_list_each_of_times_and_values(read):
    times = ["2024-05-20T00:00:00Z", "2024-05-20T00:01:00Z"]
    series = [{"id": f"q{n}", "label": f"pump {n}", "times": times, "values": [n, 5]} for n in (1, 2)]
    assert read(json.dumps({"results": series})).values == {"pump 1": [1, 5], "pump 2": [2, 5]}
    assert read(json.dumps({"results": series[:1]})).values == {"pump 1": [1, 5]}


@pytest.mark.parametrize(
    ("column", "good", "doubtful", "bad"),
    [
        ("Quality", "Good", "Uncertain", "Bad"),
        ("Quality", "OK", "Substituted", "Bad"),
        ("status", "GoodLocalOverride", "UncertainLastUsableValue", "Bad_CommunicationError"),
        ("OPC Quality", "192", "64", "0"),
        ("quality", "192", "216", "24"),
        ("StatusCode", "0", "0x40900000", "2150760448"),
    ],
)
@pytest.mark.parametrize("held", ["0", "I/O Timeout"])
def test_a_row_of_bad_quality_is_a_missing_reading(read, column, good, doubtful, bad, held):
    cells = [f"1,{good}", f"{held},{bad}", f"3,{doubtful}", f"4,{good}"]
    result = read(f"tick,tag,value,{column}\n" + "".join(f"{n},a,{cell}\n" for n, cell in enumerate(cells)))
    assert (result.values, result.account.bad_quality, result.rejected) == ({"a": [1, 3, 4]}, 1, [])


def test_qualities_in_a_wide_table(read):
    text = "tick,a,a_quality,b,b_quality\n0,1,Good,5,Bad\n1,2,Bad,6,Good\n2,3,Suspect,7,Good\n"
    assert read(text).values == {"a": [1, 3], "b": [6, 7]}
    assert read(text, bad_quality="suspect", ignore="b_quality").values == {"a": [1], "b": [5, 6, 7]}


@pytest.mark.parametrize(
    ("column", "cells"),
    [("air quality", ["Good", "Bad"]), ("status", ["Good", "Bad"]), ("quality", ["0", "70"])],
)
def test_what_only_sounds_like_a_quality_hides_no_reading(read, column, cells):
    result = read(f"tick,a,b,{column}\n0,1,5,{cells[0]}\n1,2,6,{cells[1]}\n")
    assert result.values["a"] == [1, 2]


PROMETHEUS = [
    {"metric": {"__name__": "up", "job": "a", "pod": p}, "values": [[1e9 + n, "1"]]}
    for n, p in enumerate("xy")
]
TELEGRAF = [
    {"name": "up", "tags": {"job": "a", "pod": p}, "fields": {"value": 1}, "timestamp": 10**9 + n}
    for n, p in enumerate("xy")
]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"data": {"result": PROMETHEUS}}),
        "".join(json.dumps(record) + "\n" for record in TELEGRAF),
        "up,job=a,pod=x value=1 1000000000\nup,job=a,pod=y value=1 1000000001\n",
    ],
)
def test_ignore_drops_a_label_and_warns_of_a_name_that_matches_nothing(read, text):
    result = read(text, ignore=["pod", "pdo"])
    assert result.values == {"up{job=a}": [1, 1]}
    assert result.account.warnings == ["read.ignore names 'pdo', which no input has"]


def test_a_string_of_line_protocol_may_run_over_lines_and_blocks(read, monkeypatch):
    monkeypatch.setattr("transforms.formats.limits.BLOCK_BYTES", 32)
    result = read('log text="one\nghost n=9 1000000000\nthree",n=1 1000000000\nbroken\nlog n=2 1000000001\n')
    assert (result.values, result.places) == ({"log.n": [1, 2]}, [4])


def test_prose_among_the_files_is_left_out_with_one_warning(tmp_path):
    (tmp_path / "a.csv").write_text(table("t", "#"))
    words = ("".join(letters) for letters in product("abcdefgh", repeat=3))
    (tmp_path / "terms.txt").write_text("".join(f"In time, {word} may, or may{word} not\n" for word in words))
    result = read_paths(tmp_path)
    assert (list(result.series), len(result.rejected)) == (["t"], 1)


SPELLINGS = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%Y/%m/%d %H:%M"]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("is_long", [False, True])
def test_a_table_that_is_saved_again_in_another_way_reads_the_same(read, is_long, seed):
    rng, times = random.Random(seed), [datetime(2024, 5, 11) + timedelta(hours=9 * n) for n in range(12)]
    cells = {(time, name): f"{rng.uniform(1, 2000):.2f}" for time in times for name in ("flow", "heat", "p2")}
    spelling, case = rng.choice(SPELLINGS), rng.choice([str.upper, str.lower, str.title])
    rows = [["time", "flow", "heat", "p2"]]
    rows += [[time.strftime(spelling), *(cells[time, name] for name in rows[0][1:])] for time in times]
    if is_long:
        rows = [["time", "tag", "value", "quality"]]
        rows += [[time.strftime(spelling), name, cell, "good"] for (time, name), cell in cells.items()]
    order, mark = rng.sample(range(4), 4), rng.choice(",;\t|")
    result = read(case("".join(mark.join(row[place] for place in order) + "\n" for row in rows)))
    found = {(time, name.lower()): value for name, pairs in result.series.items() for time, value in pairs}
    assert found == {(f"{time:%Y-%m-%d %H:%M}", name): float(cell) for (time, name), cell in cells.items()}
    assert not result.rejected
