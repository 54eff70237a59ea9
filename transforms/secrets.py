"""Settings that are looked up where they are used, so that no job graph, log or snapshot holds them."""

import os
from dataclasses import dataclass
from pathlib import Path

from state.errors import WavecrestError


@dataclass(frozen=True, slots=True)
class Secret:
    """The name of an environment variable, or the path of a file."""

    env: str | None = None
    file: str | None = None


def reveal(setting: str | Secret) -> str:
    if isinstance(setting, str):
        return setting
    if setting.env is not None:
        if setting.env not in os.environ:
            raise WavecrestError(f"the environment variable {setting.env} is not set: set it, on workers too")
        return os.environ[setting.env]
    try:
        return Path(setting.file or "").expanduser().read_text().rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise WavecrestError(
            f"cannot read the secret in {setting.file} ({cause}): put it there, on workers too"
        ) from None
