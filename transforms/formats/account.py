"""What is told of a file besides its readings: for `wavecrest inspect` and for summary.json."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self


@dataclass(frozen=True, slots=True)
class Guess:
    """A choice that the reader made. `value` is what the `read` setting of that name would say."""

    value: Any
    why: str


@dataclass(slots=True)
class Account:
    """How one file, or one sheet of it, was understood. It is complete once the file has been read."""

    source: str
    layout: str | None = None  # "long" or "wide"; None if the file could not be used
    guesses: dict[str, Guess] = field(default_factory=dict)  # by the setting that overrides each
    left_out: dict[str, str] = field(default_factory=dict)  # why, by column or lines
    sentinels: dict[str, int] = field(default_factory=dict)  # how often each stood for a missing reading
    units: dict[str, str] = field(default_factory=dict)  # by sensor, where they followed the numbers
    warnings: list[str] = field(default_factory=list)
    rejected: int = 0
    bad_quality: int = 0  # readings that count as missing for their quality

    def guess(self, setting: str, value: Any, why: str) -> None:
        self.guesses[setting] = Guess(value, why)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        account = cls(**fields)
        account.guesses = {setting: Guess(**guess) for setting, guess in fields["guesses"].items()}
        return account

    def add(self, later: "Account") -> None:
        """Take in the account of the same table's next rows."""
        self.guesses, self.units = self.guesses | later.guesses, self.units | later.units
        for value, count in later.sentinels.items():
            self.sentinels[value] = self.sentinels.get(value, 0) + count
            self.guess("sentinels", list(map(float, self.sentinels)), later.guesses["sentinels"].why)
        for warning in later.warnings:
            self.warn(warning)
        self.rejected += later.rejected
        self.bad_quality += later.bad_quality
