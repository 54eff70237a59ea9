"""The records that hold a sensor's state. A new field starts as it is in `learner.new_hot` or `new_cold`.

The *signal* is what gets modelled: the reading less the sensor's first one or, for a meter, its rate. The
*residual* is the signal less its season.
"""

from state.alerts.episodes import alerts_record
from state.detectors import SENSOR_PANEL
from state.detectors.thresholds import EPOCH
from state.storage.records import record

FEATURES = 6
# Room for a change of level, a step on top of it, a change of variance, a spike, a freeze and a silence.
EPISODES = 6
HOLIDAY_BINS = 96

# What the raw readings have shown. It outlasts a relearning of the model.
HABITS = record(
    "readings gap repeats changes rises falls fractional negative meter shared",
    "origin last resolution last_step step_resolution",
)

PREDICTOR = record(
    "ticks seen gap scored sized",
    # The residual at two lags and averaged over three memories; the same before the latest jump; the season.
    "lag1 lag2 fast middle slow before_lag before_fast before_middle jumped season_lag season_slow "
    # Sizes, as standard deviations: of the error lately and usually, and of the residual about `slow`.
    "noise_now noise spread "
    # The band's reach in deviations; the signal's long mean, its size about that, and its usual extremes.
    "reach centre span highest lowest "
    # Accepted changes: the signal is `shifted` plus `gain` times what the profiles know. `widened` is the
    # factor by which they have changed the span since the last epoch's end.
    "shifted gain widened "
    # The residual's long mean and how far it roams from that, as a deviation. Faults hardly move either.
    "usual roam "
    # The regression's last expectation, before that was held to the sensor's range.
    "unbounded "
    # For the score: the residual's long mean, and the long mean squares of the error and of the residual.
    "home error_power residual_power",
    ("weights", "<f8", FEATURES),
    ("features", "<f8", FEATURES),
    # For the ticks of this epoch: what the last refit foresaw, and what the next one will learn from.
    ("season", "<f8", EPOCH),
    ("shape", "<f4", EPOCH),
    ("clock_changes", "<f4", (2, EPOCH)),  # what the season would gain if it came an hour late, or early
    ("signal", "<f8", EPOCH),
    ("errors", "<f4", EPOCH),
    ("rows", "<f4", (FEATURES + 1, EPOCH)),
    ("suspicion", "u1", EPOCH),  # see `seasons.suspicion`
)

# See `state.sensor.change`. Readings since its onset and since its latest step, 0 if there is none.
CHANGE = record(
    "length step_length misses",
    # Running means of the departure, the season and the old model's reading, and moments of the first two.
    "offset season baseline covariance variance "
    # What the fit has lately missed; the offset before the latest step; the evidence for a return.
    "lately earlier_offset support "
    # The size of the fit's errors, and of the quick expectation's.
    "noise quick_noise "
    # The predictor's, as they were at the onset.
    "usual roam",
)

# The model before the last accepted change, and up to which tick it may come back.
FORMER = record("until", "support slow gain shifted noise spread centre span")

# `rhythm` is the rough length of a cycle that need not keep time, as a heartbeat does not; 0 if there is
# none. `unlearned_until` is the age after the last tick from which nothing was to be learned.
HOT = record(
    "first_tick age rhythm relearned unlearned_until",
    "",
    ("habits", HABITS),
    ("predictor", PREDICTOR),
    ("change", CHANGE),
    ("former", FORMER),
    ("detectors", SENSOR_PANEL.state),
    ("alerts", alerts_record(EPISODES, past=10)),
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
    ("holidays", "<f4", (HOLIDAY_BINS, 2)),  # see `state.sensor.holidays`
    ("tails", SENSOR_PANEL.tails),
)
