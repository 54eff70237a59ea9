"""Past each limit comes a refusal, within caps on memory and processor time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from state.errors import WavecrestError
from tests.transforms.formats.past_limits import workbook
from transforms.formats import limits

REFUSALS = {
    "line": "a line of more than 16 MiB",
    "columns": "more than 200,000 columns",
    "column name": "the limit is 1,024",
    "sensor name": "longer than 1,024 characters",
    "nesting": "nested more than 32 deep",
    "nesting past the stack": "nested more than 32 deep",
    "unpacked size": "more than 200 times its size",
    "unpacked archive": "more than 200 times its size",
    "document": "more than 256 MiB",
    "sensors": "more than 1,000,000 sensors",
    "gap": "612 ticks",  # the readings, and about four ticks for each of the first hundred
    "message": "longer than 4194304 bytes",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's memory")
@pytest.mark.slow
def test_each_limit_under_caps(tmp_path):
    command = [sys.executable, "-m", "tests.transforms.formats.past_limits", tmp_path]
    outcomes = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[3]))
    assert {name: outcome for name, outcome in outcomes.items() if REFUSALS[name] not in outcome} == {}
    assert outcomes.keys() == REFUSALS.keys()


def test_a_file_just_within_the_limits(read):
    name = "a" * limits.NAME_LENGTH
    nested = '{"b":' * (limits.NESTING - 1) + "2" + "}" * (limits.NESTING - 1)
    assert len(read(f'{{"tick": 1, "{name}": 1, "b": {nested}}}').series) == 2


def test_the_cells_of_a_sheet(read, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_CELLS", 1_000)
    with pytest.raises(WavecrestError, match="more than 1,000 cells"):
        read(workbook(lambda sheet: sheet.cell(1, 1_001, 5)))


def test_unusable_records_in_a_row(read, monkeypatch):
    monkeypatch.setattr(limits, "REJECTED_IN_A_ROW", 100)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 200)
    start = "tick,a\n" + "1,1\n" * 999
    assert len(read(start + "x,1\n" * 100).rejected) == 100
    with pytest.raises(WavecrestError, match="more than 100 unusable records in a row"):
        read(start + "x,1\n" * 200)
