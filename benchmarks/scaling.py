"""Time against size, and the memory of a large run: `python -m benchmarks.scaling FOLDER`."""

import argparse
from pathlib import Path

from benchmarks import measure, streams


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the made-up input, which is kept")
    parser.add_argument("--sensors", type=int, default=500)
    parser.add_argument("--ticks", type=int, default=8000)
    parser.add_argument("--large", type=int, default=200_000_000, help="readings of the run for memory")
    args = parser.parse_args()
    measure.compile_kernels()

    def seconds(sensors: int, ticks: int) -> float:
        return measure.run(streams.write_table(args.folder, sensors, ticks)).seconds

    idle, base = seconds(2, 1000), seconds(args.sensors, args.ticks)
    print(f"start-up {idle:.1f} s; {args.sensors:,} sensors x {args.ticks:,} ticks {base:.1f} s", flush=True)
    for name, size in (
        ("readings", (args.sensors, 10 * args.ticks)),
        ("sensors", (10 * args.sensors, args.ticks)),
    ):
        more = seconds(*size)
        ratios = f"{more / base:.1f} times as long, or {(more - idle) / (base - idle):.1f} without start-up"
        print(f"ten times the {name}: {more:.1f} s, {ratios}", flush=True)
    if args.large:
        cost = measure.run(streams.write_table(args.folder, 2000, args.large // 2000), watch_memory=True)
        print(f"{args.large:,} readings: {cost.seconds:.0f} s, {cost.megabytes:,.0f} MB at the peak")


if __name__ == "__main__":
    main()
