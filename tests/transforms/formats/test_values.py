"""Numbers, words, units and sentinels, and which columns are sensors."""

import pytest

from state.errors import WavecrestError
from transforms.formats import limits


def table(*columns, names="a;b;c", delimiter=";"):
    rows = [["tick", *names.split(";")[: len(columns)]], *zip(range(10**6), *columns, strict=False)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234,5", "1,234"], [1.5, 1234.5, 1.234]),
        (["1.5", "1,234.5", "1,234", "12,34,567"], [1.5, 1234.5, 1234, 1234567]),
        (
            ["1 234,5", "1'234,5", "\N{MINUS SIGN}2", "3-", "(4)", "+5", "1,5E-2"],
            [1234.5, 1234.5, -2, -3, -4, 5, 0.015],
        ),
        (["987", "1.230", "12"], [987, 1230, 12]),
        (["2", "1.230", "1"], [2, 1.23, 1]),
        (["on", "OFF", "True", "false", "unavailable", "#N/A", "NAN", "", "-"], [1, 0, 1, 0]),
        (["21.5 °C", "22°C", "-3 °C"], [21.5, 22, -3]),
        (["900 ms", "1.2 s", "2 min"], [900, 1200, 120_000]),
        (["512 MiB", "1.5 GiB"], [512, 1536]),
        (["950", "1.5 K", "2 Mil"], [950, 1500, 2_000_000]),
        (["293 K", "294.5 K"], [293, 294.5]),
        (["$1.50", "5 €"], [1.5, 5]),
        (['="1.5"', "'2"], [1.5, 2]),
    ],
)
def test_cells(read, cells, values):
    result = read(table(cells))
    assert (result.values["a"], result.rejected) == (pytest.approx(values), [])


@pytest.mark.parametrize("cell", ["error", "inf", "1e999", "5 kg", "1.2.3", "<0.5", "0x1F"])
def test_a_bad_cell_is_rejected_alone(read, cell):
    result = read(table(["1 m", "2 m", cell, "4 m"], [5, 6, 7, 9]))
    assert (result.values, result.places) == ({"a": [1, 2, 4], "b": [5, 6, 7, 9]}, [4])


def test_one_column_with_decimal_commas(read):
    assert read("a\n1,5\n2,25\n3\n").values == {"a": [1.5, 2.25, 3]}


def test_a_mark_that_could_be_either_needs_a_setting(read):
    text = table(["1,234", "2,345"], delimiter="\t")
    with pytest.raises(WavecrestError, match=r"read\.decimal"):
        read(text)
    assert read(text, decimal=",").values["a"] == [1.234, 2.345]
    assert read(text, decimal=".").values["a"] == [1234, 2345]


def test_what_the_first_rows_do_not_show(read, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 16)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 64)
    result = read(table([3] * 40 + ["1,234", "1,5"], [""] * 41 + [7]))
    assert (result.values["a"][-2:], result.values["b"]) == ([1.234, 1.5], [7])


def test_sentinels_are_missing_and_reported(read):
    text = table([1, -9999, 2, 3, 4, 5], [-200, 7, -200, 8, -200, 9])
    result = read(text)
    assert result.values == {"a": [1, 2, 3, 4, 5], "b": [7, 8, 9]}
    assert result.account.sentinels == {"-9999": 1, "-200": 3}
    assert len(read(text, sentinels=[]).values["a"]) == 6
    assert read(text, sentinels=[7], missing=["8"]).values["b"] == [-200, -200, -200, 9]


@pytest.mark.parametrize(
    "cells", [[-150, -200, -200, -200, 30, 1], [1, 2, 3, 9999, 4], [0, -200, 0, -200, -200]]
)
def test_true_readings_are_no_sentinels(read, cells):
    assert read(table(cells)).values["a"] == cells


def test_a_late_reading_clears_a_sentinel_however_the_file_is_cut(read, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 32)
    cells = [1, 2, 3, -200] * 5 + [-180]
    assert read(table(cells)).values["a"] == cells


def test_row_numbers_identifiers_and_text_are_left_out(read):
    result = read(
        table([1, 2, 3], [77] * 3, ["clear", "wet", "clear"], [4, 5, 6], names="No.;logger_id;sky;count")
    )
    assert result.values == {"count": [4, 5, 6]}
    assert result.account.left_out == {"No.": "row numbers", "logger_id": "identifiers", "sky": "text"}


def test_columns_can_be_chosen(read):
    text = table([1, 2], ["x", "y"], [5, 6])
    assert read(text, ignore="a").values == {"c": [5, 6]}
    assert read(text, tags="b", values="c").values == {"x": [5], "y": [6]}
    with pytest.raises(WavecrestError, match="no column 'cc': did you mean 'c'"):
        read(text, values="cc")


@pytest.mark.parametrize("name", ["room", "who"])
def test_devices_that_report_in_turn_are_told_apart(read, name):
    result = read(table(["in", "out"] * 8, [20, 5] * 8, [40, 90] * 8, names=f"{name};t;h"))
    assert result.values == {"in.t": [20] * 8, "out.t": [5] * 8, "in.h": [40] * 8, "out.h": [90] * 8}


def test_codes_are_not_numbers_with_units(read):
    assert read("tick,room,value\n1,1A,5\n1,1B,6\n2,1A,7\n2,1B,8\n").values == {"1A": [5, 7], "1B": [6, 8]}


def test_a_file_sorted_by_sensor_shows_its_tag_late(read, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 16)
    rows = [f"{tick},{name},1,2\n" for name in "xy" for tick in range(30)]
    assert set(read("tick,where,t,h\n" + "".join(rows)).series) == {"x.t", "x.h", "y.t", "y.h"}


@pytest.mark.parametrize(
    "name", ["../a/b", 'say "hi"', "two\nlines", "\x1b[31mred", "温度", "NA", "on", "007", "#1"]
)
def test_names_stay_as_they_are(read, name):
    cell = '"' + name.replace('"', '""') + '"'
    assert list(read(f"sensor,tick,value\n{cell},1,2\n{cell},2,3\n").series) == [name]
    assert list(read(f"tick,{cell}\n1,2\n2,3\n").series) == [name]
