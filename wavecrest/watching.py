"""A live job as the terminal shows it: alerts as they come, a status line, and how it ended."""

import json
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from pipelines import folder
from pipelines.live.run import LiveRequest, Outcome, Summary, run_live
from pipelines.losses import lost_live
from pipelines.settings import Settings
from state.errors import WavecrestError
from transforms.sinks.files import MERGED
from wavecrest.terminal import printable


class _Screen:
    """Beyond the first line, it draws on a terminal only."""

    def __init__(self, address: str, out: str) -> None:
        self._greeting: str | None = f"Reading {address} into {out}. Ctrl-C stops."
        self._alerts = Path(folder.locate(out), "alerts")
        self._seen, self._changed = set(self._alerts.glob("*.jsonl")), 0
        self._shown: set[str] = set()
        self._bar = tqdm(bar_format="{desc}", leave=False, disable=None)

    def show(self, summary: Summary | None) -> None:
        if self._greeting:
            self._bar.write(printable(self._greeting), sys.stderr)
            self._greeting = None
        if not self._bar.disable:
            with suppress(OSError, ValueError):
                self._show_alerts()
            self._bar.set_description_str(
                _status(summary) if summary else "Starting (the first run compiles)"
            )

    def _show_alerts(self) -> None:
        if (changed := self._alerts.stat().st_mtime_ns) == self._changed:
            return
        self._changed, seen, self._seen = changed, self._seen, set(self._alerts.glob("*.jsonl"))
        new = sorted(path for path in self._seen - seen if MERGED not in path.name)
        lines = [line for path in new for line in path.read_bytes().splitlines()]
        for alert in sorted(map(json.loads, lines), key=lambda a: (a["start"], a["end"] is not None)):
            if alert["id"] not in self._shown:
                self._bar.write(printable(f"{alert['start']}  {alert['message']}"), sys.stderr)
            (self._shown.add if alert["end"] is None else self._shown.discard)(alert["id"])

    def close(self) -> None:
        self._bar.close()


def watch_and_tell(inputs: Sequence[str], out: str, settings: Settings, **request: Any) -> Outcome:
    """`request` holds fields of `LiveRequest`."""
    if len(inputs) > 1:
        raise WavecrestError(
            "a live job reads one topic and no files: run the files first, then the topic with --resume"
        )
    with _signals() as received, closing(_Screen(inputs[0], out)) as screen:
        hooks = {"watch": screen.show, "should_stop": lambda: bool(received)}
        outcome = run_live(inputs[0], out, settings, LiveRequest(**request, **hooks))  # type: ignore[arg-type]
    for line in _closing_lines(outcome, out):
        click.echo(printable(line))
    return outcome


@contextmanager
def _signals() -> Iterator[list[int]]:
    """The first Ctrl-C or SIGTERM is only noted. A second ends the process, as a crash would."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        received.append(number)
        for each in before:
            signal.signal(each, signal.SIG_DFL)

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _status(summary: Summary) -> str:
    reach = f" up to {summary['end']}" if summary["end"] else ""
    reason = summary.get("health", {}).get("reason")
    return printable(
        f"{summary['readings']['read']:,} readings{reach}; {summary['rejected']['total']:,} rejected; "
        f"{summary['backlog']:,} messages behind{f'. The job {reason}' if reason else ''}"
    )


def _closing_lines(outcome: Outcome, out: str) -> Iterator[str]:
    if outcome.state == "checked":
        yield "The job was built and checked, and not started."
        return
    if outcome.summary:
        yield f"{_status(outcome.summary)}."
        yield from (f"Warning: {warning}" for warning in lost_live(outcome.summary))
    for name, count in outcome.counters.items():
        if name.endswith("_failures") and not name.startswith("health_") and count:
            receiver = name.removesuffix("_failures")
            yield f"Failed deliveries to {receiver}: {count:,}. The files have every alert."
    if outcome.state == "detached":
        yield "The job runs on: stop it on its runner."
    else:
        yield f"To go on from here, give the same command with --resume {out}"
    yield f"Output: {out}"
