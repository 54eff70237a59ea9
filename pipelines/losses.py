"""The warnings of a job that has dropped, rejected as late or merged more than a few of its readings."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from state.alerts.words import plural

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
_MERGED = (
    "shared a tick with another, and were judged but not learned from. If sensors report more often than "
    "their step, set a shorter `step`; if several go by one name, set "
)


def lost_from_files(readings: int, rejected: Counter[str], late: int, merged: int) -> Iterator[str]:
    """`rejected` counts, by their reason, the records that gave no readings."""
    reason = next((reason for reason, _ in rejected.most_common(1)), "")
    mend = next((mend for words, mend in _MENDS.items() if words in reason), _ANY_MEND)
    causes = {
        f"were dropped, mostly because {reason}. `wavecrest inspect` shows how the input was read; "
        f"{mend}.": rejected.total(),
        "came too late: their sensors had newer ones in an earlier run, or they are older than `most_delay`. "
        "Give exports in the order of time, run them together, or raise that setting.": late,
        f"{_MERGED}read.tags.": merged,
    }
    return _named(causes, readings + rejected.total())


def lost_live(summary: Mapping[str, Any]) -> Iterator[str]:
    """A live job does not tell a message that was sent twice from one that is merged."""
    counts = summary["readings"]
    dropped = summary["rejected"]["total"] - counts["late"]
    causes = {
        "were dropped: rejected/ has the reasons. The `messages` settings say how they are read.": dropped,
        "came too late, after newer ones of their sensors or beyond `most_delay`. If messages come out of "
        "order, raise live.allowed_lateness.": counts["late"],
        f"were sent twice, or {_MERGED}messages.sensor.": counts["duplicates"],
    }
    return _named(causes, counts["read"] + counts["carried"] + dropped)


def _named(causes: Mapping[str, int], readings: int) -> Iterator[str]:
    """If too many are lost in all, each cause that has its fair part in that."""
    most = _MOST_LOST * readings
    for cause, count in causes.items():
        if sum(causes.values()) > most and count * len(causes) > most:
            yield f"{plural(count, 'reading')} ({count / readings:.1%}) {cause}"
