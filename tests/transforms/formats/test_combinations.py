"""Habits come together in a real export. Each seed draws a table, and a habit of each kind to save it."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta

import pytest

NAMES = ["Temp (°C)", "flow", "150 K Road", "p_in", "Load, kW", "RH %", "CO2", "T1"]
TIMES = [
    (["timestamp"], "%Y-%m-%d %H:%M:%S"),
    (["Time"], "%Y-%m-%dT%H:%M:%S+00:00"),
    (["Zeit"], "%d.%m.%Y %H:%M"),
    (["when"], "%m/%d/%y %I:%M %p"),
    (["Date"], "%d-%b-%Y %H:%M"),
    (["Date", "Time"], "%d/%m/%Y|%H:%M:%S"),
    (["date", "time"], "%m/%d/%Y|%I:%M:%S %p"),
    (["Year", "Month", "Day", "Hour"], "%Y|%m|%d|%H"),
    (["ts"], lambda seconds: str(seconds * 1000)),
    (["time"], str),
    (["Date"], lambda seconds: f"{seconds / 86400 + 25569:.8f}"),
]
TITLES = [
    "",
    "",
    "Site report\n",
    "# Logger 7; v1.2, exported 2024-05-01\n#\n",
    "Name{0}Pump\nSerial{0}42\n\n",
]


def export(rng):
    """The bytes of a file, and its readings."""
    names, long = rng.sample(NAMES, rng.randint(1, 4)), rng.random() < 0.3
    delimiter, (headings, spelling) = rng.choice(",;\t|"), rng.choice(TIMES)
    comma, grouped, gap = rng.random() < 0.4, rng.choice(["", ","]), rng.choice(["", "NaN", "#N/A", "-9999"])
    marks = str.maketrans(",.", ".,") if comma else {}
    digits, unit = rng.choice([1, 2, 4]), rng.choice(["", "", " kW"])
    rows, series = [], {name: [] for name in names}
    for step in range(rng.choice([6, 40])):
        time = datetime(2024, 3, 12, tzinfo=UTC) + timedelta(hours=7 * step)
        stamp = (
            time.strftime(spelling).split("|")
            if isinstance(spelling, str)
            else [spelling(int(time.timestamp()))]
        )
        if not isinstance(spelling, str):
            stamp = [stamp[0].translate(marks)]
        cells = []
        for name in names:
            value = round(rng.uniform(-50, 3000), digits)
            missing = step != 1 and rng.random() < 0.15
            cells.append(gap if missing else f"{value:{grouped}.{digits}f}".translate(marks) + unit)
            series[name] += [] if missing else [(f"{time:%Y-%m-%d %H:%M}", value)]
        rows += (
            [[name, *stamp, cell] for name, cell in zip(names, cells, strict=True)]
            if long
            else [stamp + cells]
        )
    rows = [["sensor", *headings, "value"] if long else headings + names, *rows[:: rng.choice([1, -1])]]
    if rng.random() < 0.25:
        rows = [[number or rng.choice(["", "#", "Record"]), *row] for number, row in enumerate(rows)]
    if rng.random() < 0.25:
        rows = [
            [*row, rng.choice(["ok", "ok", "check"]) if number else "status"]
            for number, row in enumerate(rows)
        ]
    if rng.random() < 0.25:
        rows.insert(1, [{"value": "kW", **dict.fromkeys(names, "°C")}.get(cell, "") for cell in rows[0]])
    if rng.random() < 0.2:
        rows = [[*row, ""] for row in rows]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(rows)
    text = (rng.choice(TITLES).format(delimiter) + text.getvalue())[: rng.choice([None, -1])]
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), series


@pytest.mark.parametrize("seed", [*range(25), 46, 86, 95, 176])
def test_habits_together(read, seed):
    content, series = export(random.Random(seed))
    result = read(content)
    assert ({name: sorted(pairs) for name, pairs in result.series.items()}, result.rejected) == (series, [])
