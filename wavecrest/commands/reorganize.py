"""`wavecrest reorganize`."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from wavecrest.commands._reading import read_flags
from wavecrest.terminal import printable

if TYPE_CHECKING:
    from pipelines.reorganize.job import Outcome


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument(
    "arguments", metavar="INPUT... [BEAM OPTIONS]", nargs=-1, required=True, type=click.UNPROCESSED
)
@click.option("--out", required=True, metavar="DIR", help="The folder of plans. It gains one with each run.")
@click.option("--config", metavar="FILE", help="A YAML file of settings. Options given here override it.")
@click.option(
    "--ticks", type=int, metavar="N", help="Plan on this many of the latest ticks.  [default: 1024]"
)
@click.option("--last", metavar="DURATION", help="Read only this much of a topic, such as 6h.")
@click.option("--json", "as_json", is_flag=True, help="Print the outcome as JSON.")
@read_flags
def command(
    arguments: tuple[str, ...],
    out: str,
    config: str | None,
    ticks: int | None,
    last: str | None,
    as_json: bool,
    read: dict[str, Any],
) -> None:
    """Plan groups and predictors from recent history.

    INPUT is a file, a glob, a folder, kafka://HOST:PORT/TOPIC, or the output folder of a run or a live job,
    whose newest snapshot is read. `wavecrest run --plan DIR` follows the newest plan; a live job takes up
    each new one. Beam's own options, such as --runner, are passed on.
    """
    from pipelines import runners
    from pipelines.reorganize.job import reorganize
    from pipelines.settings import load_settings

    settings = load_settings(config, {"read": read, "reorganize": {"ticks": ticks, "last": last}})
    inputs, options = runners.split_arguments(arguments)
    runners.pipeline_options(options, [flag for param in command.params for flag in param.opts])
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'.")
    if last and not any(name.startswith("kafka://") for name in inputs):
        raise click.UsageError("--last is only for a topic: for other input, use --ticks.")
    outcome = reorganize(inputs, out, settings, options, _warn)
    click.echo(json.dumps(asdict(outcome)) if as_json else "\n".join(map(printable, _tell(outcome))))


def _warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def _tell(outcome: "Outcome") -> list[str]:
    from state.alerts.words import plural

    lines = [
        f"Wrote {outcome.plan}",
        f"{plural(outcome.sensors, 'sensor')} in {plural(outcome.groups, 'group')}, with "
        f"{plural(outcome.guests, 'guest')}; {outcome.predicted:,} with predictors.",
        f"Held-out squared error: {outcome.error:.0%} of that without predictors.",
    ]
    if outcome.previous:
        lines.append(
            f"The previous plan left {outcome.previous_error:.0%}. Since then {outcome.changed:,} changed "
            f"predictors, {outcome.joined:,} joined and {outcome.left:,} left."
        )
    notes = {
        "Sensors left out (silent, too young, or alone at their step)": outcome.unplanned,
        "Predictors dropped for want of room (see `reorganize.guests`)": outcome.unseated,
        "Records that could not be read": outcome.rejected,
    }
    return lines + [f"{note}: {count:,}." for note, count in notes.items() if count]
