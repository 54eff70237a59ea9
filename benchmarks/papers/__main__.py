"""Reproduce the papers' experiments, and print the figures of docs/methods.md.

    python -m benchmarks.papers DATA [--only awsom|dft|bursts|muscles] [--size 1.0] [--plots docs/plots]

DATA holds periodic/sunspots_monthly.csv, events/usgs_quakes_month.parquet and coevolving/ecb_fx.parquet.
Times are CPU times on one core, the best of a few rounds, without compiling.
"""

import argparse
import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.papers import awsom, bursts, dft, muscles
from benchmarks.papers.bench import Bench

EXPERIMENTS = {"awsom": awsom.run, "dft": dft.run, "bursts": bursts.run, "muscles": muscles.run}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=EXPERIMENTS)
    parser.add_argument("--size", type=float, default=1.0, help="scales the timed synthetic streams")
    parser.add_argument("--plots", type=Path, help="a folder for the plots; needs the `benchmarks` extra")
    arguments = parser.parse_args()
    for name, run in EXPERIMENTS.items():
        if arguments.only in (None, name):
            print(f"\n== {name}")
            run(Bench(arguments.data, arguments.size, arguments.plots))


main()
