"""Read a file past each limit, with memory and processor time capped, and print what came of each.

The limits are the real ones, so this is a process of its own:
`python -m tests.transforms.formats.past_limits FOLDER`.
"""

import gzip
import io
import json
import resource
import signal
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import zstandard

from pipelines.files.intake import Intake
from pipelines.settings import Settings, load_settings
from state.errors import WavecrestError
from transforms.collate import Collator
from transforms.formats import limits
from transforms.formats.files import read_files
from transforms.formats.messages import LONGEST_MESSAGE, MessageOptions, MessageReader
from transforms.formats.options import ReadOptions

MEMORY_CAP = 2 << 30
SECONDS_A_CASE = 30
START = b"tick,a\n1,1\n2,2\n"


def swelling(start, filler, mebibytes):
    """Frames may follow one another, so the whole is never in memory."""
    return zstandard.compress(start) + zstandard.compress(filler * (limits.MIB // len(filler))) * mebibytes


def workbook(change):
    book, file = openpyxl.Workbook(), io.BytesIO()
    change(book.active)
    book.save(file)
    return file.getvalue()


def far_cells(sheet):
    for row in range(1, 3_200):
        sheet.cell(row, 16_384, row)


def swelling_archive():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.getinfo("xl/workbook.xml").file_size = 2**31 - 1
    return file.getvalue()


CASES = {
    "line": lambda: swelling(START, b"9", 100_000),
    "columns": lambda: gzip.compress(
        b"tick" + b",a" * limits.COLUMNS + b"\n1" + b",1" * limits.COLUMNS + b"\n"
    ),
    "column name": lambda: b"tick," + b"a" * (limits.NAME_LENGTH + 1) + b"\n1,1\n",
    "sensor name": lambda: b"sensor,tick,value\n" + b"a" * (limits.NAME_LENGTH + 1) + b",1,1\n",
    "nesting": lambda: b'{"a":' * (limits.NESTING + 2) + b"1" + b"}" * (limits.NESTING + 2),
    "nesting past the stack": lambda: b"[" * 1_000_000,
    "unpacked size": lambda: swelling(START + b"3,3\n" * 9_999, b"#" * 65_535 + b"\n", 100_000),
    "unpacked archive": swelling_archive,
    "document": lambda: swelling(b'[{"a": 1},', b" ", 300),
}
if "--all" in sys.argv:  # these take too long for the quick tests
    CASES["sheet"] = lambda: workbook(far_cells)
    CASES["rejected in a row"] = lambda: swelling(b"tick,a\n" + b"1,1\n" * 300_000, b"x,1\n", 100)


def outcome(path, name):
    options = ReadOptions(max_expansion=10**9) if name == "document" else ReadOptions()
    try:
        return f"{sum(readings.values.size for readings in read_files([str(path)], options))} readings"
    except WavecrestError as error:
        return str(error)


def many_sensors():
    return b"sensor,tick,value\n" + b"".join(b"s%d,1,1\n" % n for n in range(Settings().most_sensors + 1))


def long_gap():
    """A hundred readings on either side of fifty years, a second apart."""
    times = [*range(100), *range(1_700_000_000, 1_700_000_100)]
    return b"time,a\n" + "".join(f"{np.datetime64(time, 's')}Z,1\n" for time in times).encode()


def collated(path):
    """The limits of a run, which apply after the readers'."""
    settings = load_settings(overrides={"read": {"keep_strays": True}})
    intake, collator = Intake(settings, None), Collator(settings.collate_options())
    try:
        intake.read(read_files([str(path)], settings.read), collator.add)
    except WavecrestError as error:
        return str(error)
    (whole,) = intake.census.slices(settings.slice_readings)
    return f"{sum(len(block.values) for block in collator.advance(whole.until, final=True).blocks)} ticks"


def main():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    path, outcomes = Path(sys.argv[1]) / "case", {}
    of_runs = {"sensors": many_sensors, "gap": long_gap}
    for name, make in (CASES | of_runs).items():
        path.write_bytes(make())
        signal.setitimer(signal.ITIMER_PROF, SECONDS_A_CASE)  # its signal ends the process
        outcomes[name] = collated(path) if name in of_runs else outcome(path, name)
    reader = MessageReader(MessageOptions(), "topic")
    reader.add(b"[" * (LONGEST_MESSAGE + 1), 0)
    outcomes["message"] = reader.readings().rejected[0].reason
    print(json.dumps(outcomes, indent=1))


if __name__ == "__main__":
    main()
