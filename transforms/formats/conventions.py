"""How earlier runs read their input. A snapshot keeps it, so that tonight's files mean what those did."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

_MOST_ALIKE = 16  # forms that differ only by their file, of which names that never recur add one each night


@dataclass(frozen=True, slots=True)
class Form:
    """How one table was read. The dicts are by column."""

    origin: str  # its file's name, less any date
    prefix: str  # of its sensors' names
    time: list[str]
    date_order: str | None
    tags: list[str]  # in the order in which they make a name
    constants: dict[str, str]  # cells that no name holds, since the first table had no other
    decimals: dict[str, str]
    names: dict[str, str]  # what a column of values is called in sensors' names, if not by its heading
    quality: dict[str, str]
    settings: dict[str, Any]  # those of `read` that were given, and go on holding

    @property
    def columns(self) -> frozenset[str]:
        return frozenset((*self.time, *self.tags, *self.decimals))

    def respelt(self, columns: Collection[str]) -> Self:
        """For a table whose headings may have changed their letter case."""
        new = {name.casefold(): name for name in set(columns) - self.columns}
        gone = {*self.columns, *self.constants, *self.quality} - {*columns}
        now = {name: new.get(name.casefold(), name) for name in gone}
        names = {name: name for name in self.decimals if now.get(name, name) != name} | self.names
        lists = {key: [now.get(name, name) for name in getattr(self, key)] for key in ("time", "tags")}
        dicts = {key: getattr(self, key) for key in ("constants", "decimals", "quality")} | {"names": names}
        moved = {key: {now.get(name, name): cell for name, cell in own.items()} for key, own in dicts.items()}
        return replace(self, **lists, **moved)  # type: ignore[arg-type]


@dataclass(slots=True)
class Conventions:
    """Files add to it as they are read. Forms and sentinels that they add hold from the next run on."""

    sensors: list[str] = field(default_factory=list)  # that the last run read
    forms: list[Form] = field(default_factory=list)
    quantities: list[str] = field(default_factory=list)  # the names of long tables' columns of values
    units: dict[str, str] = field(default_factory=dict)  # by sensor
    sentinels: dict[str, list[float]] = field(default_factory=dict)
    earlier_sentinels: Mapping[str, list[float]] = field(init=False)
    _by_origin: dict[str, list[Form]] = field(init=False)
    _kinds: dict[frozenset[str], Form] = field(init=False)

    def __post_init__(self) -> None:
        self.earlier_sentinels, self._by_origin = dict(self.sentinels), defaultdict(list)
        self._kinds = {form.columns: form for form in self.forms}
        for form in self.forms:
            self._by_origin[form.origin].append(form)

    def recall(self, origin: str, columns: Collection[str], path: str) -> Form | None:
        """The earlier table that is most like this one: from a file of that name if there is one."""
        folded = {name.casefold() for name in columns}

        def likeness(form: Form) -> float:
            own, tags, values = ({*map(str.casefold, n)} for n in (form.columns, form.tags, form.decimals))
            return len(own & folded) / len(own | folded) if tags <= folded and values & folded else 0

        namesakes = self._by_origin.get(origin, [])
        located = [form for form in namesakes if form.prefix and path.endswith(f"/{form.prefix}")]
        for forms in (located, namesakes, list(self._kinds.values())):
            if forms and likeness(best := max(reversed(forms), key=likeness)):
                return best.respelt(columns)
        return None

    def changes(self, earlier: "Conventions") -> dict[str, Any]:
        """What reading has added since it was like `earlier`, as JSON."""
        return {
            "forms": [asdict(form) for form in self.forms[len(earlier.forms) :]],
            "units": {sensor: unit for sensor, unit in self.units.items() if sensor not in earlier.units},
            "sentinels": {s: own for s, own in self.sentinels.items() if own != earlier.sentinels.get(s)},
        }

    def add(self, changes: Mapping[str, Any]) -> None:
        self.forms += [Form(**form) for form in changes["forms"]]
        self.forms = self._kept_forms()
        self.units |= changes["units"]
        for sensor, values in changes["sentinels"].items():
            self.sentinels[sensor] = sorted({*self.sentinels.get(sensor, ()), *values})

    def _kept_forms(self) -> list[Form]:
        alike = defaultdict[tuple[str, ...], dict[str, Form]](dict)
        for form in self.forms:
            by_origin = alike[form.prefix, next(iter(form.decimals)), *form.tags]
            by_origin.pop(form.origin, None)
            by_origin[form.origin] = form
        return [form for own in alike.values() for form in list(own.values())[-_MOST_ALIKE:]]

    def to_json(self) -> dict[str, Any]:
        forms = list(map(asdict, self._kept_forms()))
        by_sensor = {"units": dict(self.units), "sentinels": dict(self.sentinels)}
        return {"sensors": self.sensors, "forms": forms, "quantities": list(self.quantities), **by_sensor}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**deepcopy({**stored, "forms": [Form(**form) for form in stored["forms"]]}))
