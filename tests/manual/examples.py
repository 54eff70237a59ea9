"""Finds and runs the examples in the README and the docs.

A page's `sh` and `python` blocks run in order, in a folder that starts with configs/, readings.csv and
more.csv. `yaml` blocks must be valid settings. A comment on the line before a block changes that:

    <!-- file: NAME -->      the block is written to that file
    <!-- needs: kafka -->    it runs with the cluster tests
    <!-- needs: clone -->    it installs or tests the project, and .ci/run does that itself
    <!-- needs: cloud -->    it is not run; nor with `docker`
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipelines.settings import load_settings
from tests.cluster.processes import ENVIRONMENT, ROOT
from tests.runs import wavecrest

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS = (None, "kafka", "clone", "cloud", "docker")
_NOT_CODE = ("text", "json", "csv", "cron", "sql", "toml", "mermaid")
_BLOCK = re.compile(r"(?:<!-- *(\w+): *(\S+) *-->\s*?)?^( *)```(\w*)\n(.*?)^\3```", re.M | re.S)
_PLAIN = re.compile(r"wavecrest [^|&;<>$`(\n]*")


class Example(NamedTuple):
    place: str
    language: str
    code: str
    needs: str | None
    file: str | None


def examples_in(page):
    text = page.read_text(encoding="utf-8")
    for match in _BLOCK.finditer(text):
        mark, value, _, language, code = match.groups()
        place = f"{page.name}:{text.count(chr(10), 0, match.start(4)) + 1}"
        marks = {"needs": None, "file": None} | ({mark: value} if mark else {})
        assert len(marks) == 2 and marks["needs"] in NEEDS, f"{place}: unknown mark {mark}: {value}"
        yield Example(place, language, textwrap.dedent(code), **marks)


def furnish(folder):
    """Five weeks of four related hourly sensors, with one spike and one gap."""
    shutil.copytree(ROOT / "configs", folder / "configs")
    random, hours = np.random.default_rng(0), np.arange(35 * 24)
    shared = 50 + 20 * np.sin(hours * 2 * np.pi / 24) + random.normal(size=len(hours)).cumsum()
    cells = (shared[:, None] * [1, 0.8, 1.5, 2] + random.normal(size=(len(hours), 4))).round(1).astype(str)
    cells[600, 0], cells[500:506, 1] = "400", ""
    times = np.datetime64("2024-01-01T00:00:00") + hours * 3600
    lines = [",".join([str(time), *row]) for time, row in zip(times, cells, strict=True)]
    for name, part in (("readings.csv", lines[: 28 * 24]), ("more.csv", lines[28 * 24 :])):
        (folder / name).write_text("\n".join(["timestamp,north,south,east,west", *part, ""]))


def run(example, names):
    """Run in the current folder. Python examples of a page share `names`."""
    if example.file:
        Path(example.file).parent.mkdir(parents=True, exist_ok=True)
        Path(example.file).write_text(example.code, encoding="utf-8")
    elif example.language == "python":
        _run_python(example, names)
    elif example.language == "yaml":
        Path(".example.yaml").write_text(example.code, encoding="utf-8")
        load_settings(".example.yaml")
    elif example.language == "sh":
        run_shell(example)
    else:
        assert example.language in _NOT_CODE, f"{example.place}: mark the block as sh, python, yaml or text"


def commands_of(example):
    lines = example.code.replace("\\\n", " ").splitlines()
    return [line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")]


def run_shell(example):
    commands = commands_of(example)
    if all(_PLAIN.fullmatch(command.partition(" #")[0]) for command in commands):  # these need no new process
        for command in commands:
            told = wavecrest(*shlex.split(command, comments=True)[1:])
            assert told.exit_code == 0, f"{example.place}: {told.output}"
        return
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | ENVIRONMENT | {"PATH": path}
    done = subprocess.run(["bash", "-ec", example.code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{example.place}: {done.stdout}{done.stderr}"


def _run_python(example, names):
    if ">>>" not in example.code:
        exec(compile(example.code, example.place, "exec"), names)
        return
    test = doctest.DocTestParser().get_doctest(example.code, names, example.place, example.place, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, clear_globs=False).failed, example.place
    names |= test.globs
