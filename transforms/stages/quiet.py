"""The ticks since a sensor's last reading. Its stored model lacks them, so that they can be reopened."""

import math
from typing import NamedTuple, Self

import numpy as np

from state.records import ASIDE
from state.sensor import SensorModel
from transforms.elements import Block


class Quiet(NamedTuple):
    """So many ticks at which the last value held, and then so many with none."""

    held: int = 0
    value: float = 0.0
    missing: int = 0

    def and_then(self, block: Block) -> Self:
        """With a block that has no reading."""
        held = len(block.asides)
        value = float(block.values[0]) if held else self.value
        return type(self)(self.held + held, value, self.missing + len(block.values) - held)

    def first(self, ticks: int) -> Self:
        return type(self)(min(self.held, ticks), self.value, max(ticks - self.held, 0))

    def run(self, model: SensorModel) -> None:
        """Bring a stored model up to date. What it says of these ticks has been said."""
        if self.held or self.missing:
            asides = np.full(self.held, np.array((0, np.nan, np.nan), ASIDE))
            asides["tick"] = model.next_tick + np.arange(self.held)
            model.update(np.repeat([self.value, np.nan], [self.held, self.missing]), asides)


def quiet_from(block: Block) -> int:
    """The tick after the block's last reading, or its first if it has none."""
    if not len(block.values) or not (len(block.asides) or math.isnan(block.values[-1])):
        return block.first_tick + len(block.values)
    is_read = ~np.isnan(block.values)
    is_read[block.asides["tick"][np.isnan(block.asides["low"])] - block.first_tick] = False
    return (
        block.first_tick + len(is_read) - int(is_read[::-1].argmax()) if is_read.any() else block.first_tick
    )
