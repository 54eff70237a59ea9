"""`wavecrest replay`."""

import math
from typing import Any

import click

from wavecrest.commands._reading import read_flags
from wavecrest.demo_files import READINGS


@click.command()
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@click.argument("address", metavar="kafka://HOST:PORT/TOPIC")
@click.option(
    "--speed",
    type=click.FloatRange(0, min_open=True),
    help="How many times faster than they were taken the readings go out.  [default: no pauses]",
)
@click.option(
    "--partitions",
    type=click.IntRange(1, 10_000),
    default=3,
    show_default=True,
    help="Of the topic, if it has to be created.",
)
@click.option("--config", metavar="FILE", help="Settings, of which `read` and `kafka.client` count here.")
@read_flags
def command(
    inputs: tuple[str, ...],
    address: str,
    speed: float | None,
    partitions: int,
    config: str | None,
    **flags: Any,
) -> None:
    """Send files' readings to a Kafka topic, oldest first.

    With no INPUT, it sends the demo's data.
    """
    from tqdm import tqdm

    from pipelines.live.options import topic_at
    from pipelines.live.replay import Recording, replay
    from pipelines.settings import load_settings
    from transforms.formats.files import read_files

    if speed is not None and math.isnan(speed):
        raise click.BadParameter("give a number above 0", param_hint="--speed")
    settings = load_settings(config, flags)
    topic = topic_at(address, settings)
    recording = Recording.of(read_files(inputs or [str(READINGS)], settings.read))
    topic.ensure(partitions)
    with tqdm(total=len(recording), unit=" readings", unit_scale=True, disable=None, leave=False) as bar:
        replay(recording, topic, speed, bar.update)
    click.echo(f"Sent {len(recording):,} readings of {len(recording.sensors):,} sensors to {topic}.")
