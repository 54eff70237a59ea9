"""The `wavecrest` command: finds its subcommands, and turns expected failures into one message."""

import atexit
import errno
import gc
import importlib
import os
import pkgutil
from typing import Any

import click

from state.errors import WavecrestError
from wavecrest import commands
from wavecrest.terminal import printable

INTERRUPTED = 130  # what shells report for Ctrl-C
_OBJECTS_PER_COLLECTION = 100_000
_MENDS = {
    errno.ENOSPC: "free some space, then run the same command again",
    errno.EDQUOT: "free some space, then run the same command again",
    errno.EFBIG: "raise the limit on file size, then run the same command again",
    errno.EACCES: "change its permissions or choose another place",
    errno.EROFS: "choose a place that can be written to",
}


class Refusal(click.ClickException):
    """Bad input or settings."""

    exit_code = 2

    def format_message(self) -> str:
        return "\n".join(map(printable, self.message.split("\n")))


class Commands(click.Group):
    """Imports a command's module only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(m.name for m in pkgutil.iter_modules(commands.__path__) if not m.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except WavecrestError as error:
            raise Refusal(str(error)) from error
        except BrokenPipeError:
            raise  # click ends quietly when the reader of the output has gone
        except OSError as error:
            raise Refusal(_explain(error)) from error
        except MemoryError as error:
            raise Refusal("out of memory: lower the setting `slice_readings` or `threads`") from error
        except KeyboardInterrupt as interrupt:
            click.echo(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]), err=True)
            ctx.exit(INTERRUPTED)


def _explain(error: OSError) -> str:
    parts = [error.filename, error.strerror or error, _MENDS.get(error.errno or 0)]
    return ": ".join(str(part) for part in parts if part)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wavecrest")
def cli() -> None:
    """Hands-off alerts, gap fills and forecasts for thousands of sensor streams."""


def main() -> None:
    # Wavecrest keeps every core busy itself; a pool of BLAS threads under each of its own only contends.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Beam and Numba makes a million objects that last. By default they would be walked again and
    # again.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    cli(prog_name="wavecrest")
