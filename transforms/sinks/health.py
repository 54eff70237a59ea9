"""Whether a live job is well: what has kept it from reading, writing or delivering for a while. No Beam."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from state.alerts.words import listing
from state.records import ENDED, RAISED, content_id
from transforms import notes
from transforms.elements import Result
from transforms.formats.outputs import json_bytes
from transforms.sinks.outbox import Status

# A receiver that refused some alerts, and was sent nothing since, counts as well after this many seconds.
REFUSAL_SECONDS = 300.0
Problem = dict[str, Any]  # as in the summary


class Trouble(NamedTuple):
    """Something that fails just now."""

    what: str  # "read", "write", or a receiver's name
    since: float
    reason: str


def reading_trouble(summary: Mapping[str, Any]) -> Iterator[Trouble]:
    failing = {
        n: partition for n, partition in enumerate(summary.get("partitions", ())) if partition["problem"]
    }
    if failing:
        times = {
            n: datetime.fromisoformat(partition["since"]).timestamp() for n, partition in failing.items()
        }
        first = min(times, key=times.__getitem__)
        which = f"partition{'s' * (len(failing) > 1)} {listing(list(map(str, failing)), 4)}"
        reason = f"cannot read {which} of {summary['topic']}: {failing[first]['problem']}"
        yield Trouble("read", times[first], reason)


def delivery_trouble(name: str, status: Status, now: float) -> Iterator[Trouble]:
    if status.since and (status.waiting or now - (status.failed_at or 0.0) < REFUSAL_SECONDS):
        yield Trouble(name, status.since, f"cannot deliver alerts to {name}: {status.problem}")


def judge(
    known: list[Problem], troubles: list[Trouble], topic: str, now: float, patience: float
) -> tuple[list[Problem], list[Result]]:
    """The problems from now on, and an alert's record for each that has begun or is over.

    A trouble becomes a problem once it has lasted for `patience` seconds, and stays one until it is gone.
    """
    before, problems, alerts = {problem["what"]: problem for problem in known}, [], []
    for what, since, reason in troubles:
        if what in before:
            problems.append(before.pop(what) | {"reason": reason})
        elif now - since >= patience:
            start = notes.moment(since)
            times = {"since": start, "detected": notes.moment(now)}
            problems.append(
                {"id": content_id(topic, what, str(start)), "what": what, "reason": reason, **times}
            )
            alerts.append(as_alert(problems[-1]))
    return problems, alerts + [as_alert(problem, notes.moment(now)) for problem in before.values()]


def verdict(problems: list[Problem]) -> dict[str, Any]:
    """The summary's `health`."""
    reason = "; ".join(problem["reason"] for problem in problems)
    return {"well": not problems, "reason": reason or None, "problems": problems}


def as_alert(problem: Problem, end: str | None = None) -> Result:
    record = {"id": problem["id"], "sensor": "wavecrest", "kind": notes.JOB}
    record |= {"start": problem["since"], "end": end, "detected": problem["detected"]}
    record |= dict.fromkeys(("score", "value", "expected", "incident"))
    record |= {"message": f"The job {problem['reason']}.", "outcome": end and "recovered"}
    return Result("alerts", problem["id"], RAISED if end is None else ENDED, json_bytes(record))
