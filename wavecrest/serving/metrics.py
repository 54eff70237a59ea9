"""An output folder as Prometheus's metrics. docs/monitoring.md lists them."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from transforms.sinks.delivery import read_status
from wavecrest.outputs import Record
from wavecrest.report.folder import Folder
from wavecrest.serving.health import check, seconds

MOST_SERIES = 1000  # of open alerts by sensor: each is a series that Prometheus must keep
_READINGS = {
    "read": "Readings taken from the input.",
    "used": "Readings that reached the models.",
    "duplicates": "Readings whose tick already had one.",
    "late": "Readings that came after their tick had closed.",
}
_DELIVERIES = {
    "sent": ("delivered_records", "Records that a receiver has accepted, revisions and reminders too."),
    "failures": ("failed_deliveries", "Requests to a receiver that failed."),
    "dropped": ("dropped_alerts", "Records that were given up, and are only in the files."),
}
Samples = Iterable[tuple[Iterable[object], float]]  # the values of the labels, and the metric's


class FolderMetrics(Collector):
    """Reads the folder at each scrape."""

    def __init__(self, folder: Folder, stale_after: float) -> None:
        self._folder, self._stale_after = folder, stale_after

    def collect(self) -> Iterator[Metric]:
        well, _, summary = check(self._folder.out, now := time.time(), self._stale_after)
        yield _gauge("healthy", "1 if /healthz passes, else 0.", [((), well)])
        if "readings" not in summary:
            return
        yield from _counts(summary)
        yield from _alerts(self._folder.alerts.read())
        if "state" in summary:
            yield from _progress(summary, now)
            yield from _deliveries(self._folder.out, summary.get("receivers", ()))


def _counts(summary: Record) -> Iterator[Metric]:
    readings = summary["readings"]
    yield from (
        _counter(f"readings_{name}", about, [((), readings[name])]) for name, about in _READINGS.items()
    )
    yield _gauge("readings_waiting", "Readings whose tick is still open.", [((), readings["waiting"])])
    yield _counter("rejected", "Late readings and unusable records.", [((), summary["rejected"]["total"])])


def _alerts(alerts: list[Record]) -> Iterator[Metric]:
    """No label holds the kind, since a series that changed with it would pass for a new alert."""
    counts = Counter(_text(alert["sensor"]) for alert in alerts if alert["end"] is None)
    yield _gauge("alerts", "Alerts in the folder, open or ended.", [((), len(alerts))])
    yield _gauge("open_alerts", "Alerts that have not ended.", [((), counts.total())])
    samples = [([sensor], count) for sensor, count in sorted(counts.items())[:MOST_SERIES]]
    yield _gauge("sensor_open_alerts", "One sensor's alerts that have not ended.", samples, "sensor")


def _progress(summary: Record, now: float) -> Iterator[Metric]:
    updated, end = seconds(summary["updated"]), summary["end"]
    yield _gauge("updated_timestamp_seconds", "When the job last wrote its summary.", [((), updated)])
    if end is not None:
        yield _gauge("lag_seconds", "How far closed ticks trail the clock.", [((), now - seconds(end))])
    yield _gauge("backlog_messages", "Messages not yet read.", [((), summary["backlog"])])
    if summary["snapshot"]:
        taken = summary["snapshot"] / 1000
        yield _gauge("snapshot_timestamp_seconds", "When the newest snapshot was taken.", [((), taken)])
    partitions = [([number], partition) for number, partition in enumerate(summary.get("partitions", ()))]
    backlogs = [(number, partition["backlog"]) for number, partition in partitions]
    yield _gauge("partition_backlog_messages", "A partition's unread messages.", backlogs, "partition")
    times = [(number, seconds(p["last_read"])) for number, p in partitions if p["last_read"]]
    yield _gauge(
        "partition_last_read_timestamp_seconds", "When a partition was last read.", times, "partition"
    )


def _deliveries(out: str, receivers: Iterable[str]) -> Iterator[Metric]:
    statuses = [([name], read_status(out, name)) for name in receivers]
    for field, (name, about) in _DELIVERIES.items():
        yield _counter(
            name, about, [(label, getattr(status, field)) for label, status in statuses], "receiver"
        )
    waiting = [(label, status.waiting) for label, status in statuses]
    yield _gauge("waiting_alerts", "Records that wait for a receiver.", waiting, "receiver")


def _gauge(name: str, about: str, samples: Samples, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"wavecrest_{name}", about, labels=labels), samples)


def _counter(name: str, about: str, samples: Samples, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"wavecrest_{name}", about, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples:
        family.add_metric(list(map(str, labels)), float(value))
    return family


def _text(name: str) -> str:
    """A name may hold half a surrogate pair, which is not UTF-8 and would fail the whole scrape."""
    return name.encode(errors="backslashreplace").decode()
