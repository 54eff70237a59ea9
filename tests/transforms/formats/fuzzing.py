"""Mutate sound inputs and read them. Only a `WavecrestError` may come of it, and only sound readings.

`python -m tests.transforms.formats.fuzzing TARGET --seconds 600` runs one target for that long, under caps on
time and memory. Each case follows from its seed, so `--first SEED --cases 1` shows a fault again.
"""

import argparse
import faulthandler
import gzip
import io
import random
import resource
import signal
import tempfile
import time
import traceback
import warnings
import zipfile
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import zstandard

from state.errors import WavecrestError
from tests.transforms.formats.exports import EXPORTS
from transforms.formats.files import read_files
from transforms.formats.messages import MessageOptions, MessageReader
from transforms.formats.options import ReadOptions

MEMORY_CAP, SECONDS_A_CASE = 4 << 30, 10
PIECES = [
    *(bytes([byte]) for byte in b",;\t |\"'\n\r#\\=:.-+/{}[]()\0\x1b\xff\xc309eTZ"),
    *b"NaN -inf 1e999 1e308 -9999 -200 true null 1,234 1.234".split(),
    *b"99999999999999999999 -9223372036854775808 45376.5 2024-W53 Europe/Berlin".split(),
    *b"0001-01-01 9999-12-31T23:59:59-23:59 1970-01-01 02/03/04 31.02.2024 24:00 12:00PM".split(),
    *b'time tick value sensor date hour year _time _value sep=; 5kB 3K "" {} [] [[]] \\ud800'.split(),
    *(
        text.encode()
        for text in ("\ufeff", "\u2028", "²", "٣", "İ", "°C", "\x85", "2023-10-29 02:30", "\n\n")
    ),
    b"[" * 2000,
    b"9" * 5000,
]
SETTINGS = [
    *[{}] * 12,
    *({"timezone": "Europe/Berlin"}, {"decimal": ","}, {"date_order": "year-first"}, {"keep_strays": True}),
    *({"time_format": name} for name in ("rows", "ticks", "serial", "days", "nanoseconds", "%Y-%m-%d %H:%M")),
    *(
        {"format": name}
        for name in ("csv", "json", "json-lines", "influx-csv", "line-protocol", "parquet", "xlsx")
    ),
    *(
        {"header_line": 0},
        {"header_line": 2},
        {"data_line": 3},
        {"delimiter": "spaces"},
        {"encoding": "utf-16"},
    ),
    *(
        {"time": "a"},
        {"tags": "a"},
        {"values": "b"},
        {"ignore": "time"},
        {"missing": "40"},
        {"name_by_file": True},
    ),
]
TEXTS = [text.encode() for text, _ in EXPORTS.values()]
JSON = [text for text in TEXTS if text.startswith((b"{", b"[", b"//"))]
MESSAGES = [
    *JSON,
    EXPORTS["line protocol"][0].encode(),
    b'{"sensor": "a", "time": "2024-03-25T10:00:00+01:00", "value": 1.5}',
    b'a\\ b,c=d\\,e f=1i,g=t,h="x\\"" 1711360800',
]


def mutated(data, rng, others=TEXTS):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        start = rng.randint(0, len(data))
        stop = start + rng.choice([0, 1, 1, 2, 5, 20])
        other, lines = rng.choice(others), data.splitlines(keepends=True) or [b""]
        match rng.randrange(9):
            case 0 | 1 | 2:
                data = data[:start] + rng.choice(PIECES) + data[stop:]
            case 3:
                data = data[:start] + rng.randbytes(rng.randrange(3)) + data[stop:]
            case 4:
                data = data[:start] + rng.choice([b"", other[rng.randint(0, len(other)) :]])
            case 5:
                data = b"".join(rng.choices(lines, k=min(len(lines) + 2, 50)))
            case _:  # the same change in every row, so that it sways the guesses
                data = data.replace(data[start : stop + 1] or b",", rng.choice([b"", *PIECES])[:40])
        data = data[:100_000]
    return data


def check(readings):
    shape = readings.values.shape
    assert len(shape) == 2 and not np.isinf(readings.values).any()
    assert (
        np.broadcast_shapes(readings.codes.shape, readings.times.shape, readings.places.shape, shape) == shape
    )
    assert (readings.codes.dtype, readings.times.dtype) == (np.int32, np.int64)
    assert not readings.values.size or 0 <= readings.codes.min() <= readings.codes.max() < len(
        readings.sensors
    )
    assert (np.abs(readings.times.astype(float)) < 2.6e17).all()
    for text in [*readings.sensors, *(record.reason + record.record for record in readings.rejected)]:
        text.encode()


def read(folder, rng, *contents):
    paths = [folder / f"case{number}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    try:
        for readings in read_files(list(map(str, paths)), ReadOptions(**rng.choice(SETTINGS))):
            check(readings)
    except WavecrestError:
        pass


def tables(folder, rng):
    """Delimited text in every dialect, with its dates and numbers; Flux CSV; and two files together."""
    seed = rng.choice([text for text in TEXTS if text not in JSON])
    data = mutated(seed, rng)
    if rng.random() < 0.05:
        data = mutated(data.decode(errors="replace").encode("utf-16"), rng)
    read(folder, rng, data, *[seed][: rng.random() < 0.1])


def documents(folder, rng):
    """JSON documents and lines."""
    read(folder, rng, mutated(rng.choice(JSON), rng, JSON))


def containers(folder, rng):
    """Workbooks, Parquet and archives, damaged outside or, for a workbook, in one of its parts."""
    parts, packed = _containers()
    if rng.random() < 0.5:
        data = bytearray(rng.choice(packed))
        for _ in range(rng.choice([1, 2, 8])):
            data[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(256)])
        read(folder, rng, bytes(data[: rng.choice([None, None, None, rng.randrange(len(data))])]))
    else:
        name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
        read(folder, rng, _zipped(parts | {name: mutated(parts[name], rng)}))


def messages(_, rng):
    """A topic's messages: JSON, Telegraf's JSON and line protocol, whose parser files share."""
    kind = rng.choice(["auto", "auto", "json", "telegraf", "line-protocol"])
    options = MessageOptions(
        kind, time_unit=rng.choice([None, "s", "ns"]), timezone=rng.choice([None, "Asia/Tokyo"])
    )
    reader = MessageReader(options, "topic")
    for offset in range(4):
        message = mutated(rng.choice(MESSAGES[rng.choice([0, -3]) :]), rng, MESSAGES)
        if not reader.add_plain(message, offset):
            reader.add(message, offset, 0)
    check(reader.readings())


TARGETS = {target.__name__: target for target in (tables, documents, containers, messages)}


def run_case(target, seed, folder):
    with warnings.catch_warnings(action="error"):
        TARGETS[target](folder, random.Random(seed))


def _zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


@cache
def _containers():
    book, sheet, parquet, arrow = openpyxl.Workbook(), io.BytesIO(), io.BytesIO(), io.BytesIO()
    for row in [("time", "a", "b"), *((datetime(2024, 3, day), day / 4, True) for day in range(1, 5))]:
        book.active.append(row)
    book.save(sheet)
    archive = zipfile.ZipFile(sheet)
    parts = {name: archive.read(name) for name in archive.namelist() if not name.startswith("docProps")}
    table = pyarrow.csv.read_csv(pa.BufferReader(TEXTS[1]))
    pq.write_table(table, parquet, compression="none", store_schema=False)
    with pa.ipc.new_file(arrow, table.schema) as writer:
        writer.write_table(table)
    archives = [gzip.compress(TEXTS[0], mtime=0), zstandard.compress(TEXTS[0]), _zipped({"a.csv": TEXTS[0]})]
    return parts, [_zipped(parts), *[parquet.getvalue()] * 3, arrow.getvalue(), *archives]


def _hung(*_):
    raise SystemExit(f"a case took more than {SECONDS_A_CASE} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", type=int, default=10**9)
    given = parser.parse_args()
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    signal.signal(signal.SIGPROF, _hung)
    faults, seed, started = set(), given.first, time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        try:
            while seed < given.first + given.cases and time.monotonic() - started < given.seconds:
                signal.setitimer(signal.ITIMER_PROF, SECONDS_A_CASE)
                try:
                    run_case(given.target, seed, Path(folder))
                except Exception as error:
                    frames = [f for f in traceback.extract_tb(error.__traceback__) if "formats" in f.filename]
                    if (place := f"{Path(frames[-1].filename).name}:{frames[-1].lineno}") not in faults:
                        faults.add(place)
                        print(f"seed {seed}: {place}: {error!r:.200}", flush=True)
                seed += 1
        finally:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
            spent = f"{time.monotonic() - started:.0f} s ({time.process_time():.0f} s of processor time)"
            print(
                f"{given.target}: {seed - given.first} cases, {spent}, {len(faults)} faults, peak {peak} MiB"
            )
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
