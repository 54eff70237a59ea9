"""What a file run's summary warns of, each with its likely cause and the setting that mends it."""

from collections.abc import Collection, Iterator

from state.alerts.words import plural
from transforms.formats.limits import quoted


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
