"""`wavecrest forecast`."""

import click

# A forecast takes about 500 bytes a tick while it is made.
LONGEST = 1_000_000


@click.command()
@click.argument("snapshot", metavar="DIR")
@click.option(
    "--horizon", type=click.IntRange(1, LONGEST), metavar="TICKS", help="How far to forecast.  [default: 24]"
)
@click.option("--forecaster", type=click.Choice(["auto", "awsom", "dft"]), help="[default: auto]")
@click.option(
    "--sensor", "patterns", multiple=True, metavar="PATTERN", help="Only these sensors. Repeatable."
)
@click.option("--config", metavar="FILE", help="The run's settings, for their bounds and defaults.")
@click.option("--out", metavar="DIR", help="Write DIR/forecasts/*.parquet instead of printing.")
def command(
    snapshot: str,
    horizon: int | None,
    forecaster: str | None,
    patterns: tuple[str, ...],
    config: str | None,
    out: str | None,
) -> None:
    """Forecast from an earlier run, with no data read again.

    DIR is the run's output folder, or one of its snapshots. Prints JSON lines of sensor, time, mean, and the
    lower and upper ends of the 90% band.
    """
    from pipelines import folder
    from pipelines.files.forecast import forecasts_from
    from pipelines.settings import load_settings
    from state.errors import WavecrestError
    from transforms import storage
    from transforms.sinks.files import FileWriter

    settings = load_settings(config, {"forecaster": forecaster})
    results = forecasts_from(folder.locate(snapshot), settings, horizon or settings.horizon or 24, patterns)
    if out is None:
        for result in results:
            click.echo(_lines(result.key, result.data), nl=False)
        return
    if storage.names(storage.join(folder.locate(out), "forecasts")):
        raise WavecrestError(f"{out} already holds forecasts: give --out a new folder")
    writer = FileWriter(folder.locate(out))
    for result in results:
        writer.add(result)
    writer.flush()


def _lines(sensor: str, rows: bytes) -> bytes:
    from state.storage.packing import unpack
    from transforms.formats.outputs import json_bytes, json_time

    columns = unpack(rows)
    in_ticks = bool(columns.pop("in_ticks")[0])
    records = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return b"".join(
        json_bytes({"sensor": sensor, **r, "time": json_time(r["time"], in_ticks)}) for r in records
    )
