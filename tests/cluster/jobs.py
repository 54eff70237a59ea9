"""The `wavecrest` command as a process, and the demo's data as a feed for it."""

import json
import sys
from datetime import datetime
from functools import cache

import numpy as np
import yaml

from pipelines.live.replay import Recording, replay
from tests.cluster.processes import ROOT, Process, wait_for
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from transforms.formats.files import read_files
from transforms.formats.options import ReadOptions
from transforms.topic import Topic

DEMO = ROOT / "wavecrest/demo_data/auckland_pedestrians.csv"


@cache
def demo():
    return Recording.of(read_files([str(DEMO)], ReadOptions()))


def send(recording, address):
    replay(recording, Topic.at(address))


def produce(address, partition, *records):
    producer = Topic.at(address).producer()
    for record in records:
        producer.produce(Topic.at(address).name, json.dumps(record), partition=partition)
    assert not producer.flush(60)


def calm(sensors, ticks):
    """Sensors x ticks: a cycle that all share, and noise that has no tails."""
    cycle = np.sin(np.arange(ticks) * 2 * np.pi / 24)
    return 20 + 3 * cycle + np.random.default_rng(0).uniform(-0.5, 0.5, (sensors, ticks))


def minutes(values, start, stop):
    """The records of these ticks, in the order of time. The sensors are s0, s1 and so on."""
    return [
        {"sensor": f"s{sensor}", "time": T + 60 * tick, "value": value}
        for tick in range(start, stop)
        for sensor, value in enumerate(values[:, tick].tolist())
        if not np.isnan(value)
    ]


def config(name):
    return yaml.safe_load((ROOT / "configs" / name).read_text())


def wavecrest(folder, *arguments, status=0, **environment):
    """Run a command to its end, and give what it printed."""
    (log := folder / "command.log").unlink(missing_ok=True)
    with Process(log, sys.executable, "-m", "wavecrest", *arguments, **environment) as command:
        assert command.wait() == status, command.tail()
    return command.tail()


class Job(Process):
    """`wavecrest run SOURCE --out FOLDER/out`. The keywords are the sections of its settings."""

    def __init__(self, folder, source, *arguments, environment=None, **settings):
        self.out, file = folder / "out", folder / "settings.yaml"
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(yaml.safe_dump(settings))
        command = ["-m", "wavecrest", "run", source, "--out", self.out, "--config", file, *arguments]
        super().__init__(folder / "job.log", sys.executable, *command, **environment or {})

    def summary(self):
        return outputs.summary(self.out)

    def trouble(self):
        """Why it is unwell, or an empty text."""
        return self.summary().get("health", {}).get("reason") or ""

    def wait_for(self, condition, what):
        return wait_for(condition, what, self)

    def wait_until_read(self, count):
        self.wait_for(lambda: self.summary().get("readings", {}).get("read", 0) >= count, f"{count} readings")

    def wait_until_written(self, count):
        """Until that many readings are used, and a snapshot after them vouches for their output."""
        self.wait_for(lambda: self.summary().get("readings", {}).get("used", 0) >= count, f"{count} readings")
        used_at = datetime.fromisoformat(self.summary()["updated"]).timestamp() * 1000
        self.wait_for(lambda: (self.summary()["snapshot"] or 0) >= used_at - 1, "a snapshot")

    def finish(self):
        assert self.wait() == 0, self.tail()


def on_flink(flink, folder, source, *arguments, beam=None, **keywords):
    """A live job with the options of configs/flink.yaml, but for the addresses."""
    options = config("flink.yaml")["beam"] | {
        "checkpointing_interval": 2000,
        "state_backend_storage_path": (folder / "checkpoints").as_uri(),
        "flink_master": flink.url.removeprefix("http://"),
    }
    return Job(folder, source, *flink.options, *arguments, beam=options | (beam or {}), **keywords)
