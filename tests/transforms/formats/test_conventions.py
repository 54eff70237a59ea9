"""Tonight's file is read as the earlier ones were, whatever else it holds."""

import json

import pytest

from tests.transforms.formats.reading import spell_out
from transforms.formats.conventions import Conventions
from transforms.formats.files import read_files
from transforms.formats.options import ReadOptions


@pytest.fixture
def night(tmp_path):
    """Reads one night's files, with what the nights before have stored."""
    stored = [Conventions().to_json()]

    def night(files, known=None, **options):
        files, folder = files if isinstance(files, dict) else {"export.csv": files}, tmp_path / "in"
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        conventions, accounts = Conventions(known) if known else Conventions.from_json(stored[-1]), []
        paths = [str(folder / name) for name in files]
        result = spell_out(read_files(paths, ReadOptions(**options), accounts, conventions), accounts)
        stored.append(json.loads(json.dumps(conventions.to_json())))
        return result

    return night


def table(header, *rows, hours=4):
    """Each row at each hour, with `#` for a number that changes."""
    lines = (
        f"2024-05-20 {hour:02}:00,{row.replace('#', f'{hour * 3 + place}.5')}"
        for hour in range(hours)
        for place, row in enumerate(rows)
    )
    return "\n".join([f"time,{header}", *lines, ""])


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (table("room,t,h", "a,#,#", "b,#,#"), table("room,t,h", "b,#,#"), ["b.t", "b.h"]),
        (table("room,t,h", "a,#,#", "b,#,#"), table("room,t", "a,#", "b,#"), ["a.t", "b.t"]),
        (table("room,t", "a,#", "b,#"), table("h,room,t", "#,a,#"), ["a.h", "a"]),
        (table("room,t,h", "a,#,#"), table("room,t,h", "a,#,#", "b,#,#"), ["t", "b.t", "h", "b.h"]),
        (table("room,t,h", "a,#,#"), table("room,t,h", "b,#,#"), ["b.t", "b.h"]),
        (table("t,h,mode", "#,#,eco"), table("t,h,mode", "#,#,boost"), ["t", "h"]),
        (table("site,kind,value", "n,flow,#"), table("kind,value,site", "flow,#,n"), ["n.flow"]),
        (table("site,value", "n,#"), table("site,owner,value", "n,ann,#"), ["n"]),
        (table("Room,Temp,Hum", "a,#,#", "b,#,#"), table("ROOM,TEMP,HUM", "a,#,#"), ["a.Temp", "a.Hum"]),
        (table("rack,t,h", "1,#,#", "2,#,#"), table("rack,t,h", "2,#,#"), ["2.t", "2.h"]),
    ],
)
def test_names_stay(night, first, second, names):
    night(first)
    assert list(night(second).series) == names
    assert list(night(second).series) == names


def test_a_column_that_comes_back_has_its_old_name(night):
    night(table("room,t", "a,#", "b,#"))
    night(table("room,t,h", "a,#,#"))
    assert list(night(table("room,h", "a,#")).series) == ["a.h"]
    assert list(night(table("room,t", "a,#")).series) == ["a"]


def test_a_new_tag_that_the_rows_call_for_wins_with_a_warning(night):
    night(table("site,value", "n,#"))
    result = night(table("site,phase,value", "n,L1,#", "n,L2,#"))
    assert list(result.series) == ["n.L1", "n.L2"]
    assert "in earlier runs by ['site']" in result.account.warnings[0]


@pytest.mark.parametrize("name", ["{}_2024-05-{}.csv", "{}/2024-05-{}.csv"])
def test_a_file_for_each_device_keeps_its_name_when_it_comes_alone(night, name):
    files = {name.format("hall", 20): table("t", "#"), name.format("loft", 20): table("t", "1#")}
    assert list(night(files).series) == ["hall.t", "loft.t"]
    assert list(night({name.format("loft", 21): table("t", "#")}).series) == ["loft.t"]
    assert list(night({name.format("shed", 22): table("t", "#")}).series) == ["shed.t"]


def test_a_file_that_came_alone_keeps_its_names_among_others(night):
    night({"hall.csv": table("t", "#")})
    assert list(night({"hall.csv": table("t", "#"), "loft.csv": table("t", "1#")}).series) == ["t", "loft.t"]


def test_the_order_of_dates_holds_until_a_file_plainly_has_another(night):
    night("time,t\n30/03/2024 10:00,1\n31/03/2024 10:00,2\n")
    assert night("time,t\n01/04/2024 10:00,1\n").times == ["2024-04-01 10:00"]
    other = night("time,t\n04/13/2024 10:00,1\n")
    assert other.times == ["2024-04-13 10:00"]
    assert other.account.warnings == ["its dates are month-first, and earlier runs read day-first"]
    assert night("time,t\n05/01/2024 10:00,1\n").times == ["2024-05-01 10:00"]


def test_the_decimal_mark_holds_until_a_file_plainly_has_another(night):
    night("time\tt\n2024-05-20\t1,5\n")
    assert night("time\tt\n2024-05-21\t1,250\n").values == {"t": [1.25]}
    assert night("time\tt\n2024-05-21\t1.250\n").values == {"t": [1250]}
    other = night("time\tt\n2024-05-22\t1.5\n")
    assert other.values == {"t": [1.5]}
    assert "decimal mark" in other.account.warnings[0]


def test_a_sensors_unit_holds(night):
    night("time,t\n2024-05-20,800 ms\n")
    assert night("time,t\n2024-05-21,1.5 s\n").values == {"t": [1500]}


def test_a_sentinel_holds_until_the_readings_come_near_it(night):
    night(table("t", "#", hours=3) + "".join(f"2024-05-21 0{hour}:00,-200\n" for hour in range(3)))
    assert night("time,t\n2024-05-22,-200\n2024-05-23,4\n").values == {"t": [4]}
    near = night("time,t\n2024-05-24,-200\n2024-05-25,-190\n")
    assert near.values == {"t": [-200, -190]}
    assert "-200 no longer counts as missing" in near.account.warnings[0]


def test_tags_and_sentinels_that_were_set_go_on_holding(night):
    night(table("line,t", "a,#"), tags=["line"], sentinels=[-1])
    assert night("time,line,t\n2024-05-22,a,-1\n2024-05-23,a,4\n").values == {"a": [4]}


def test_a_night_of_nothing_but_classic_opcs_bad_code(night):
    night(table("tag,value,quality", "a,#,192"))
    assert list(
        night(table("tag,value,quality", "a,#,0") + table("tag,value,quality", "b,#,192")).series
    ) == ["b"]


def test_sensors_of_a_snapshot_that_read_one_row_of_two_keep_their_names(night):
    text = "                   Low   Top\nDate       Time   Temp  Temp\n"
    text += "".join(f"2024-05-20 0{hour}:00   1.5   2.5\n" for hour in range(4))
    assert list(night(text).series) == ["Low Temp", "Top Temp"]
    assert list(night(text, known=["Temp", "Temp (2)"]).series) == ["Temp", "Temp (2)"]
    assert list(night(text).series) == ["Temp", "Temp (2)"]


def test_what_is_stored_levels_off_though_no_files_name_recurs(night, tmp_path):
    conventions = Conventions()
    for number in range(20):
        (path := tmp_path / f"export-{number}x.csv").write_text(table("t", "#"))
        list(read_files([str(path)], ReadOptions(), [], conventions))
        conventions = Conventions.from_json(conventions.to_json())
    assert len(conventions.forms) == 16
