"""A report's contents and its scripts as one HTML file. page/load.js is the other side.

All data is deflated and then written in base 64, so nothing that a user wrote is ever parsed as HTML.
"""

import hashlib
import html
import json
import zlib
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from string import Template

import numpy as np

from wavecrest.outputs import Record
from wavecrest.report.contents import Contents
from wavecrest.report.rows import Rows

# In the order they run. They share one scope.
SCRIPTS = "load words parts plot readings heatmap incidents sensors map data search refresh main"
# The score that gets the darkest shade: about that of an alert.
DARKEST_SCORE = 9.0


def to_html(contents: Contents, version: str | None = None) -> str:
    """With the tag that its server gives it as `version`, the page keeps itself up to date."""
    facts, sections = _in_seconds(contents.facts), {}
    with ThreadPoolExecutor(2) as pool:  # zlib lets other threads run
        for name, rows in (("past", contents.past), ("future", contents.future)):
            sections[f"{name}-layout"] = pool.submit(zlib.compress, _layout(rows), 1)
            facts[name], numbers = _numbers(rows, len(facts["sensors"]), contents.rounded)
            # Rounded numbers hardly shrink, and there are so many that trying would take long.
            sections[f"{name}-numbers"] = pool.submit(zlib.compress, numbers, 0 if contents.rounded else 1)
        text = json.dumps(facts, separators=(",", ":"), allow_nan=False)
        sections["facts"] = pool.submit(zlib.compress, text.encode(), 1)
    library = f"/* uPlot\n{_text('uplot/LICENSE')}*/\n{_text('uplot/uPlot.iife.min.js')}"
    script = "\n".join(
        [library, '(() => {\n"use strict";', *(_text(f"{n}.js") for n in SCRIPTS.split()), "})();"]
    )
    return Template(_text("page.html")).substitute(
        style=_text("uplot/uPlot.min.css") + "\n" + _text("page.css"),
        script=script,
        connect="; connect-src 'self'" if version else "",
        version=f' data-version="{html.escape(version)}"' if version else "",
        script_hash="sha256-" + b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data="\n".join(
            f'<script type="application/octet-stream" id="{name}">{b64encode(job.result()).decode()}</script>'
            for name, job in sections.items()
        ),
    )


def _text(name: str) -> str:
    return (files("wavecrest.report") / "page" / name).read_text(encoding="utf-8")


def _in_seconds(facts: Record) -> Record:
    def convert(record: Record) -> Record:
        times = (name for name in ("start", "end") if record[name] is not None and not facts["in_ticks"])
        return record | {name: record[name] / 1e6 for name in times}

    return convert(facts) | {kind: list(map(convert, facts[kind])) for kind in ("alerts", "incidents")}


def _layout(rows: Rows) -> bytes:
    columns = (np.diff(rows["time"], prepend=0), "<f8"), (rows["ticks"], "<u4"), (rows["missing"], "<u4")
    return b"".join(column.astype(kind).tobytes() for column, kind in columns)


@np.errstate(over="ignore")  # what is out of range is not drawn
def _numbers(rows: Rows, sensors: int, rounded: bool) -> tuple[Record, bytes]:
    """Four columns of floats, then scores. They count from each sensor's median, so offsets cost no digits.

    The least and the most of a single tick are the same, which leaves room for its expectation.
    """
    edges = rows.edges(sensors)
    values = np.stack(
        [
            rows["least"],
            np.where(rows["ticks"] > 1, rows["most"], rows["expected"]),
            rows["lower"],
            rows["upper"],
        ]
    )
    centres, scales = np.zeros(sensors), np.ones(sensors)
    for sensor in np.flatnonzero(np.diff(edges)):
        own = values[:, edges[sensor] : edges[sensor + 1]]
        centres[sensor], scales[sensor] = _frame(own)
        own -= centres[sensor]
        own /= scales[sensor]
    numbers = values.astype("<f4")
    if rounded:  # to the upper half of each float
        numbers = ((numbers.view("<u4") + 0x8000) >> 16).astype("<u2")
    shades = np.nan_to_num(rows["score"] / DARKEST_SCORE).clip(0, 1) ** 2 * 255
    about = {"edges": edges.tolist(), "centres": centres.tolist(), "scales": scales.tolist()}
    return about | {"count": len(rows), "rounded": rounded}, numbers.tobytes() + shades.astype("u1").tobytes()


def _frame(values: np.ndarray) -> tuple[float, float]:
    """A middle value, and a power of two of its size, which brings any numbers within a float's range."""
    known = values[0][np.isfinite(values[0])]
    if not len(known):
        known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 1.0
    middle = float(np.partition(known, len(known) // 2)[len(known) // 2])
    return middle, float(np.ldexp(0.5, np.frexp(middle or np.abs(known).max())[1]))
