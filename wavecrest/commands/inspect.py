"""`wavecrest inspect`: how files were understood."""

from typing import Any

import click

from wavecrest.commands._reading import read_flags


@click.command("inspect")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--all", "everything", is_flag=True, help="List every file and sensor, however many.")
@click.option("--config", metavar="FILE", help="A YAML file of settings.")
@read_flags
def command(
    inputs: tuple[str, ...], as_json: bool, everything: bool, config: str | None, read: dict[str, Any]
) -> None:
    """Show how files are understood: times, sensors, gaps, what is left out, and each guess."""
    from pipelines.files.inspection import inspect_files
    from pipelines.settings import load_settings
    from wavecrest.commands import _inspection

    found = inspect_files(inputs, load_settings(config, {"read": read}))
    click.echo(_inspection.as_json(found) if as_json else _inspection.as_text(found, everything), nl=False)
