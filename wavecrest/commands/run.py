"""`wavecrest run`."""

from typing import Any

import click

from wavecrest.commands._reading import read_flags


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument(
    "arguments", metavar="INPUT... [BEAM OPTIONS]", nargs=-1, required=True, type=click.UNPROCESSED
)
@click.option("--out", required=True, metavar="DIR", help="The folder for the output.")
@click.option("--config", metavar="FILE", help="A YAML file of settings. Options given here override it.")
@click.option("--horizon", type=int, metavar="TICKS", help="How far to forecast.  [default: 24]")
@click.option("--emit", type=click.Choice(["ticks"]), help="Also write every tick's expectation and score.")
@click.option(
    "--fills",
    type=click.Choice(["causal", "hindsight"]),
    help="With hindsight, fills also use later readings.  [default: causal]",
)
@click.option(
    "--repaired", is_flag=True, default=None, help="Also write the whole table, with its gaps filled."
)
@click.option("--independent", is_flag=True, default=None, help="Leave out the cross-stream stage.")
@click.option(
    "--false-alarm-rate",
    type=float,
    metavar="P",
    help="Alerts per reading of a sound sensor.  [default: 1e-4]",
)
@click.option("--forecaster", type=click.Choice(["auto", "awsom", "dft"]), help="[default: auto]")
@click.option(
    "--plan", metavar="PATH", help="Follow a plan from `wavecrest reorganize`, or a folder's newest."
)
@click.option("--resume", metavar="DIR", help="Go on from the snapshot in an earlier run's output.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier run's output in --out.")
@read_flags
def command(
    arguments: tuple[str, ...],
    out: str,
    config: str | None,
    resume: str | None,
    overwrite: bool,
    **flags: Any,
) -> None:
    """Find alerts, fill gaps and forecast.

    INPUT is a file, a glob, a folder or kafka://HOST:PORT/TOPIC. Beam's own options, such as --runner, are
    passed on. A run that was cut short goes on when the same command is given again.
    """
    from pipelines.settings import load_settings

    settings = load_settings(config, flags)
    inputs, beam_arguments = _split(arguments, settings.beam_arguments())

    request = {"resume": resume, "overwrite": overwrite, "beam_arguments": beam_arguments}
    if any(name.startswith("kafka://") for name in inputs):
        from wavecrest.watching import watch_and_tell

        watch_and_tell(inputs, out, settings, config=config, **request)
    else:
        from wavecrest.running import run_and_tell

        run_and_tell(inputs, out, settings, **request)


def _split(arguments: tuple[str, ...], configured: list[str]) -> tuple[list[str], list[str]]:
    """The inputs, and Beam's options."""
    if not any(word.startswith("-") for word in arguments):
        return list(arguments), []
    from pipelines import runners

    # Beam's --dry_run needs a value, though any will do.
    inputs, options = runners.split_arguments([f"{w}=true" if w == "--dry_run" else w for w in arguments])
    runners.pipeline_options(
        [*configured, *options], [flag for param in command.params for flag in param.opts]
    )
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'.")
    return inputs, options
