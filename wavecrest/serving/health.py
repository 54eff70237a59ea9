"""Whether the job behind an output folder is well, as seen from outside."""

from datetime import datetime
from typing import NamedTuple

from state.errors import WavecrestError
from transforms import notes
from wavecrest.outputs import Record, read_summary


class Health(NamedTuple):
    well: bool
    reason: str
    summary: Record


def check(out: str, now: float, stale_after: float) -> Health:
    """A job that has died, or cannot write, says nothing of it. That shows only in the summary's age."""
    try:
        summary = read_summary(out)
        return Health(*_judge(summary, now, stale_after), summary)
    except (OSError, WavecrestError) as error:
        return Health(False, f"The summary cannot be read: {error}", {})
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        return Health(False, f"The summary is not as Wavecrest writes it: {error!r}", {})


def seconds(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()


def _judge(summary: Record, now: float, stale_after: float) -> tuple[bool, str]:
    if "readings" not in summary:
        return False, "The folder has no summary yet."
    if summary.get("state", notes.ENDED) == notes.ENDED:
        return True, "The run has finished."
    if summary["state"] != notes.RUNNING:
        return False, f"The job was stopped at {summary['updated']}."
    if (age := now - seconds(summary["updated"])) > stale_after:
        return False, f"The job is stale: it has written no summary for {age:,.0f} s."
    if reason := summary.get("health", {}).get("reason"):
        return False, f"The job {reason}."
    return True, "The job is well."
