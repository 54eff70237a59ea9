"""What a file run's summary warns of, each with its likely cause and the setting that mends it."""

from collections.abc import Collection, Iterator

from pipelines.files.ending import Ahead
from pipelines.files.intake import Intake
from pipelines.files.summary import Tally
from state.alerts.words import listing, plural
from transforms.formats.limits import quoted
from transforms.formats.outputs import json_time

_MOST_LOST = 0.01  # the share of the readings that may be dropped, late or merged without a warning
# By some words of the reason for which records were rejected.
_MENDS = {
    "not a number": "set read.decimal, or list words that mean no reading in read.missing",
    "unit": "name the column that tells the quantities apart in read.tags",
    "far from": "check the logger's clock",
    "time": "set read.time_format, read.date_order or read.timezone",
    "cells": "set read.delimiter or read.header_line",
}
_ANY_MEND = "the `read` settings override its guesses"


def renamed(known: Collection[str], read: Collection[str]) -> Iterator[str]:
    """Most of the last run's sensors have gone, and about as many have come."""
    gone, new = {*known} - {*read}, {*read} - {*known}
    if 2 * len(gone) > len(known) and 2 * len(new) >= len(gone):
        yield (
            f"{len(gone):,} of the last run's {plural(len(known), 'sensor')} are not in this input, such as "
            f"{quoted(min(gone))}, and {len(new):,} are new, such as {quoted(min(new))}. If they are the "
            "same ones, they now start afresh: give the columns their old names, or set read.tags or "
            "read.ignore."
        )


def dated_ahead(ahead: Ahead | None, in_ticks: bool) -> Iterator[str]:
    if ahead and ahead.readings:
        yield (
            f"{plural(ahead.readings, 'reading')} of {listing(ahead.sensors)} will wait in the snapshot, "
            f"being dated {json_time(ahead.first, in_ticks)} or later, far ahead of all others. "
            "A clock is likely wrong. If the times are right, set read.keep_strays."
        )


def lost(intake: Intake, tally: Tally) -> Iterator[str]:
    """More than a few of the readings were dropped, late or merged. Each cause of many of those is named."""
    dropped = intake.reasons.total()
    reason = next((reason for reason, _ in intake.reasons.most_common(1)), "")
    causes = {
        f"were dropped, mostly because {reason}. `wavecrest inspect` shows how the input was read; "
        f"{next((mend for words, mend in _MENDS.items() if words in reason), _ANY_MEND)}.": dropped,
        "came too late: their sensors had newer ones in an earlier run, or they are older than `most_delay`. "
        "Give exports in the order of time, run them together, or raise that setting.": tally.late,
        "shared a tick with another, and were judged but not learned from. If sensors report more often than "
        "their step, set a shorter `step`; if several go by one name, set read.tags.": tally.merged,
    }
    everything, total = intake.readings + tally.carried + dropped, sum(causes.values())
    for cause, count in causes.items():
        if total > _MOST_LOST * everything and count * len(causes) >= min(total, _MOST_LOST * everything):
            yield f"{plural(count, 'reading')} ({count / everything:.1%}) {cause}"
