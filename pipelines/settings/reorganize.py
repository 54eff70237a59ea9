"""The `reorganize` section of the settings."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field

from pipelines.settings.types import Duration, Section


class ReorganizeSettings(Section):
    """How plans are made and taken up."""

    ticks: Annotated[int, Field(ge=64, le=16_384)] = 1024
    held_out: Annotated[float, Field(ge=0.1, le=0.5)] = 0.25
    last: Duration | None = None
    guests: Annotated[int, Field(ge=0, le=1024)] | None = None
    rounds: Annotated[int, Field(ge=1, le=64)] = 10
    keep: Annotated[int, Field(ge=1)] = 30
    check_every: Duration = timedelta(seconds=30)
