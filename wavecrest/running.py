"""A file run as the terminal shows it: a progress bar, then what was found and where it is."""

import heapq
import json
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import click
from tqdm import tqdm

from pipelines import folder
from pipelines.files.run import Progress, Request, run_files
from pipelines.settings import Settings
from state.alerts.words import listing
from transforms import storage
from wavecrest.allocator import keep_freed_memory
from wavecrest.report import write_report
from wavecrest.terminal import printable

_MINING = "Mining (the first run also compiles) {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_SHOWN_INCIDENTS = 5
_SHOWN_WARNINGS = 5
_LONGEST_MESSAGE = 300


class _Bar(Progress):
    """Draws on a terminal only."""

    def __init__(self) -> None:
        self._bar = tqdm(desc="Reading", unit=" readings", unit_scale=True, leave=False, disable=None)
        self._mining = False

    def read(self, readings: int) -> None:
        self._bar.update(readings)

    def mined(self, share: float) -> None:
        if not self._mining:
            self._bar.close()
            self._bar = tqdm(total=1.0, initial=share, bar_format=_MINING, leave=False, disable=None)
            self._mining = True
        self._bar.update(min(share, 1) - self._bar.n)

    def close(self) -> None:
        self._bar.close()


def run_and_tell(inputs: Sequence[str], out: str, settings: Settings, **request: Any) -> None:
    """`request` holds fields of `Request`."""
    keep_freed_memory()
    try:
        with closing(_Bar()) as bar:
            summary = run_files(inputs, out, settings, Request(**request, fork=True, progress=bar))
    except KeyboardInterrupt as interrupt:
        if folder.unfinished(folder.locate(out)):
            interrupt.add_note("Give the same command again to go on from what it had finished.")
        raise
    write_report(folder.locate(out))
    for line in _closing_lines(summary, out):
        click.echo(printable(line))


def _closing_lines(summary: dict[str, Any], out: str) -> Iterator[str]:
    readings, alerts = summary["readings"], summary["alerts"]
    span = f", {summary['start']} to {summary['end']}" if summary["start"] is not None else ""
    yield f"Read {_count(readings['read'], 'reading')} of {_count(summary['sensors'], 'sensor')}{span}."
    yield from _warnings(summary["inputs"])
    if bad := sum(account["bad_quality"] for account in summary["inputs"]):
        yield f"Took {_count(bad, 'reading')} of bad quality as missing."
    if readings["duplicates"]:
        yield f"Left out {_count(readings['duplicates'], 'duplicate')}: a tick takes its earliest reading."
    if behind := summary["behind"]:
        yield f"Delivered late, and so judged alone and in their own time: {listing(behind)}."
    if rejected := summary["rejected"]["total"]:
        reason = next(iter(summary["rejected"]["by_reason"]))
        yield f"Rejected {_count(rejected, 'record')} (commonest: {reason}); see rejected/."
    yield from (f"Warning: {warning}" for warning in summary["warnings"])
    if summary["warming_up"]:
        yield f"Still warming up, with too few readings to judge: {_count(summary['warming_up'], 'sensor')}."
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in alerts["by_kind"].items())
    found = f"{_count(alerts['total'], 'alert')} ({kinds}) in {_count(summary['incidents'], 'incident')}"
    yield f"Found {found}. The strongest:" if kinds else "Found nothing to alert on."
    yield from _strongest(folder.locate(out))
    yield f"Filled {_count(summary['fills'], 'missing reading')}, and forecast {summary['forecasts']:,}."
    yield f"Output: {out}"
    yield f"Report: {storage.join(out, 'report.html')}"


def _warnings(inputs: list[dict[str, Any]]) -> Iterator[str]:
    lines = [f"{account['source']}: {warning}" for account in inputs for warning in account["warnings"]]
    lines += [
        f"{account['source']}: took {value} to mean a missing reading, {_count(count, 'time')}"
        for account in inputs
        for value, count in account["sentinels"].items()
    ]
    yield from lines[:_SHOWN_WARNINGS]
    if len(lines) > _SHOWN_WARNINGS:
        yield f"summary.json has {len(lines) - _SHOWN_WARNINGS:,} more such notes."


def _strongest(out: str) -> Iterator[str]:
    incidents = map(json.loads, storage.read(storage.join(out, "incidents", folder.ALL)).splitlines())
    for incident in heapq.nlargest(_SHOWN_INCIDENTS, incidents, key=lambda incident: incident["score"] or 0):
        yield f"  {incident['start']}  {textwrap.shorten(incident['message'], _LONGEST_MESSAGE)}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
