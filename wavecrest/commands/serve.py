"""`wavecrest serve`."""

import signal
from contextlib import suppress
from pathlib import Path

import click


@click.command()
@click.argument("out", metavar="DIR")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    metavar="N",
    help="0 takes a free one.  [default: 8080]",
)
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen. There is no login: whoever can reach it sees the report.",
)
@click.option(
    "--stale-after",
    default="1m",
    show_default=True,
    metavar="DURATION",
    help="The age of a running job's summary at which /healthz fails.",
)
def command(out: str, port: int, host: str, stale_after: str) -> None:
    """Serve an output folder's report, metrics and health.

    DIR is what a run has as --out. The report at / keeps itself up to date, /metrics is for Prometheus, and
    /healthz fails when the job is stale or unwell.
    """
    from pipelines.folder import locate
    from pipelines.settings.types import parse_duration
    from state.errors import WavecrestError
    from transforms import storage
    from wavecrest.serving.server import FolderServer
    from wavecrest.terminal import printable

    try:
        patience = parse_duration(stale_after).total_seconds()
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--stale-after") from None
    if storage.is_remote(place := locate(out)):
        storage.names(place)  # a store that cannot be reached is told of at once
    elif not Path(place).is_dir():
        raise WavecrestError(
            f"{out} is not a folder: give a run's --out, or make it if the job is yet to start"
        )
    with FolderServer(place, host, port, patience) as server, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        click.echo(printable(f"Serving {out} at {server.url} with /metrics and /healthz. Ctrl-C stops."))
        server.serve_forever()
