"""`wavecrest dismiss`."""

from contextlib import suppress
from typing import Any

import click

_TRIES = 4


@click.command()
@click.argument("out", metavar="DIR")
@click.argument("alert_id", metavar="ALERT_ID")
def command(out: str, alert_id: str) -> None:
    """Say that an alert was no fault.

    DIR is the output folder that has the alert. The job that writes to it, or a run that resumes it, then
    stays quiet for that sensor on the like of the alert, but not on anything clearly worse.
    """
    from pipelines.folder import locate
    from pipelines.verdicts import record_verdict
    from state.errors import WavecrestError
    from wavecrest.outputs import read_summary, reading
    from wavecrest.terminal import printable

    if (alert := _find(place := locate(out), alert_id)) is None:
        raise WavecrestError(
            f"{out} has no alert with the id {alert_id!r}: give a run's --out folder, and an `id` from its "
            "report or its alerts/"
        )
    if alert.get("kind") == "limit":
        raise WavecrestError(
            "that alert comes from a rule: change its `warn_above`, `warn_below` or `warn_ahead`"
        )
    with reading(place):
        path = record_verdict(place, alert, read_summary(place).get("end"))
    click.echo(printable(f"Dismissed: {alert['message']}"))
    click.echo(printable(f"To take that back, delete {path}"))


def _find(out: str, alert_id: str) -> dict[str, Any] | None:
    from wavecrest.outputs import read_lines

    def last_record() -> dict[str, Any] | None:
        return next(reversed([a for a in read_lines(out, "alerts") if a.get("id") == alert_id]), None)

    for _ in range(_TRIES):
        with suppress(FileNotFoundError):  # a running job has merged the file into another
            return last_record()
    return last_record()
