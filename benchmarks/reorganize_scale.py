"""Time `wavecrest reorganize` on made-up sensors, and count the planted predictors that it finds.

    python benchmarks/reorganize_scale.py [--sensors 100000] [--ticks 1024]

Every sensor is an AR(1) series with a daily cycle, its own scale, and 2% of its readings missing. Half of
them follow a random one of the other half, at a lag of 1 to 6 ticks and with either sign. The share of a
follower's surprise that comes from its leader is set by a correlation, drawn evenly from 0.5 to 0.95. One
follower in ten has a weak one instead, from 0.3 to 0.5; these are counted apart.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.signal import lfilter

MOST_LAG, SENSORS_A_FILE = 6, 1000


def plant(folder: Path, sensors: int, ticks: int) -> list[tuple[str, list[str | int], float]]:
    """Write the files, and return each follower with its term and correlation."""
    random = np.random.default_rng(0)
    names = [f"s{number:06d}" for number in random.permutation(sensors)]
    shocks, planted = random.standard_normal((sensors, ticks + MOST_LAG), np.float32), []
    for row in range(sensors // 2, sensors):
        leader, lag = int(random.integers(sensors // 2)), int(random.integers(1, MOST_LAG + 1))
        strength = random.uniform(0.3, 0.5) if row % 10 == 0 else random.uniform(0.5, 0.95)
        shocks[row] *= np.sqrt(1 - strength**2)
        shocks[row, lag:] += random.choice([-1, 1]) * strength * shocks[leader, :-lag]
        planted.append((names[row], [names[leader], lag], strength))
    for first in range(0, sensors, SENSORS_A_FILE):
        columns = {"tick": np.arange(ticks)}
        for row in range(first, min(first + SENSORS_A_FILE, sensors)):
            values = lfilter([1], [1, -random.uniform(0.5, 0.99)], shocks[row])[MOST_LAG:]
            values += 3 * np.sin(2 * np.pi * (np.arange(ticks) / 288 + random.uniform(0, 0.1)))
            values = (values + 50) * 10 ** random.uniform(-2, 3)
            columns[names[row]] = pa.array(values.astype(np.float32), mask=random.random(ticks) < 0.02)
        pq.write_table(pa.table(columns), folder / f"{first:07d}.parquet", use_dictionary=False)
    return planted


def reorganize(readings: Path, plans: Path, ticks: int) -> dict:
    command = ["reorganize", str(readings), "--out", str(plans), "--ticks", str(ticks), "--json"]
    return json.loads(subprocess.check_output([sys.executable, "-m", "wavecrest", *command]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sensors", type=int, default=100_000)
    parser.add_argument("--ticks", type=int, default=1024)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, sensors in (("warm-up", 20), ("readings", arguments.sensors)):  # the first compiles
            (readings := Path(scratch, name)).mkdir()
            planted = plant(readings, sensors, arguments.ticks)
            before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
            outcome = reorganize(readings, Path(scratch, f"{name}-plans"), arguments.ticks)
        seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        plan = Path(outcome["plan"]).read_bytes()
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(
        f"{arguments.sensors:,} sensors x {arguments.ticks:,} ticks: {seconds:.0f} s, {cpu:.0f} s of CPU time"
    )
    print(f"peak memory {after.ru_maxrss / 2**20:.2f} GB, plan {len(plan) / 1e6:.1f} MB; {outcome}")
    chosen = {name: terms for group in json.loads(plan)["groups"].values() for name, terms in group.items()}
    found = np.array([term in chosen[name] for name, term, _ in planted])
    strengths = np.array([strength for *_, strength in planted])
    for low, high in [*pairwise([0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.95]), (0.5, 0.95), (0.3, 0.95)]:
        band = found[(low <= strengths) & (strengths < high)]
        print(f"correlation {low} to {high}: {band.mean():.1%} of {len(band):,} found, with the right lag")


if __name__ == "__main__":
    main()
