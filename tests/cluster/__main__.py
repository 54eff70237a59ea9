"""`python -m tests.cluster`: start real Kafka, Flink and Alertmanager on loopback, until Ctrl-C stops them.

`python -m tests.cluster fetch` only fills the cache of downloads.
"""

import argparse
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.cluster import downloads, servers


def serve(folder):
    with (
        servers.Kafka(folder / "kafka") as kafka,
        servers.Flink(folder / "flink") as flink,
        servers.Alertmanager(folder / "alertmanager") as manager,
    ):
        address = kafka.create("readings", 3)
        print(f"Flink: {flink.url}\nAlertmanager: {manager.url}\nLogs: {folder}\n")
        print(f"wavecrest replay {address}")
        print(f"wavecrest run {address} --out out --checkpointing_interval=10000", *flink.options, flush=True)
        signal.pause()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", nargs="?", choices=["serve", "fetch"], default="serve")
    if parser.parse_args().action == "fetch":
        with downloads.fetching_all():
            print(f"Fetching into {downloads.CACHE}")
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory() as name:
            serve(Path(name))
