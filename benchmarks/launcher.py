"""The launcher's memory in small and large file runs on Flink: `python -m benchmarks.launcher FOLDER`.

It needs what the cluster tests do.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import measure, streams
from tests.cluster import servers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the made-up input, which is kept")
    parser.add_argument("--sensors", type=int, default=200)
    parser.add_argument("--ticks", type=int, nargs="+", default=[15_000, 150_000])
    args = parser.parse_args()
    measure.compile_kernels()
    with tempfile.TemporaryDirectory() as home, servers.Flink(Path(home)) as flink:
        for ticks in args.ticks:
            table = streams.write_table(args.folder.absolute(), args.sensors, ticks)
            cost = measure.run(table, *flink.options, "--parallelism=2", watch_memory=True)
            size = f"{args.sensors * ticks:,} readings in {table.stat().st_size / 1e6:,.0f} MB"
            print(
                f"{size}: {cost.seconds:.0f} s, and the launcher peaks at {cost.resident:,.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
