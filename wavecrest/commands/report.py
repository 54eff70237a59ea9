"""`wavecrest report`."""

import click


@click.command()
@click.argument("out", metavar="DIR")
@click.option("--out", "path", metavar="FILE", help="Where to write it.  [default: DIR/report.html]")
def command(out: str, path: str | None) -> None:
    """Write the report of an output folder.

    DIR is what a run had as --out. A live job may still be writing to it.
    """
    from pipelines.folder import locate
    from wavecrest.report import write_report
    from wavecrest.terminal import printable

    click.echo(printable(f"Report: {write_report(locate(out), path and locate(path))}"))
