"""The top level of a settings file and its rules, and how a file is loaded."""

import difflib
import typing
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import yaml
from pydantic import BeforeValidator, Field, StrictInt, ValidationError, model_validator

from pipelines.settings.live import KafkaSettings, LiveSettings, MessageSettings, ReceiverSettings
from pipelines.settings.reorganize import ReorganizeSettings
from pipelines.settings.types import (
    Angle,
    Holidays,
    Length,
    Names,
    Renames,
    Section,
    Smallest,
    Step,
    Wait,
    Zone,
    is_zone,
    listed,
)
from state.alerts.rules import Rules
from state.errors import WavecrestError
from transforms.formats.options import ReadOptions
from transforms.options import ADDED_UP, USUAL_SHARDS, CollateOptions, Sharding, StageOptions

Rate = Annotated[float, Field(gt=0, le=0.1)]
_REPORTING = ("reports", "heartbeat", "delay")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Period(Section):
    """From `start` to `end`, both included: times, or ticks if the input counts in ticks."""

    start: StrictInt | datetime
    end: StrictInt | datetime

    def bounds(self, zone: str | None) -> tuple[int, int]:
        return _clock_time(self.start, zone), _clock_time(self.end, zone)

    @model_validator(mode="after")
    def _check(self) -> Self:
        start, end = self.bounds(None)
        if isinstance(self.start, int) != isinstance(self.end, int) or end < start:
            raise ValueError("start and end are both times or both ticks, and the end is not the earlier")
        return self


class Rule(Section):
    """What holds for the sensors whose names match. A later rule overrides an earlier one, key by key."""

    match: Names
    step: Step | None = None
    reports: Literal["auto", "on_change", "regularly"] | None = None
    heartbeat: Wait | None = None
    delay: Wait | None = None
    false_alarm_rate: Rate | None = None
    direction: Literal["both", "up", "down"] | None = None
    smallest_change: Smallest | None = None
    accept_after: Length | None = None
    minimum: float | None = None
    maximum: float | None = None
    time_zone: Zone | None = None
    muted: tuple[Period, ...] = ()
    unlearned: tuple[Period, ...] = ()
    holidays: Holidays | None = None
    warn_above: float | None = None
    warn_below: float | None = None
    warn_ahead: Length | None = None
    angle: Angle | None = None

    def changes(self, zone: str | None) -> dict[str, Any]:
        """The fields of `Rules` that this rule sets."""
        others = {"match", "step", *_REPORTING}
        changes = {key: said for key, said in self if said is not None and key not in others}
        if self.smallest_change is not None:
            changes["smallest_change"], changes["smallest_share"] = self.smallest_change
        if self.angle == "auto":
            changes["angle"] = None
        for key in ADDED_UP:
            changes[key] = tuple(period.bounds(self.time_zone or zone) for period in changes[key])
        return changes

    def reporting(self) -> dict[str, Any]:
        """What it says of how the sensors report."""
        return {key: said for key in _REPORTING if (said := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError("the minimum is above the maximum")
        if self.warn_above is not None and self.warn_below is not None and self.warn_below >= self.warn_above:
            raise ValueError("`warn_below` must be less than `warn_above`")
        return self


class Settings(Section):
    """Everything that a settings file can say."""

    false_alarm_rate: Rate = 1e-4
    accept_after: Length | None = None
    horizon: Annotated[int, Field(ge=0, le=100_000)] = 24
    forecaster: Literal["auto", "awsom", "dft"] = "auto"
    emit: Annotated[tuple[Literal["ticks"], ...], BeforeValidator(listed)] = ()
    fills: Literal["causal", "hindsight"] = "causal"
    repaired: bool = False
    independent: bool = False
    step: Step | None = None
    time_zone: Zone | None = None
    holidays: Holidays = ()
    expire_after: Annotated[int, Field(ge=64, le=10_000_000)] = 16_384
    most_delay: Wait | None = None
    group_size: Annotated[int, Field(ge=2, le=1024)] = 128
    groups: dict[str, Names] = Field(default_factory=dict)
    rename: Renames = Field(default_factory=dict)
    plan: str | None = None
    reorganize: ReorganizeSettings = Field(default_factory=ReorganizeSettings)
    rules: tuple[Rule, ...] = ()
    slice_readings: Annotated[int, Field(ge=1)] = 24_000_000
    most_sensors: Annotated[int, Field(ge=1)] = 1_000_000
    shards: Annotated[int, Field(ge=1, le=1024)] | None = None
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    read: ReadOptions = Field(default_factory=lambda: ReadOptions.model_validate({}))
    kafka: KafkaSettings = KafkaSettings()
    messages: MessageSettings = MessageSettings()
    live: LiveSettings = LiveSettings()
    notify: tuple[ReceiverSettings, ...] = ()
    beam: dict[str, str | bool | list[str]] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _share_zone(cls, values: Any) -> Any:
        """Times that name no zone are local times, so either setting of the zone stands in for the other."""
        if not isinstance(values, Mapping) or not isinstance(read := values.get("read", {}), Mapping):
            return values
        if is_zone(values.get("time_zone")):
            return {**values, "read": {"timezone": values["time_zone"], **read}}
        return {"time_zone": read["timezone"], **values} if is_zone(read.get("timezone")) else values

    def collate_options(self) -> CollateOptions:
        steps = [("*", self.step)] if self.step else []
        steps += [(pattern, rule.step) for rule in self.rules if rule.step for pattern in rule.match]
        groups = [(pattern, name) for name, patterns in self.groups.items() for pattern in patterns]
        reporting = [(p, rule.reporting()) for rule in self.rules if rule.reporting() for p in rule.match]
        sizes = (self.group_size, self.expire_after)
        return CollateOptions(
            tuple(steps),
            tuple(groups),
            *sizes,
            self.independent,
            tuple(reporting),
            self.most_delay,
            renames=self.rename,
        )

    def sharding(self, is_local: bool) -> Sharding:
        """The default does not follow the runner's parallelism, which may change from one savepoint on."""
        shards = self.shards or (1 if is_local else USUAL_SHARDS)
        return Sharding(self.collate_options(), shards, self.most_sensors)

    def stage_options(self) -> StageOptions:
        return StageOptions(
            defaults=Rules(
                self.false_alarm_rate,
                time_zone=self.time_zone,
                accept_after=self.accept_after,
                holidays=self.holidays,
            ),
            overrides=tuple((p, rule.changes(self.time_zone)) for rule in self.rules for p in rule.match),
            horizon=self.horizon,
            renames=self.rename,
            forecaster=self.forecaster,
            emit_ticks="ticks" in self.emit or self.looks_back,
        )

    @property
    def looks_back(self) -> bool:
        """Whether the run goes over its ticks again once it has them all."""
        return self.fills == "hindsight" or self.repaired

    def check_streaming(self) -> None:
        if self.looks_back:
            key = "repaired" if self.repaired else "fills: hindsight"
            raise WavecrestError(
                f"`{key}` needs the whole input, which only a file run or `wavecrest.mine` has: leave it out"
            )

    def beam_arguments(self) -> list[str]:
        """The `beam` section, as Beam's command-line options."""
        return [
            f"--{name}" if item is True else f"--{name}={item}"
            for name, value in self.beam.items()
            for item in (value if isinstance(value, list) else [value])
            if item is not False
        ]


def load_settings(path: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read a YAML file, if any, and lay `overrides` over it. An override of None is no override."""
    values = _merge(_read_yaml(Path(path)) if path else {}, overrides or {})
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        faults = dict.fromkeys(_explain(fault) for fault in error.errors())
        where = f" (with {path})" if path else ""
        raise WavecrestError(f"bad settings{where}: " + "; ".join(list(faults)[:5])) from None


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        values = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise WavecrestError(f"cannot read the settings file {path}: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        # The parser's own message quotes the line, which may hold a password.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = 'put patterns in quotes, as in "*_temp"' if "alias" in str(error) else "mend that line"
        raise WavecrestError(f"{path}{line} is not valid YAML ({error.problem}): {hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise WavecrestError(f"{path} is not valid YAML ({error}): mend it, and save it as UTF-8") from None
    if not isinstance(values, dict | None):
        raise WavecrestError(f"{path} must hold `key: value` lines, such as `horizon: 48`")
    return values or {}


def _merge(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A key with nothing after it counts as absent."""
    merged = {key: value for key, value in values.items() if value is not None}
    for key, value in overrides.items():
        if isinstance(value, Mapping) and isinstance(merged.get(key, {}), Mapping):
            merged[key] = _merge(merged.get(key, {}), value)
        elif value is not None:
            merged[key] = value
    return merged


def _explain(fault: Mapping[str, Any]) -> str:
    *parents, key = place = fault["loc"] or ("settings",)
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        known = _keys_at(parents)
        nearest = difflib.get_close_matches(str(key), known, n=1, cutoff=0.5)
        mend = f"did you mean `{nearest[0]}`?" if nearest else f"the keys here are {', '.join(known)}"
        return f"`{name}` is not a setting: {mend}"
    if fault["type"] == "missing":
        return f"`{name}` is missing"
    # Sections that reach outside systems may hold secrets, so only the others have their values shown.
    shown = place[0] in _SHOWN and isinstance(fault["input"], str | int | float)
    value = f" is {fault['input']!r:.80}" if shown else ""
    return f"`{name}`{value}: {fault['msg'].removeprefix('Value error, ')}"


_SHOWN = {"false_alarm_rate", "horizon", "forecaster", "emit", "independent", "step", "time_zone", "read"}
_SHOWN |= {
    "expire_after",
    "group_size",
    "groups",
    "rules",
    "slice_readings",
    "most_sensors",
    "shards",
    "threads",
    "most_delay",
}
_SHOWN |= {"accept_after", "fills", "repaired", "holidays", "rename"}


def _keys_at(place: list[str | int]) -> list[str]:
    """The keys of the section that `place` leads to."""
    sections = _sections(Settings)
    for part in place:
        inner = [s for section in sections if part in section for s in _sections(section[part])]
        sections = inner or sections
    return [key for section in sections for key in section]


def _sections(hint: Any) -> list[dict[str, Any]]:
    """The keys and types of each section that a type hint mentions."""
    if hasattr(hint, "model_fields"):
        return [{field.alias or name: field.annotation for name, field in hint.model_fields.items()}]
    if hasattr(hint, "__dataclass_fields__"):
        return [typing.get_type_hints(hint)]
    return [section for argument in typing.get_args(hint) for section in _sections(argument)]


def _clock_time(moment: int | datetime, zone: str | None) -> int:
    if isinstance(moment, int):
        return moment
    aware = moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone) if zone else UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1)
