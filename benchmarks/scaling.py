"""Time against size, and the memory of a large run: `python -m benchmarks.scaling FOLDER`."""

import argparse
from pathlib import Path

from benchmarks import measure, streams

DAY = 1440  # ticks of the short inputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the made-up input, which is kept")
    parser.add_argument("--sensors", type=int, default=2000)
    parser.add_argument("--ticks", type=int, default=20_000, help="of the long input")
    parser.add_argument("--large", type=int, default=200_000_000, help="readings of the run for memory")
    args = parser.parse_args()
    measure.compile_kernels()

    def seconds(sensors: int, ticks: int, **settings: int) -> float:
        taken = measure.run(streams.write_table(args.folder, sensors, ticks), **settings).seconds
        about = "".join(f", {name}: {value}" for name, value in settings.items())
        print(f"  {sensors:,} sensors x {ticks:,} ticks{about}: {taken:.1f} s", flush=True)
        return taken

    def compare(name: str, base: float, more: float) -> None:
        net = f", or {(more - idle) / (base - idle):.1f} without start-up" if base > idle else ""
        print(f"ten times the {name}: {more / base:.1f} times as long{net}", flush=True)

    few, many, idle = args.sensors, 10 * args.sensors, seconds(2, 1000)
    compare("readings", seconds(few, args.ticks // 10), long := seconds(few, args.ticks))
    compare("sensors", seconds(few, DAY), wide := seconds(many, DAY))
    rates = many * DAY * streams.PRESENT / wide, few * args.ticks * streams.PRESENT / long
    print(f"{many:,} sensors: {rates[0]:,.0f} readings/s, {rates[0] / rates[1]:.2f} of the long input's rate")
    small = {"slice_readings": 1500 * few}  # 3,000,000: just one slice for the few
    compare("sensors, in small slices", seconds(few, DAY, **small), seconds(many, DAY, **small))
    if args.large:
        cost = measure.run(streams.write_table(args.folder, few, args.large // few), watch_memory=True)
        print(f"{args.large:,} readings: {cost.seconds:.0f} s, {cost.megabytes:,.0f} MB at the peak")


if __name__ == "__main__":
    main()
