"""What the files of one run have to agree on before any of them is read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from transforms.formats.naming import Sketch, find_prefixes


@dataclass(slots=True)
class Survey:
    """What some files show. An entry is a file, a sheet, or a member of an archive."""

    entries: list[str] = field(default_factory=list)
    sketches: list[Sketch] = field(default_factory=list)
    orders: list[str] = field(default_factory=list)  # of dates
    doubtful: list[str] = field(default_factory=list)  # entries whose dates fit several orders
    quantities: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, surveys: Iterable["Survey"]) -> Self:
        whole = cls()
        for survey in surveys:
            for name in cls.__slots__:
                getattr(whole, name).extend(getattr(survey, name))
        return whole

    def to_json(self) -> list[Any]:
        sketches = [sketch.to_json() for sketch in self.sketches]
        return [self.entries, sketches, self.orders, self.doubtful, self.quantities]

    @classmethod
    def from_json(cls, fields: list[Any]) -> Self:
        entries, sketches, *rest = fields
        return cls(entries, list(map(Sketch.from_json, sketches)), *rest)


@dataclass(frozen=True, slots=True)
class Agreement:
    alone: bool = True  # whether there is only one entry
    order: str | None = None  # of the dates, where all files that show one show the same
    prefixes: dict[str, str] = field(default_factory=dict)  # of sensors' names, by entry
    quantities: list[str] = field(default_factory=list)


def agree(survey: Callable[[list[str] | None, str | None], Survey], by_file: bool | None) -> Agreement:
    """`survey` looks at all entries, or at the doubtful ones once more, with the others' order of dates."""
    found = survey(None, None)
    order = found.orders[0] if len({*found.orders}) == 1 else None
    both = Survey.joined([found, survey(found.doubtful, order)]) if found.doubtful else found
    prefixes = find_prefixes(found.entries, both.sketches, by_file)
    return Agreement(len(found.entries) == 1, order, prefixes, sorted({*both.quantities}))
