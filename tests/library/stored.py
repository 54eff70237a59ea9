"""What users of the library store. `python -m tests.library.stored` writes today's forms into a new folder.

Once a format is released its files never change: a new format gets a new folder.
"""

from pathlib import Path

import numpy as np

import wavecrest
from state.storage.packing import FORMAT_VERSION
from transforms.stream.rows import Pace

HERE = Path(__file__).parent
WAVE = 100 + 10 * np.sin(np.arange(1100) * 2 * np.pi / 20) + np.random.default_rng(0).normal(0, 0.1, 1100)


def main():
    (monitor := wavecrest.Monitor("pump", maximum=105)).update(WAVE[:1000])
    (folder := HERE / f"format-{FORMAT_VERSION}").mkdir()
    for name, data in {
        "monitor": monitor.to_bytes(),
        "pace": Pace(3, 7, 5).encode(),
    }.items():
        (folder / f"{name}.bin").write_bytes(data)


if __name__ == "__main__":
    main()
