"""The size of a large run's report, and how long it takes to write and to open. Needs Chromium."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.streams import write_table
from tests.report.chromium import chromium
from wavecrest.report import write_report

REPEATS = 3
# uPlot has drawn by the time its canvas is in the page; two frames later that is on the screen.
DRAWN = """async () => {
  while (!document.querySelector(".uplot canvas")) await new Promise(requestAnimationFrame);
  for (let i = 0; i < 2; i++) await new Promise(requestAnimationFrame);
  return performance.now() / 1000;
}"""


def seconds_to_write(out: str) -> float:
    start = time.perf_counter()
    write_report(out)
    return time.perf_counter() - start


def seconds_to_open(report: Path) -> float:
    with chromium() as browser:
        page = browser.new_context(offline=True).new_page()
        page.goto(report.as_uri())
        return page.evaluate(DRAWN)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder for the made-up input")
    parser.add_argument("--sensors", type=int, default=2000)
    parser.add_argument("--ticks", type=int, default=20_000)
    options = parser.parse_args()
    source = write_table(options.data, options.sensors, options.ticks)
    with tempfile.TemporaryDirectory(dir=options.data.absolute()) as out:
        command = [sys.executable, "-m", "wavecrest", "run", str(source), "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        report = Path(out, "report.html")
        print(f"{options.sensors:,} sensors x {options.ticks:,} readings; medians of {REPEATS}")
        print(f"size:  {report.stat().st_size / 1e6:.1f} MB")
        print(f"write: {statistics.median(seconds_to_write(out) for _ in range(REPEATS)):.2f} s")
        print(f"open:  {statistics.median(seconds_to_open(report) for _ in range(REPEATS)):.2f} s")


if __name__ == "__main__":
    main()
