"""Whether 01/02/2024 is in January or February."""

from dataclasses import dataclass, field, replace

import numpy as np

from state.clock import DAY
from state.errors import WavecrestError
from transforms.formats.arrays import from_numpy, matches
from transforms.formats.limits import quoted
from transforms.formats.meaning.dates import depends_on_order
from transforms.formats.meaning.time_rule import TimeRule
from transforms.formats.table import Chunk, Hints, Table

_LONG_WEEKEND = 4  # days between dates that still count as following one another


class AmbiguousDatesError(WavecrestError):
    """Another file of the same run may still settle the order."""


@dataclass(slots=True)
class _Reading:
    """What comes of reading the dates in one order."""

    valid: int = 0
    days: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    several_a_day: bool = False

    def add(self, rule: TimeRule, chunk: Chunk) -> None:
        times = rule.times(chunk)
        values = np.unique(times.values[times.valid])
        days = np.unique(values // DAY)
        self.valid += int(times.valid.sum())
        self.days = np.union1d(self.days, days)
        self.several_a_day |= len(values) > 2 * len(days)

    def evenness(self) -> float:
        """The share of the steps from date to date that are what a logger would make."""
        steps = np.diff(self.days)
        if not len(steps):
            return 0.0
        if self.several_a_day:
            return float(np.mean(steps <= _LONG_WEEKEND))
        steps = np.select([steps <= _LONG_WEEKEND, steps >= 28], [1, np.rint(steps / 30.44) * 30], steps)
        return np.unique(steps, return_counts=True)[1].max() / len(steps)


def settle_order(table: Table, rule: TimeRule, fallback: str | None, known: str | None) -> TimeRule:
    """The rule with the order that the dates show, reading as far as that takes.

    `known` is the order of earlier runs, and `fallback` that of other files.
    """
    texts = rule.texts(table.sample)
    doubtful = texts.filter(from_numpy(depends_on_order(texts)))
    if not len(doubtful):
        return rule
    orders = ["day-first", "month-first", "year-first"]
    best = _most_valid(rule, orders, table.sample, readings := {order: _Reading() for order in orders})
    if best[:2] == orders[:2] and matches(doubtful, r"^\D*\d+\. ?\d+\.").all():
        best.remove("month-first")  # nobody writes the month first with dots
    if best[:2] == orders[:2] and table.outruns_sample:
        for chunk in table.read(Hints()):
            if (best := _most_valid(rule, best, chunk, readings))[:2] != orders[:2]:
                break
    order, why = _choose(best, readings)
    if known and order and order != known and (known not in best or _is_plain(readings, order, known)):
        table.account.warn(f"its dates are {order}, and earlier runs read {known}")
    elif known in best:
        order, why = known, "as in earlier runs"
    if order is None and fallback in best:
        order, why = fallback, "as in the other files"
    if order is None:
        raise AmbiguousDatesError(
            f"in {table.source}, {quoted(doubtful[0].as_py())} may have the day or the month first, and no "
            "other date settles it: set read.date_order (--date-order) to day-first or month-first"
        )
    if why:
        table.account.guess("date_order", order, why)
    return replace(rule, order=order)


def _is_plain(readings: dict[str, _Reading], better: str, worse: str) -> bool:
    return readings[better].evenness() == 1 and readings[worse].evenness() < 0.5


def _most_valid(rule: TimeRule, orders: list[str], chunk: Chunk, readings: dict[str, _Reading]) -> list[str]:
    for order in orders:
        readings[order].add(replace(rule, order=order), chunk)
    most = max(readings[order].valid for order in orders)
    return [order for order in orders if readings[order].valid == most]


def _choose(orders: list[str], readings: dict[str, _Reading]) -> tuple[str | None, str | None]:
    evenness = {order: readings[order].evenness() for order in orders}
    evenest = [order for order in orders if evenness[order] == max(evenness.values())]
    best = [order for order in evenest if order != "year-first"] or evenest
    if len(best) == 1:
        return best[0], "the dates fit no other" if len(orders) == 1 else "no other gives more even steps"
    days = readings[best[0]].days
    if len(days) == 1 and np.array_equal(days, readings[best[1]].days):
        return best[0], None  # 01/01 alone: the order makes no difference, and tells other files nothing
    return None, None
