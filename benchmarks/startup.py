"""How long a new user waits: `python -m benchmarks.startup`."""

import os
import tempfile

from benchmarks.measure import command


def main() -> None:
    seconds = sorted(command("--help").seconds for _ in range(5))[2]
    print(f"wavecrest --help       {seconds:6.2f} s (median of 5)")
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        for name in ("first", "second"):
            seconds = command("demo", "--out", f"{folder}/{name}", environment=environment).seconds
            print(f"wavecrest demo, {name:6} {seconds:6.1f} s", flush=True)


if __name__ == "__main__":
    main()
