"""A live job on Flink: how fast it drains a backlog, and how soon alerts come once it has caught up.

    python -m benchmarks.live FOLDER [--sensors 5000] [--history 2400] [--minutes 10]

It starts the cluster tests' broker and Flink (two TaskManagers), and runs the job of configs/flink.yaml.
Each reading is one flat JSON message. The sensors come in sites of 50 that share a signal and report
together. The sites take turns over the step, unless --together is given. Faults are planted so that there
are alerts to time. Further options go to Beam.
"""

import argparse
import json
import threading
import time
from datetime import datetime
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from tests.cluster import jobs, servers
from tests.cluster.processes import wait_for
from tests.pipelines.live.hook import Hook

STEP, SITE, PARTITIONS, LATENESS = 10, 50, 4, 15
FAULTS_PER_TICK = 5
FAULT = 60.0  # the noise is 1


class Feed:
    """Tick 0 is the first that is sent as it happens. Earlier ones are the backlog."""

    def __init__(self, broker: str, sensors: int, together: bool) -> None:
        self._producer = Producer({"bootstrap.servers": broker, "compression.type": "lz4", "linger.ms": 20})
        self._names = [f"site{n // SITE:03d}.{n % SITE:02d}".encode() for n in range(sensors)]
        self._sites = np.arange(sensors) // SITE
        count = self._sites[-1] + 1
        self._delays = np.zeros(count, int) if together else np.arange(count) * STEP * 1000 // count
        self._random, self._drift = np.random.default_rng(0), np.zeros(count)
        self._gains = self._random.uniform(0.5, 2, sensors)
        self.origin, self.stop = int(time.time()) // STEP * STEP, threading.Event()

    def send_backlog(self, ticks: int) -> set[str]:
        """Gives the sensors that fail in its last tick, one a site."""
        for tick in range(-ticks, -1):
            self._send(tick, np.empty(0, int))
        faulty = np.arange(0, len(self._names), SITE)
        self._send(-1, faulty)
        self._producer.flush()
        return {self._names[n].decode() for n in faulty}

    def run(self) -> None:
        tick = 0
        while not self.stop.is_set():
            self._send(tick, self._random.integers(len(self._names), size=FAULTS_PER_TICK * (tick > 5)))
            self._producer.poll(0)
            tick += 1
        self._producer.flush()

    def _send(self, tick: int, faulty: np.ndarray) -> None:
        self._drift = 0.98 * self._drift + 2 * self._random.standard_normal(len(self._drift))
        signal = 100 + self._drift + 10 * np.sin(2 * np.pi * tick / 360 + np.arange(len(self._drift)))
        values = signal[self._sites] * self._gains + self._random.standard_normal(len(self._names))
        values[faulty] += FAULT * self._gains[faulty]
        for site, delay in enumerate(self._delays.tolist()):
            moment = (self.origin + tick * STEP) * 1000 + delay
            if tick >= 0:
                self.stop.wait(moment / 1000 - time.time())
            part = slice(site * SITE, (site + 1) * SITE)
            for name, value in zip(self._names[part], values[part].tolist(), strict=True):
                self._produce(name, b'{"sensor":"%b","time":%d,"value":%.2f}' % (name, moment, value))

    def _produce(self, key: bytes, message: bytes) -> None:
        while True:
            try:
                return self._producer.produce("readings", message, key)
            except BufferError:
                self._producer.poll(0.02)


def seconds(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()


def lag(job: jobs.Job) -> float:
    """How far the summary, which has passed through every step, is behind what the lateness allows."""
    end = job.summary().get("end")
    return time.time() - LATENESS - seconds(end) if end else float("inf")


def judged(hook: Hook, faulty: set[str], origin: int) -> dict[str, float]:
    """When the cross-stream stage's word on each of the backlog's last faults arrived."""
    found = (
        (alert["sensor"], arrived)
        for arrived, alert in reversed(hook.alerts)
        if alert["incident"] and alert["sensor"] in faulty and 0 < origin - seconds(alert["detected"]) <= STEP
    )
    return dict(found)


def hold(job: jobs.Job, hook: Hook, minutes: float) -> dict:
    began, lags = time.time(), []
    while time.time() < began + 60 * minutes:
        time.sleep(1)
        lags.append(lag(job))
    ended, first = time.time(), {}
    job.wait_for(lambda: time.time() - lag(job) > ended + LATENESS + STEP, "the last alerts")
    for arrived, alert in hook.alerts:
        if began <= seconds(alert["detected"]) <= ended:
            first.setdefault(alert["id"], arrived - seconds(alert["detected"]) - LATENESS)
    fifths = [round(float(np.median(part)), 1) for part in np.array_split(lags, 5)]
    delays = np.percentile(list(first.values()), [50, 99, 100]).round(1).tolist()
    return {
        "median lag in each fifth of the time (s)": fifths,
        "greatest lag (s)": round(max(lags), 1),
        "alerts": len(first),
        "delay beyond the lateness (s)": dict(zip(("median", "99%", "most"), delays, strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="a new folder, for the servers and the output")
    parser.add_argument("--sensors", type=int, default=5000)
    parser.add_argument("--history", type=int, default=2400, help="ticks in the backlog")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--together", action="store_true", help="all sensors report at the same instant")
    arguments, beam = parser.parse_known_args()
    folder = arguments.folder.absolute()
    folder.mkdir(parents=True)
    with jobs.Job(folder / "compile", jobs.DEMO) as job:  # so that the workers find the kernels compiled
        job.finish()
    with servers.Kafka(folder / "kafka") as kafka, servers.Flink(folder / "flink") as flink, Hook() as hook:
        address = kafka.create("readings", PARTITIONS)
        feed = Feed(kafka.address, arguments.sensors, arguments.together)
        faulty = feed.send_backlog(arguments.history)
        (feeding := threading.Thread(target=feed.run, daemon=True)).start()
        settings = {"notify": [{"webhook": hook.url}], "live": {"allowed_lateness": f"{LATENESS}s"}}
        interval = f"--checkpointing_interval={jobs.config('flink.yaml')['beam']['checkpointing_interval']}"
        with jobs.on_flink(flink, folder / "job", address, interval, *beam, **settings) as job:
            job.wait_for(lambda: flink.jobs("RUNNING"), "the job")
            began, backlog = time.time(), arguments.sensors * arguments.history
            wait_for(lambda: lag(job) < STEP, "the present", job, patience=1800)
            figures: dict = {"caught up after (s)": round(time.time() - began)} | hold(
                job, hook, arguments.minutes
            )
            arrivals = judged(hook, faulty, feed.origin)
            figures["backlog's last faults reported"] = f"{len(arrivals)} of {len(faulty)}"
            figures["drained (readings a second)"] = round(backlog / (max(arrivals.values()) - began))
            (running,) = flink.jobs("RUNNING")
            figures |= {"readings": job.summary()["readings"], "checkpoints": flink.checkpoints(running)}
            print(json.dumps(figures, indent=1))
        feed.stop.set()
        feeding.join()


if __name__ == "__main__":
    main()
