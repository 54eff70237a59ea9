"""What the life of an alert is told at each tick."""

from enum import IntEnum

from state.storage.records import record


class Nature(IntEnum):
    """How a detector's evidence comes about. The numbers are stored in state."""

    ABRUPT = 0  # from one reading, which was not foreseen even given the faults that stand
    GRADUAL = 1  # from a stretch of readings, so a fault that stands may be its cause
    FAILURE = 2  # the sensor itself fails, from a known tick on; this never becomes the new normal


# What one detector makes of one tick.
EVIDENCE = record(
    # The same at every tick: the codes of the detector and of its family of faults, and its `Nature`.
    "detector family nature "
    # When several detectors see one fault, the one with the highest precedence names it.
    "precedence "
    # `judged` is 0 if this tick says nothing, as when its reading is missing. `holds` says that a fault which
    # was found earlier still shows, though perhaps too little to raise an alert.
    "judged holds "
    # How many ticks the fault has lasted, how many ago it was at its worst, and a number of the detector's
    # own choice for its wording. `signed` says that the fault has a direction.
    "length worst_ago form signed "
    # The other way: set while the detector has an open episode, so that it does not learn the fault.
    "standing",
    # The statistic as a multiple of its threshold: from 1 on, the detector fires.
    "ratio "
    # The worst reading and what was expected of it; the fault's size in the sensor's unit, NaN if it has
    # none.
    "value expected change "
    # Another number for the detector's wording.
    "detail",
)

# What is known of a tick besides the evidence.
MOMENT = record(
    # `covered` says that another stage's alert
    # already tells of this reading. `clock_change` is -1 or 1 if the reading looks as if the sensor's cycle
    # came an hour late or early.
    "tick muted covered clock_change",
    # The share of the departure that such a change leaves unexplained; the period behind the expectation and
    # the sensor's shortest, both in ticks or 0; and the least value that can be expected; and its recent
    # level, less its cycle.
    "clock_misfit period cycle lowest level",
)
