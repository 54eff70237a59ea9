"""The records that hold a sensor's state. They are stored as they lie in memory: a change needs a migration.

The *signal* is what gets modelled: the reading less the sensor's first one or, for a meter, its rate. The
*rest* is the signal less its season.
"""

from state.storage.packing import record
from state.tails import STRETCH, TAIL

# Ticks between refits. Longer touches the cold state less often, and makes the hot state larger.
EPOCH = 64
FEATURES = 6
# The shifted wavelet tree has sums over 2, 4, ... ticks, one level each.
TREE_LEVELS = 6

# The detectors. Bursts have one for each level of the tree from the second on.
SURPRISE, HIGH, LOW, LOUD, QUIET, SWINGS, BURST = range(7)
REPEATS, GAP = BURST + TREE_LEVELS - 1, BURST + TREE_LEVELS
DETECTORS = GAP + 1
KINDS = ("outlier", "burst", "shift", "missed", "variance", "stuck", "silence")
OUTLIER_KIND, BURST_KIND, SHIFT_KIND, MISSED_KIND, VARIANCE_KIND, STUCK_KIND, SILENCE_KIND = range(len(KINDS))

# What the raw readings have shown. It outlasts a relearning of the rest.
HABITS = record(
    "readings gap repeats changes rises falls fractional negative meter",
    "origin last resolution",
    ("bursts", "<i8", TREE_LEVELS - 1),
)

PREDICTOR = record(
    "ticks seen gap scored sized",
    # The rest at two lags and averaged over three memories; the same before the latest jump; the season.
    "lag1 lag2 fast middle slow before_lag before_fast before_middle jumped season_lag season_slow "
    # Sizes, as standard deviations: of the error lately and usually, and of the rest about `slow`.
    "noise_now noise spread "
    # The band's reach in deviations; the signal's long mean and its size about that; the sum of its shifts.
    "reach centre span shifted "
    # For the score: the rest's long mean, and the long mean squares of the error and of the rest about it.
    "home error_power rest_power",
    ("weights", "<f8", FEATURES),
    ("features", "<f8", FEATURES),
    # For the ticks of this epoch: what the last refit foresaw, and what the next one will learn from.
    ("season", "<f8", EPOCH),
    ("shape", "<f4", EPOCH),
    ("slips", "<f4", (2, EPOCH)),  # what the season would gain if it came an hour late, or early
    ("signal", "<f8", EPOCH),
    ("errors", "<f4", EPOCH),
    ("rows", "<f4", (FEATURES + 1, EPOCH)),
)

# One alert. Ticks count from the sensor's first. `slip` is -1 or 1 if the cycle seems an hour late or early.
# `mixed` says that the readings were off to both sides.
EPISODE = record(
    "open kind detector start last detected peak_tick slip muted mixed",
    "score value expected period level change",
)

WATCH = record(
    "streak slip slip_until",
    "guard fatigue previous",
    # For a fine and a coarse band of scales: the details' sum in this half window and the last; their mean.
    ("bands", "<f8", (2, 3)),
    ("pushed", "<f8", 2),  # where the latest reading put the high or the low threshold
    ("extremes", "<f8", 2),  # how far above and below its mean the signal has been, lone events apart
    ("thresholds", "<f8", DETECTORS),
    ("peaks", "<f4", (EPOCH // STRETCH, DETECTORS)),
    ("halves", "<f8", TREE_LEVELS),
    ("recent", "<f4", EPOCH),  # a ring of the rest less `slow`, as long as the widest node
)

HOT = record(
    "first_tick age",
    "",
    ("habits", HABITS),
    ("predictor", PREDICTOR),
    ("watch", WATCH),
    ("episode", EPISODE),
    ("silence", EPISODE),
    ("periods", "<f8", 2),
    ("strengths", "<f8", 2),
)

COLD = record(
    "settled_at",
    "level size shape_products shape_squares shape_gain beyond",
    ("bins", "<i8", 2),
    ("smooth", "<f8", 3),
    ("season_sums", "<f8", (3, 3)),
    ("sums", "<f8", (FEATURES + 1, FEATURES + 1)),
    ("parts", "<f4", (3, EPOCH)),
    ("tails", TAIL, DETECTORS),
)
