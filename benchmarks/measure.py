"""The time and the memory of one `wavecrest` command, from outside."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # at the peak, if it was watched
    resident: float  # likewise, of its first process alone, with all that it shares with others


def command(
    *arguments: object, watch_memory: bool = False, environment: Mapping[str, str] | None = None
) -> Cost:
    words, start, peak = [sys.executable, "-m", "wavecrest", *map(str, arguments)], time.perf_counter(), 0.0
    resident = 0.0
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, env=environment) as process:
        while watch_memory and process.poll() is None:
            peak = max(peak, _megabytes(process.pid))
            resident = max(resident, _field(process.pid, "status", "VmHWM:"))
            time.sleep(0.05)
    if process.returncode:
        sys.exit(f"{' '.join(words)} failed")
    return Cost(time.perf_counter() - start, peak, resident)


def run(table: Path, *arguments: str, watch_memory: bool = False, **settings: object) -> Cost:
    """The command, with its output beside the table."""
    with tempfile.TemporaryDirectory(dir=table.parent) as folder:
        (config := Path(folder, "settings.yaml")).write_text(json.dumps(settings))
        words = ["--out", Path(folder, "out"), "--config", config, *arguments]
        return command("run", table, *words, watch_memory=watch_memory)


def compile_kernels() -> None:
    with tempfile.TemporaryDirectory() as out:
        command("demo", "--out", out)


def _megabytes(pid: int) -> float:
    """Of a process and its children on Linux. A page that they share counts once."""
    children = []
    with suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return _field(pid, "smaps_rollup", "Pss:") + sum(_megabytes(int(child)) for child in children)


def _field(pid: int, file: str, name: str) -> float:
    """In megabytes; 0 if the process has ended."""
    with suppress(OSError, StopIteration):
        lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(name)) * 1024 / 1e6
    return 0.0
