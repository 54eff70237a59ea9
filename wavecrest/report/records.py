"""The folder's alerts, incidents and rejected records, the most telling first."""

import re
from collections import Counter, defaultdict
from collections.abc import Container
from itertools import islice

from transforms.formats.outputs import clock_time
from wavecrest.outputs import Record, lines_of
from wavecrest.report.folder import Folder

SAMPLES_OF_A_REASON = 5
MOST_REASONS = 20
LONGEST_SAMPLE = 300
# With a summary to give the counts, no more records than this are read to find samples.
_SEARCHED_FOR_SAMPLES = 20_000


class Findings:
    """All alerts and incidents, by falling score. Times come out as the tables count them."""

    def __init__(self, folder: Folder) -> None:
        self.alerts, self.incidents = (
            sorted(records.read(), key=lambda record: (-_score(record), record["id"]))
            for records in (folder.alerts, folder.incidents)
        )
        self.counts = Counter(alert["sensor"] for alert in self.alerts)
        self.severities: dict[str, float] = defaultdict(float)
        self._strongest: dict[str, Record] = {}
        for alert in self.alerts:
            self.severities[alert["sensor"]] += _score(alert)
            self._strongest.setdefault(alert["incident"], alert)

    def first_incidents(self, most: int) -> list[Record]:
        return [
            _cut(incident, "id", "nature", "cause")
            | {
                "kind": self._strongest.get(incident["id"], {}).get("kind", "alert"),
                "sensor_count": len(incident["sensors"]),
                "alert_count": len(incident["alerts"]),
            }
            for incident in self.incidents[:most]
        ]

    def first_alerts(self, incidents: Container[str], most: int) -> list[Record]:
        """The strongest alert of each of these incidents, then the strongest of all others."""

        def leads(alert: Record) -> bool:
            return alert["incident"] in incidents and self._strongest[alert["incident"]] is alert

        chosen = sorted(self.alerts, key=leads, reverse=True)[:most]
        # The first release wrote no outcome.
        return [_cut(a, "id", "sensor", "kind", "incident") | {"outcome": a.get("outcome")} for a in chosen]


def _score(record: Record) -> float:
    return record["score"] or 0.0


def _cut(record: Record, *names: str) -> Record:
    times = {name: clock_time(record[name]) for name in ("start", "end")}
    return {name: record[name] for name in (*names, "message")} | times | {"score": _score(record)}


def rejects(folder: Folder, counted: dict[str, int] | None) -> Record:
    """The commonest reasons, each with its count and a few of its records."""
    seen: Counter[str] = Counter()
    samples = []
    records = lines_of(folder.files("rejected", ".jsonl"))
    for record in islice(records, None if counted is None else _SEARCHED_FOR_SAMPLES):
        seen[reason := _general(record["reason"])] += 1
        if seen[reason] <= SAMPLES_OF_A_REASON:
            samples.append(record | {"record": record["record"][:LONGEST_SAMPLE]})
    counts = seen if counted is None else Counter[str]()
    for reason, count in (counted or {}).items():
        counts[_general(reason)] += count
    reasons = dict((+counts).most_common(MOST_REASONS))
    return {
        "total": counts.total(),
        "reasons": list(reasons.items()),
        "samples": [sample for sample in samples if _general(sample["reason"]) in reasons],
    }


def _general(reason: str) -> str:
    """Without the cell that it quotes."""
    return re.split(r": ['\"]", reason)[0]
