"""`wavecrest bursts`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from wavecrest.commands._reading import read_flags
from wavecrest.terminal import printable

if TYPE_CHECKING:
    from pipelines.files.bursts import Record, Search
    from transforms.formats.readings import Readings


def _size(text: str) -> int | tuple[int, int]:
    rows, cross, columns = text.partition("x")
    return (int(rows), int(columns)) if cross else int(text)


def _sizes(context: click.Context, option: click.Parameter, text: str | None) -> list[Any] | None:
    try:
        return None if text is None else [_size(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r}: write sizes as in 1,2,4, or 2x2,4x4 in two dimensions") from None


def _thresholds(context: click.Context, option: click.Parameter, text: str | None) -> dict[Any, float] | None:
    if text is None:
        return None
    try:
        pairs = [(_size(size), float(limit)) for size, limit in (part.split(":") for part in text.split(","))]
    except ValueError:
        raise click.BadParameter(f"{text!r}: write SIZE:THRESHOLD pairs, as in 1:15,2:25 or 2x2:45") from None
    if len(dict(pairs)) < len(pairs):
        raise click.BadParameter(f"{text!r} names a size twice: give each one threshold")
    return dict(pairs)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--thresholds", callback=_thresholds, metavar="SIZE:VALUE,...", help="Such as 1:15,2:25.")
@click.option("--sizes", callback=_sizes, metavar="SIZE,...", help="Train a threshold for each size instead.")
@click.option("--deviations", type=float, metavar="N", help="Trained: so far beyond the mean.  [default: 8]")
@click.option("--quantile", type=float, metavar="SHARE", help="Trained: beyond this share of the windows.")
@click.option(
    "--train", type=click.IntRange(1), metavar="TICKS", help="Train on the first ticks, not on all."
)
@click.option(
    "--aggregate",
    type=click.Choice(["sum", "count", "max", "min", "spread"]),
    default="sum",
    show_default=True,
)
@click.option("--all", "every", is_flag=True, help="Also print the bursts that lie inside others.")
@click.option("--step", metavar="LENGTH", help="The length of a tick, such as 1h.  [default: inferred]")
@click.option("--grid", is_flag=True, help="Find rectangles in the table of ticks by sensors.")
@click.option("--x", metavar="COLUMN", help="Take rows as events on a map, with this coordinate.")
@click.option("--y", metavar="COLUMN", help="The events' other coordinate.")
@click.option("--cell", type=float, metavar="SIZE", help="The side of the map's cells.")
@click.option("--weight", metavar="COLUMN", help="What each event is worth.  [default: 1]")
@click.option("--config", metavar="FILE", help="A YAML file of settings, for its `read` and `step`.")
@read_flags
def command(inputs: tuple[str, ...], config: str | None, read: dict[str, Any], **flags: Any) -> None:
    """Print the windows whose aggregate reaches its size's threshold, as JSON lines.

    A min bursts at or below its threshold, and the others at or above. Every reading in a tick counts.

    In two dimensions (--grid, or --x, --y and --cell) a size is ROWSxCOLUMNS, or a number of cells, which
    stands for every rectangle of that area. With --step and a map, each cell is searched in time.
    """
    from pipelines.files.bursts import Search
    from pipelines.settings import load_settings
    from state.bursts.training import DEVIATIONS
    from transforms.formats.files import Account, read_files
    from transforms.formats.outputs import json_bytes

    _check(flags)
    if flags["x"]:
        columns = tuple(dict.fromkeys(filter(None, (flags["x"], flags["y"], flags["weight"]))))
        read = {"sentinels": ()} | read | {"values": columns, "tags": (), "name_by_file": False}
    step = int(flags["step"]) if (flags["step"] or "").isdecimal() else flags["step"]
    settings, accounts = load_settings(config, {"read": read, "step": step}), list[Account]()
    deviations = DEVIATIONS if flags["deviations"] is None else flags["deviations"]
    training = flags["sizes"] or (), deviations, flags["quantile"], flags["train"]
    search = Search(flags["thresholds"], *training, flags["aggregate"], not flags["every"], settings.step)
    records = _search(_telling(read_files(inputs, settings.read, accounts)), search, flags)
    for account in accounts:
        for warning in account.warnings:
            _warn(f"{account.source}: {warning}")
    for record in records:
        click.echo(json_bytes(record), nl=False)


def _check(flags: dict[str, Any]) -> None:
    given = {name for name, value in flags.items() if value is not None and value is not False}
    sizes, on_map = flags["thresholds"] or flags["sizes"] or (), given & {"x", "y", "cell"}
    flat = not flags["grid"] and (not on_map or "step" in given)
    faults = {
        "give either --thresholds, or --sizes to train them": len(given & {"thresholds", "sizes"}) != 1,
        "--deviations, --quantile and --train go with --sizes": "thresholds" in given
        and given & {"deviations", "quantile", "train"},
        "give --deviations or --quantile, not both": {"deviations", "quantile"} <= given,
        "a map needs all of --x, --y and --cell": (on_map or "weight" in given) and len(on_map) < 3,
        "give --grid or a map, not both": on_map and flags["grid"],
        "a map has no first ticks: leave out --train": on_map and not flat and "train" in given,
        "a size in time is a number of ticks, such as 4": flat and any(isinstance(s, tuple) for s in sizes),
        "sizes start at 1": any(min(s) < 1 if isinstance(s, tuple) else s < 1 for s in sizes),
    }
    for message, broken in faults.items():
        if broken:
            raise click.UsageError(message)


def _search(batches: Iterable["Readings"], search: "Search", flags: dict[str, Any]) -> Iterator["Record"]:
    from pipelines.files import bursts

    sensors = bursts.by_sensor(batches)
    if flags["cell"] is None:
        return bursts.in_grid(sensors, search) if flags["grid"] else bursts.in_time(sensors, search, _warn)
    events = bursts.events_of(sensors, flags["x"], flags["y"], flags["weight"])
    if flags["step"]:
        return bursts.in_time(bursts.by_cell(events, flags["cell"]), search, _warn)
    return bursts.on_map(events, flags["cell"], search)


def _telling(batches: Iterable["Readings"]) -> Iterator["Readings"]:
    """There is no folder for rejected records, so each is named on standard error."""
    for batch in batches:
        for rejected in batch.rejected:
            _warn(f"left out {rejected.source}, line {rejected.place}: {rejected.reason}")
        yield batch


def _warn(message: str) -> None:
    click.echo(printable(message), err=True)
