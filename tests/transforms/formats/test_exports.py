"""Whatever wrote the file, the readings are the same."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import UTC, datetime
from importlib.resources import files

import openpyxl
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import zstandard

from tests.transforms.formats.exports import EXPORTS, FIRST, SECOND, TIMES
from tests.transforms.formats.reading import spell_out
from transforms.formats import limits
from transforms.formats.files import read_table
from transforms.formats.options import ReadOptions


def expected(names):
    return {
        name: list(zip(TIMES, values, strict=True))
        for name, values in zip(names, (FIRST, SECOND), strict=True)
    }


@pytest.mark.parametrize("name", EXPORTS)
def test_export(read, name):
    text, names = EXPORTS[name]
    result = read(text)
    assert result.series == expected(names)
    assert result.places == ([6] if name == "psql" else [])  # its count of rows


@pytest.mark.parametrize(
    "name", ["long", "joined files", "old mac", "grafana", "json lines", "line protocol"]
)
def test_blocks_may_end_anywhere(read, monkeypatch, name):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 7)
    text, names = EXPORTS[name]
    assert read(text).series == expected(names)


# The demo's first 800 hours hold its outage and a change of month.
HEADER, *ROWS = list(
    csv.reader((files("wavecrest") / "demo_data/auckland_pedestrians.csv").read_text().splitlines())
)[:801]
HEADER, ROWS = [HEADER[0], "Café °", *HEADER[2:4], HEADER[13]], [[*row[:4], row[13]] for row in ROWS]
DEMO = {
    name: [(row[0][:16], float(row[column])) for row in ROWS if row[column]]
    for column, name in enumerate(HEADER)
    if column
}


def saved(time=str, number=str, gap="", delimiter=",", end="\n", names=None, order=list, **marks):
    """The demo's data. `time` spells a datetime as one cell, or as a list of them."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, **marks)
    writer.writerow([*(names or HEADER[:1]), *HEADER[1:]])
    for stamp, *cells in order(ROWS):
        spelt = time(datetime.fromisoformat(stamp))
        writer.writerow([*(spelt if names else [spelt]), *(number(int(c)) if c else gap for c in cells)])
    return text.getvalue()


def like(pattern):
    return lambda time: time.strftime(pattern).split("|") if "|" in pattern else time.strftime(pattern)


def epoch(scale):
    return lambda time: int(time.replace(tzinfo=UTC).timestamp()) * scale


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("export/data.csv", data)
        file.writestr("__MACOSX/._data.csv", b"\0\5")
    return archive.getvalue()


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Counts"], [], HEADER):
        book.active.append(row)
    for stamp, *cells in ROWS:
        book.active.append([datetime.fromisoformat(stamp), *(int(c) if c else "#N/A" for c in cells)])
    book.save(file)
    return file.getvalue()


def demo_table():
    return pyarrow.csv.read_csv(pa.BufferReader(saved().encode()))


def written(write):
    file = io.BytesIO()
    write(demo_table(), file)
    return file.getvalue()


WAYS = {
    **{
        name: lambda name=name: saved().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "returns": lambda: saved(end="\r"),
    "tabs": lambda: saved(delimiter="\t", end="\r\n").encode("utf-16"),
    "spaces": lambda: saved(delimiter=" ", gap="NaN"),
    "all quoted": lambda: saved(quoting=csv.QUOTE_ALL),
    "thousands commas": lambda: saved(number="{:,}".format),
    "thousands points": lambda: saved(number=lambda n: f"{n:,}".replace(",", "."), delimiter=";"),
    "thousands points between commas": lambda: saved(number=lambda n: f"{n:,}".replace(",", ".")),
    "thousands spaces": lambda: saved(number=lambda n: f"{n:,}".replace(",", "\u202f"), delimiter=";"),
    "decimal commas": lambda: saved(number=lambda n: f"{n:_},0".replace("_", "."), delimiter=";"),
    "three decimals": lambda: saved(number="{},000".format, delimiter="\t"),
    "units": lambda: saved(number="{} people".format),
    **{
        f"gaps as {gap}": lambda gap=gap: saved(gap=gap)
        for gap in ("NaN", "unavailable", "#N/A", "-9999", "-200")
    },
    **{
        pattern: lambda pattern=pattern: saved(like(pattern))
        for pattern in (
            *("%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M", "%Y%m%d%H%M"),
            *("%b %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S %Y", "%Y%m%dT%H%M%S"),
        )
    },
    "date and time": lambda: saved(like("%m/%d/%Y|%I:%M %p"), names=["Date", "Time"]),
    "date and hour": lambda: saved(like("%Y-%m-%d|%H"), names=["date", "hour"]),
    "four columns": lambda: saved(like("%Y|%m|%d|%H"), names=["Year", "Month", "Day", "Hour"]),
    **{f"epoch by {scale}": lambda scale=scale: saved(epoch(scale)) for scale in (1, 10**3, 10**6, 10**9)},
    "serial days": lambda: saved(lambda time: f"{epoch(1)(time) / 86400 + 25569:.5f}"),
    "newest first": lambda: saved(like("%d/%m/%Y %H:%M"), order=reversed),
    "cut off": lambda: saved() + "2023-11-04 08:00:00,1",
    **{
        pack.__module__: lambda pack=pack: pack(saved().encode())
        for pack in (gzip.compress, bz2.compress, lzma.compress, zstandard.compress)
    },
    "zip": lambda: zipped(saved()),
    "xlsx": workbook,
    "parquet": lambda: written(pq.write_table),
    "parquet in gzip": lambda: gzip.compress(written(pq.write_table)),
    "arrow": lambda: written(pyarrow.feather.write_feather),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_demo_saved_again(read, way):
    result = read(WAYS[way]())
    assert {name: sorted(pairs) for name, pairs in result.series.items()} == DEMO
    assert result.places == ([802] if way == "cut off" else [])


def test_a_table_in_memory():
    assert spell_out(read_table(demo_table(), ReadOptions())).series == DEMO
