"""What users of the library store. `python -m tests.library.stored` writes today's forms into a new folder.

Once a format is released its files never change: a new format gets a new folder.
"""

from pathlib import Path

import numpy as np
from apache_beam.utils.timestamp import Timestamp

import wavecrest
from state.storage.packing import FORMAT_VERSION
from transforms.collate.row_batches import BatchRows
from transforms.collate.row_reader import RowFields
from transforms.collate.rows import Pace

HERE = Path(__file__).parent
WAVE = 100 + 10 * np.sin(np.arange(1100) * 2 * np.pi / 20) + np.random.default_rng(0).normal(0, 0.1, 1100)


def main():
    monitor, batching = wavecrest.Monitor("pump", maximum=105), BatchRows(RowFields("s", "tick", "v", None))
    monitor.update(WAVE[:1000])
    batching.start_bundle()
    list(batching.process({"s": "pump", "tick": 7, "v": 1.5}, Timestamp(3)))
    (batch,) = batching.finish_bundle()
    (folder := HERE / f"format-{FORMAT_VERSION}").mkdir()
    for name, data in {
        "monitor": monitor.to_bytes(),
        "batch": batch.value[1],
        "pace": Pace(3, 7, 5).encode(),
    }.items():
        (folder / f"{name}.bin").write_bytes(data)


if __name__ == "__main__":
    main()
