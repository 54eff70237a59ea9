"""Settings that override what the readers would guess."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, field_validator

from transforms.formats.zones import find_zone

NUMBER_FORMATS = (
    "ticks",
    "serial",
    "years",
    "days",
    "hours",
    "minutes",
    "seconds",
    "milliseconds",
    "microseconds",
    "nanoseconds",
)
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "spaces": " ", "columns": "  "}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_texts(value: Any) -> Any:
    """YAML reads a column called 773869 as a number."""
    return [str(item) if isinstance(item, int | float) else item for item in _listed(value)]


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Numbers = Annotated[tuple[FiniteFloat, ...], BeforeValidator(_listed)]
DateOrder = Literal["day-first", "month-first", "year-first"]


class ReadOptions(BaseModel):
    """The `read` section of the settings. Whatever is left out is worked out from each file."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    format: (
        Literal["csv", "parquet", "arrow", "xlsx", "json", "json-lines", "influx-csv", "line-protocol"] | None
    ) = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = Field(None, ge=0)
    data_line: int | None = Field(None, ge=1)

    time: Texts | None = None
    time_format: str | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    keep_strays: bool = False

    tags: Texts | None = None
    values: Texts | None = None
    ignore: Texts = ()
    name_by_file: bool | None = None

    decimal: Literal[".", ","] | None = None
    missing: Texts = ()
    sentinels: Numbers | None = None
    bad_quality: Texts = ()

    max_expansion: int = Field(200, ge=1)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(name)  # unlike a lookup, this refuses codecs that are not for text
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; try utf-8, utf-16 or cp1252") from None
        return name and codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        mark = name and {**DELIMITER_NAMES, "\\t": "\t"}.get(name, name)
        if mark not in (None, "  ") and (
            len(mark or "") != 1 or not "\0" < str(mark) < "\x7f" or mark in '"\r\n'
        ):
            raise ValueError(f"{name!r} is not one ASCII character, nor one of {', '.join(DELIMITER_NAMES)}")
        return mark

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and find_zone(name) is None:
            raise ValueError(f"{name!r} is not a time zone; write it like Europe/Berlin, UTC or -04:00")
        return name

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, name: str | None) -> str | None:
        if name is not None and name not in (*NUMBER_FORMATS, "text", "rows") and "%" not in name:
            raise ValueError(
                f"{name!r} is not a pattern like %d.%m.%Y %H:%M, nor one of text, rows, "
                + ", ".join(NUMBER_FORMATS)
            )
        return name
