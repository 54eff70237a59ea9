"""What a detector is given, and what it must provide."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Describe
from state.detectors.tails import STRETCH
from state.detectors.thresholds import EPOCH, Threshold
from state.jit import inlined_part, part
from state.storage.records import record

# One tick of one sensor, as its stage's model sees it. Sizes are in the sensor's unit; a meter's are of its
# rate.
OBSERVATION = record(
    # `tick` rises by one each time. If `judged` is 0, only the counts on the next line and `value` and
    # `expected` hold: the reading is missing, frozen or among the first. `teaches` is 0 during a lasting
    # fault.
    "tick judged teaches "
    # Readings and changes of value so far. Missing ticks and equal readings in a row, and either count as it
    # was if this reading has ended it.
    "readings changes gap repeats ended_gap ended_repeats "
    # Whether the reading is off its usual level. For how many ticks the model has suspected a change, for how
    # many since its latest step, and whether this reading bears it out.
    "is_away change_length step_length fits_change "
    # The rough length of the sensor's cycle, or 0. Whether it has a slow reference at this tick, and whether
    # that draws on peers.
    "rhythm has_reference has_peers "
    # Whether any episode of the sensor is open.
    "is_troubled",
    # The reading, NaN if it is missing, and the quick expectation.
    "value expected "
    # What no model of the sensor foresaw, its usual size, and the most of it that is learned from.
    "error noise gate "
    # For peers: the usual size of that error, as a share of the sensor's own.
    "error_share "
    # The reading less its usual level and cycle, and the usual size of that: at this phase, and at all.
    "departure spread mean_spread "
    # The reading less its long-run mean, the usual size of that, and the distance between its usual extremes.
    "height span extent "
    # The cycle's part in the expectation, and how much larger than on average errors are at this phase.
    "season shape "
    # The smallest error that means anything.
    "least "
    # What the reading would be without the suspected change; that change's mean size, and its share of the
    # usual.
    "baseline change_size change_share "
    # What the slow reference says it would read, and the usual size of the reading less that.
    "reference reference_spread",
)

# An error of less than this many of the smallest that means anything is no outlier.
LEAST_STEPS = 4.0
# A departure counts in full up to this many deviations, and for three times that at most.
_LINEAR = 2.5


@part
def _nothing(state: np.void, reading: np.void, accepted: bool) -> None:
    return


@dataclass(frozen=True)
class Detector:
    """One way of seeing that something is wrong.

    `observe(state, reading, evidence)` is a compiled part. It is called at every tick with the detector's own
    record, an `OBSERVATION` and the `EVIDENCE` to fill in. `clear(state, reading, accepted)` is called when a
    fault is over or has been accepted, so that what is left of it in the state raises nothing.
    """

    name: str  # stored state knows the detector by it
    nature: Nature
    observe: Callable[[np.void, np.void, np.void], None]
    describe: Describe
    thresholds: tuple[Threshold, ...] = ()  # one for each of its statistics
    memory: np.dtype = field(default_factory=lambda: record("unused", ""))  # its own fields, which start at 0
    clear: Callable[[np.void, np.void, bool], None] = _nothing
    family: str = ""  # detectors of the same faults share a cool-down and a schedule; by default, its name
    precedence: int = 0
    signed: bool = True  # whether its faults have a direction

    @property
    def state(self) -> np.dtype:
        count = max(len(self.thresholds), 1)
        own = [(name, self.memory[name]) for name in self.memory.names or ()]
        return record(
            "", "", ("thresholds", "<f8", (count,)), ("peaks", "<f4", (count, EPOCH // STRETCH)), *own
        )


@inlined_part
def ratio_of(state: np.void, which: int, statistic: float, reading: np.void) -> float:
    """Let one of a detector's statistics teach its threshold, and return it as a multiple of that."""
    if reading["teaches"]:
        note_peak(state, which, statistic, reading["tick"])
    return statistic / state["thresholds"][which]


@inlined_part
def note_peak(state: np.void, which: int, statistic: float, tick: int) -> None:
    stretch = (tick & (EPOCH - 1)) // STRETCH
    state["peaks"][which, stretch] = max(state["peaks"][which, stretch], statistic, 1e-30)


@inlined_part
def tamed(deviations: float) -> float:
    """A departure drawn in, so that no sum over many ticks can be made of one reading."""
    if abs(deviations) <= _LINEAR:
        return deviations
    return np.copysign(min(np.sqrt(abs(deviations) * _LINEAR), 3 * _LINEAR), deviations)
