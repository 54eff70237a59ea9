"""Settings that override what the readers would guess."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _as_texts(value: Any) -> Any:
    """YAML reads a column called 773869 as a number."""
    return value if value is None else [str(v) if isinstance(v, int | float) else v for v in _listed(value)]


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Format = Literal["csv", "parquet", "json", "xlsx", "line-protocol"]


class ReadOptions(BaseModel):
    """The `read` section of the settings. Whatever is left out is worked out from each file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Format | None = Field(None, description="What kind of file this is.")
    timezone: str | None = Field(None, description="The zone of times that name none.")
