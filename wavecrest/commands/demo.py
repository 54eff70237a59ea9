"""`wavecrest demo`."""

from itertools import count
from pathlib import Path

import click

from wavecrest.demo_files import READINGS, credit

_FOLDER = "wavecrest-demo"


@click.command()
@click.option("--out", metavar="DIR", help=f"The folder for the output.  [default: a new {_FOLDER}]")
@click.option("--overwrite", is_flag=True, help="Replace an earlier run's output in --out.")
def command(out: str | None, overwrite: bool) -> None:
    """Run on half a year of Auckland's pedestrian counts."""
    from pipelines.folder import unfinished
    from pipelines.settings import Settings
    from wavecrest.running import run_and_tell

    names = (_FOLDER if number == 1 else f"{_FOLDER}-{number}" for number in count(1))
    out = out or next(name for name in names if overwrite or not Path(name).exists() or unfinished(name))
    click.echo(credit())
    run_and_tell([str(READINGS)], out, Settings(), overwrite=overwrite)
