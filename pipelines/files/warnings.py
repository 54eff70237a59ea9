"""What a file run's summary warns of beside lost readings, each with its likely cause and mend."""

from collections.abc import Collection, Iterator, Mapping

from pipelines.files.ending import Ahead
from state.alerts.words import listing, plural
from transforms.formats.limits import quoted
from transforms.formats.outputs import json_time


def renamed(known: Collection[str], read: Collection[str], renames: Mapping[str, str]) -> Iterator[str]:
    """Most of the last run's sensors have gone, and about as many have come."""
    known, read = ({renames.get(name, name) for name in names} for names in (known, read))
    gone, new = {*known} - {*read}, {*read} - {*known}
    if 2 * len(gone) > len(known) and 2 * len(new) >= len(gone):
        yield (
            f"{len(gone):,} of the last run's {plural(len(known), 'sensor')} are not in this input, such as "
            f"{quoted(min(gone))}, and {len(new):,} are new, such as {quoted(min(new))}. If they are the "
            "same ones, they now start afresh: set `rename`, give the columns their old names, "
            "or set read.tags or read.ignore."
        )


def dated_ahead(ahead: Ahead | None, in_ticks: bool) -> Iterator[str]:
    if ahead and ahead.readings:
        yield (
            f"{plural(ahead.readings, 'reading')} of {listing(ahead.sensors)} will wait in the snapshot, "
            f"being dated {json_time(ahead.first, in_ticks)} or later, far ahead of all others. "
            "A clock is likely wrong. If the times are right, set read.keep_strays."
        )
