"""A live job on Flink: how fast it drains a backlog, and how soon alerts come once it has caught up.

    python -m benchmarks.live FOLDER [--sensors 20000] [--history 242] [--minutes 1.5] [--shards 2]

It starts the cluster tests' broker and Flink (two TaskManagers), and runs the job of configs/flink.yaml.
Each reading is one flat JSON message. The sensors come in sites of 50 that share a signal and report
together. The sites take turns over the step, unless --together is given. Faults are planted so that there
are alerts to time. Further options go to Beam.

With the default history, all sensors search for periods at one tick, 130 s after the backlog's end.
It also gives the processor time of each step's own work, and that of whole processes, which includes Beam's.
"""

import argparse
import json
import os
import threading
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from tests.cluster import jobs, servers
from tests.cluster.processes import wait_for
from tests.pipelines.live.hook import Hook

STEP, SITE, PARTITIONS, LATENESS = 10, 50, 4, 15
STEPS = ("source", "pacer", "shards", "coordinator", "join", "sensors", "groups")
FAULTS_PER_TICK = 20
FAULT = 60.0  # the noise is 1


class Feed:
    """Tick 0 is the first that is sent as it happens. Earlier ones are the backlog."""

    def __init__(self, broker: str, sensors: int, together: bool) -> None:
        self._producer = Producer(
            {"bootstrap.servers": broker, "compression.type": "lz4", "linger.ms": 20, "log_level": 0}
        )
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


def spent(kafka: servers.Kafka, flink: servers.Flink) -> Counter[str]:
    """The job's counters, and the microseconds of processor time that each kind of process has had."""
    (running,) = flink.jobs("RUNNING")
    flink.counters(running)  # Flink answers with what it has, and only then asks the TaskManagers
    time.sleep(1)
    totals = Counter({name: parts.total() for name, parts in flink.counters(running).items()})
    kinds = {flink.pool.process: "Python workers", kafka.broker: "broker", flink.job_manager: "JobManager"}
    kinds |= dict.fromkeys(flink.task_managers, "TaskManagers")
    by_group = {process.child.pid: kind for process, kind in kinds.items()}
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = file.read_text().rpartition(")")[2].split()
            if kind := by_group.get(int(fields[2])):
                totals[kind] += (int(fields[11]) + int(fields[12])) * 10**6 // os.sysconf("SC_CLK_TCK")
    return totals


def costs(used: Counter[str]) -> dict:
    """The pacer and the coordinator each have one key, so more workers do not share their costs."""
    steps = {step: used[f"micros_in_{step}"] / used[f"readings_in_{step}"] for step in STEPS}
    processes = ("Python workers", "TaskManagers", "JobManager", "broker")
    return {
        "each step's own work (µs a reading)": {step: round(cost, 1) for step, cost in steps.items()},
        "the coordinator (µs a sensor and tick)": round(used["micros_in_coordinator"] / used["outlines"], 1),
        "readings in that time": used["readings_in_source"],
        "whole processes (µs a reading)": {p: round(used[p] / used["readings_in_source"]) for p in processes},
    }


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
    parser.add_argument("--sensors", type=int, default=20_000)
    parser.add_argument("--history", type=int, default=242, help="ticks in the backlog: 200 or more")
    parser.add_argument("--minutes", type=float, default=1.5)
    parser.add_argument("--shards", type=int, default=2, help="by default, one for each TaskManager")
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
        settings["shards"] = arguments.shards
        interval = f"--checkpointing_interval={jobs.config('flink.yaml')['beam']['checkpointing_interval']}"
        with jobs.on_flink(flink, folder / "job", address, interval, *beam, **settings) as job:
            job.wait_for(lambda: flink.jobs("RUNNING"), "the job")
            began, backlog = time.time(), arguments.sensors * arguments.history
            wait_for(lambda: lag(job) < STEP, "the present", job, patience=1800)
            figures: dict = {"caught up after (s)": round(time.time() - began)}
            before = spent(kafka, flink)
            figures |= hold(job, hook, arguments.minutes)
            figures |= costs(spent(kafka, flink) - before)
            arrivals = judged(hook, faulty, feed.origin)
            figures["backlog's last faults reported"] = f"{len(arrivals)} of {len(faulty)}"
            figures["drained (readings a second)"] = round(backlog / (max(arrivals.values()) - began))
            (running,) = flink.jobs("RUNNING")
            figures |= {"readings": job.summary()["readings"], "checkpoints": flink.checkpoints(running)}
            print(json.dumps(figures, indent=1, ensure_ascii=False))
        feed.stop.set()
        feeding.join()


if __name__ == "__main__":
    main()
