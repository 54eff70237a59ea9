"""The sections of the settings that only a live job reads. docs/live.md describes each."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pipelines.settings.types import Duration, Names, Section, Zone

_SECRET_KEY = re.compile(
    r"password|secret|passphrase|key\.pem|bearer\.config|jaas|authorization|cookie|token$|api.?key",
    re.IGNORECASE,
)
_PUBLIC_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?", re.ASCII)
_FROM_OUTSIDE = "write {env: NAME} or {file: PATH}"


class Hidden(Section):
    """Where a secret is: in an environment variable or in a file."""

    env: str | None = None
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError(_FROM_OUTSIDE)
        return self


def _as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _refuse_plain_secrets(values: Any) -> Any:
    """Settings travel in the job's graph, which runners store and show."""
    for name, value in values.items() if isinstance(values, dict) else ():
        if _SECRET_KEY.search(str(name)) and not isinstance(value, dict | Hidden):
            raise ValueError(f"`{name}` is a secret, which the job's graph would show: {_FROM_OUTSIDE}")
    return values


Text = Annotated[str | Hidden, BeforeValidator(_as_text)]
Texts = Annotated[dict[str, Text], BeforeValidator(_refuse_plain_secrets)]
LabelName = Annotated[str, Field(pattern=r"^[a-zA-Z_][a-zA-Z0-9_]*$")]
Interval = Annotated[Duration, Field(ge=timedelta(milliseconds=10))]


class KafkaSettings(Section):
    group: Annotated[str, Field(min_length=1)] = "wavecrest"
    start: Literal["earliest", "latest", "committed"] | datetime = "earliest"
    stop_at_end: bool = False
    poll_every: Annotated[Interval, Field(le=timedelta(seconds=5))] = timedelta(seconds=0.5)
    readers: Annotated[int, Field(ge=1, le=1024)] | None = None
    check_at_launch: bool = True
    client: Texts = Field(default_factory=dict)

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: Any) -> Any:
        return start.replace(tzinfo=UTC) if isinstance(start, datetime) and not start.tzinfo else start


class MessageSettings(Section):
    format: Literal["auto", "json", "telegraf", "line-protocol"] = "auto"
    sensor: Annotated[Names, Field(min_length=1)] = ("sensor",)
    time: str | None = None
    value: str = "value"
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    timezone: Zone | None = None


class LiveSettings(Section):
    allowed_lateness: Duration = timedelta(seconds=15)
    max_ahead: Duration = timedelta(minutes=10)
    idle_after: Interval = timedelta(seconds=5)
    flush_every: Duration = timedelta(minutes=1)
    snapshot_every: Interval = timedelta(minutes=15)
    keep_snapshots: Annotated[int, Field(ge=1)] = 3
    keep_for: Annotated[Duration, Field(ge=timedelta(seconds=1))] | None = None
    unwell_after: Duration = timedelta(seconds=30)
    public_url: str | None = None

    @field_validator("public_url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None and not _PUBLIC_URL.fullmatch(url):
            raise ValueError("write it as https://HOST/PATH or http://HOST:PORT, with no login, `?` or `#`")
        return url and url.rstrip("/")


class ReceiverSettings(Section):
    """One entry of `notify`."""

    alertmanager: str | Hidden | None = None
    webhook: str | Hidden | None = None
    kafka: str | None = None
    headers: Texts = Field(default_factory=dict)
    labels: dict[LabelName, str] = Field(default_factory=dict)
    hold: Annotated[Duration, Field(le=timedelta(minutes=3))] = timedelta(minutes=1)
    client: Texts | None = None
    timeout: Annotated[Interval, Field(le=timedelta(minutes=2))] = timedelta(seconds=10)

    @model_validator(mode="after")
    def _check(self) -> Self:
        extras = {"alertmanager": {"headers", "labels", "hold"}, "webhook": {"headers"}, "kafka": {"client"}}
        kinds = [kind for kind in extras if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise ValueError("each entry has exactly one of `alertmanager`, `webhook` and `kafka`")
        if stray := self.model_fields_set - extras[kinds[0]] - {*extras, "timeout"}:
            raise ValueError(f"`{min(stray)}` does not go with `{kinds[0]}`: remove it")
        return self
