"""An output folder as a reader sees it: records that were delivered twice count once."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest


def lines(out, kind):
    files = sorted(Path(out, kind).glob("*.jsonl"))
    return [json.loads(line) for file in files for line in file.read_bytes().splitlines()]


def alerts(out):
    """By id; the last in file-name order holds."""
    return {alert["id"]: alert for alert in lines(out, "alerts")}


def fills(out):
    rows = [row for file in Path(out, "fills").glob("*.parquet") for row in pq.read_table(file).to_pylist()]
    return {(row["sensor"], row["time"]): row for row in rows}


def summary(out):
    file = Path(out, "summary.json")
    return json.loads(file.read_bytes()) if file.exists() else {}


def assert_same_findings(out, expected):
    assert alerts(expected) and fills(expected), "the comparison would be empty"
    for read in (_settled_alerts, fills):
        assert_close(read(out), read(expected))


def _settled_alerts(out):
    """A job that still runs has given an open alert as of its last revision, so only its identity counts."""
    lasting = ("sensor", "start", "detected", "end", "incident")
    return {
        id: alert if alert["end"] is not None else {name: alert[name] for name in lasting}
        for id, alert in alerts(out).items()
    }


def assert_close(found, wanted):
    """Kernels that a process has compiled itself round differently from cached ones, in the ninth digit."""
    assert found.keys() == wanted.keys()
    for key, record in wanted.items():
        close = {name: pytest.approx(v, rel=1e-5) if type(v) is float else v for name, v in record.items()}
        assert found[key] == close


def assert_all_used(out, count):
    counts = {"read": count, "carried": 0, "used": count, "duplicates": 0, "late": 0, "waiting": 0}
    assert summary(out)["readings"] == counts
    assert not lines(out, "rejected")
