"""The default command beside its peers and its bare kernels: `python -m benchmarks.speed FOLDER`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it, before NumPy loads

import argparse
from pathlib import Path

import numpy as np

from benchmarks import bare, measure, streams
from pipelines.files.workers import cores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the made-up input, which is kept")
    parser.add_argument("--sensors", type=int, default=2000)
    parser.add_argument("--ticks", type=int, default=20_000)
    parser.add_argument("--alone", action="store_true", help="leave out the peers and the bare kernels")
    args = parser.parse_args()
    table = streams.write_table(args.folder, args.sensors, args.ticks)
    values = np.hstack(list(streams.stretches(args.sensors, args.ticks)))
    measure.compile_kernels()
    seconds = measure.run(table).seconds
    rate = np.isfinite(values).sum() / seconds
    print(f"{args.sensors:,} sensors x {args.ticks:,} ticks on {cores()} cores")
    print(f"wavecrest run      {seconds:8.1f} s   {rate:12,.0f} readings/s", flush=True)
    if args.alone:
        return
    models = bare.seconds_on_all_cores(values)
    compiled = models * bare.compiled_share(values)
    print(f"the models alone   {models:8.1f} s   the command takes {seconds / models:.2f} times as long")
    print(f"  in compiled code {compiled:8.1f} s   the command takes {seconds / compiled:.2f} times as long")

    from benchmarks import peers

    for name, peer in (("Beam's ZScore", peers.zscore), ("River's SNARIMAX", peers.snarimax)):
        theirs = peer(values[:20, :5000])
        print(f"{name:31} {theirs:12,.0f} readings/s   Wavecrest handles {rate / theirs:.0f} times as many")


if __name__ == "__main__":
    main()
