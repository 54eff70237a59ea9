"""Damaged rows and files, several files together, and the settings for a file's form."""

import gzip
import io
import os
import random
import threading
import zipfile
from datetime import date, time

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from state.errors import WavecrestError
from tests.transforms.formats.reading import read_paths
from transforms.formats import limits


def table(values, start=0, header="tick,a"):
    return header + "\n" + "".join(f"{tick},{value}\n" for tick, value in enumerate(values, start))


@pytest.mark.parametrize("block", [16, 1 << 20])
def test_bad_rows_are_rejected_with_their_lines(read, monkeypatch, block):
    monkeypatch.setattr(limits, "BLOCK_BYTES", block)
    text = 'tick,a,note\n1,1,x\n\n2,2,"two\nlines"\n3,3,x,4\nsoon,4,x\n5,5,"open\n6,6,x\n7,7,x\n8,8,x\n9,'
    result = read(text)
    assert (result.values["a"], result.places) == ([1, 2, 5, 6, 7, 8], [6, 7, 12])
    assert result.account.rejected == 3


def test_a_bad_first_row_is_no_header(read):
    result = read("time,a,b\nsoon,1,2\n" + "2024-01-01,3,4\n2024-01-02,5,6\n")
    assert (result.values, result.places) == ({"a": [3, 5], "b": [4, 6]}, [2])


def test_short_rows_lack_their_last_readings(read):
    result = read("tick,a,b\n1,1,5\n2,2\n3,3,7\n")
    assert result.values == {"a": [1, 2, 3], "b": [5, 7]}
    assert "fewer cells" in result.account.warnings[0]


def test_a_last_number_with_too_few_decimals_is_cut_off(read):
    text = table(["12.50"] * 40)
    assert read(text + "40,1").places == [42]
    assert read(text + "40,1.25").values["a"][-1] == 1.25


def test_what_a_power_cut_leaves(read):
    assert read("tick,a\n1,1\n\0\0\0\0" + "2,2\n\x1a").values == {"a": [1, 2]}


def test_windows_1252_after_an_ascii_start(read, monkeypatch):
    monkeypatch.setattr(limits, "HEAD_BYTES", 32)
    assert list(read("sensor,tick,value\na,1,1\na,2,1\na,3,1\ncafé,1,2\n".encode("cp1252")).series) == [
        "a",
        "café",
    ]


def test_another_script_is_guessed_with_a_warning(read):
    result = read(table([1, 2], header="tick,Температура").encode("cp1251"))
    assert list(result.series) == ["Температура"]
    assert "--encoding" in result.account.warnings[0]


def test_the_form_can_be_set(read):
    text = "tick:Δ\n0:9\n1:4\n2:5\n".encode("cp1253")
    result = read(text, encoding="cp1253", delimiter=":", header_line=1, data_line=3, format="csv")
    assert result.series == {"Δ": [(1, 4), (2, 5)]}
    assert read("5,6\n1,2\n", header_line=1, time_format="rows").values == {"5": [1], "6": [2]}


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_a_cut_off_archive_gives_what_it_holds(read, pack):
    values = random.Random(0).choices(range(1000, 5000), k=40_000)
    packed = pack(table(values).encode())
    result = read(packed[: len(packed) * 3 // 4])
    assert len(result.values["a"]) > 10_000
    assert result.values["a"] == values[: len(result.values["a"])]
    assert "cut off" in result.account.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows of data"),
        (b"time,a\n", "no rows of data"),
        (b"name,town\nx,y\nz,w\n", "no column of times"),
        (b"time,sky\n2024-01-01,dry\n2024-01-02,wet\n", "no column of numbers"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or locked Excel"),
        (b"<html><table>", "web page"),
        (random.Random(0).randbytes(2000), "neither text"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\x1f\x8b\x08\0 and no more than this", "damaged|cut off"),
        (b'{"data": [{"time": 1,', "not valid JSON"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(WavecrestError, match=message):
        read(content)


def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[table([4, 5])])
    writer.start()
    assert read_paths(pipe).values == {"a": [4, 5]}
    writer.join()


def test_parquet_types(tmp_path):
    columns = {
        "day": pa.array([date(2024, 1, 1), date(2024, 1, 2)]),
        "on": pa.array([True, None]),
        "air": pa.array([{"t": 1.5}, {"t": 2.5}]),
        "list": pa.array([[1], [2]]),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    result = read_paths(tmp_path)
    assert (result.values, result.times) == ({"on": [1], "air.t": [1.5, 2.5]}, ["2024-01-01 00:00"])


def test_json_lines_may_bring_new_sensors_and_bad_lines(read, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 16)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 100)
    lines = [f'{{"tick": {tick}, "a": {tick}}}\n' for tick in range(40)]
    result = read("".join(lines) + '{"tick": 40,\n{"tick": 41, "a": NaN, "b": 7}\n')
    assert (result.values, result.places) == ({"a": list(range(40)), "b": [7]}, [41])


def test_sheets(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the survey"])
    for name, value in (("hall", 1.234), ("roof", 2)):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time", "t", "count"])
        for hour, count in enumerate([987, "1.230"]):
            sheet.append([date(2024, 1, 2), time(hour, 30), value, count])
    book.save(file)
    result = read(file.getvalue(), ignore="count")
    assert result.values == {"hall.t": [1.234] * 2, "roof.t": [2, 2]}
    assert result.times == ["2024-01-02 00:30", "2024-01-02 01:30"]
    assert read(file.getvalue(), sheet="hall").values == {"t": [1.234] * 2, "count": [987, 1230]}
    with pytest.raises(WavecrestError, match="'hall', 'roof'"):
        read(file.getvalue(), sheet="cellar")


@pytest.mark.parametrize(
    ("files", "counts"),
    [
        ({"jan.csv": table([1, 2]), "feb.csv": table([3, 4], 2)}, {"a": 4}),
        ({"old.csv": table([1, 2, 3]), "new.csv": table([2, 3, 4], 1)}, {"a": 6}),
        ({"hall.csv": table([1, 2]), "roof.csv": table([3, 4])}, {"hall.a": 2, "roof.a": 2}),
        (
            {f"{room}/2024-0{n}.csv": table([ord(room), n], 2 * n) for room in "xy" for n in (1, 2)},
            {"x.a": 4, "y.a": 4},
        ),
        (
            {"cpu.csv": table([1], 0, "tick,value"), "disk.csv": table([3], 9, "tick,value")},
            {"cpu": 1, "disk": 1},
        ),
        ({f"log{n}.csv": table([1], n, "tick,value") for n in (1, 2)}, {"value": 2}),
        (
            {f"{q}.csv": table(["x,1", "x,2"], 0, f"tick,sensor,{q}") for q in ("rain", "wind")},
            {"x.rain": 2, "x.wind": 2},
        ),
        (
            {"a.csv": table([1, 2]), "README.txt": "Hello", "empty.csv": "", ".hidden.csv": table([5])},
            {"a": 2},
        ),
    ],
    ids=range(8),
)
def test_files_together(tmp_path, files, counts):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    result = read_paths(tmp_path)
    assert {name: len(values) for name, values in result.values.items()} == counts
    assert len(result.rejected) == ("empty.csv" in files)


def test_naming_by_file_can_be_set(read):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("hall.csv", table([1, 2]))
        file.writestr("roof.csv", table([3, 4]))
    assert read(archive.getvalue(), name_by_file=False).values == {"a": [1, 2, 3, 4]}
    assert read(table([1, 2]), name_by_file=True).values == {"export.a": [1, 2]}
