"""What the sensor's model makes of a reading, for the detectors and for the life of an alert."""

import numpy as np

from state.alerts.holds import LASTING
from state.detectors.surprise import BURST_TICKS
from state.detectors.thresholds import EPOCH
from state.jit import inlined_part, part
from state.sensor import change as changes
from state.sensor.change import AWAY, nearer
from state.sensor.predictor import YOUNG_GATE, season_now
from state.sensor.seasons import TELLING


@inlined_part
def measure(hot: np.void, reading: np.void, signal: float, error: float, stretch: float) -> None:
    """Compare a reading with the model. `error` is the quick expectation's; `stretch` widens its noise."""
    predictor, least = hot["predictor"], reading["least"]
    season, shape = season_now(predictor), predictor["shape"][predictor["ticks"] & (EPOCH - 1)]
    departure = signal - season - predictor["slow"]
    if predictor["span"] <= max(predictor["spread"], least):
        # Its level and cycle have never explained anything, so its long-run mean is as good a guide.
        departure = nearer(departure, signal - predictor["centre"])
    # A spell of noise widens what counts as usual, by half; a calm spell does not narrow it.
    noise = max(predictor["noise"], 0.5 * (predictor["noise"] + predictor["noise_now"]))
    reading["error"], reading["noise"] = error, max(stretch * noise, least)
    reading["departure"], reading["spread"] = departure, max(predictor["spread"] * shape, least)
    reading["height"], reading["span"] = signal - predictor["centre"], predictor["span"]
    reading["mean_spread"], reading["extent"] = (
        predictor["spread"],
        predictor["highest"] - predictor["lowest"],
    )
    reading["season"], reading["shape"] = season - predictor["season_slow"], shape
    reading["baseline"], reading["is_away"] = (
        reading["value"] - departure,
        abs(departure) > AWAY * reading["spread"],
    )
    # The model learns from no more than the detector of surprises lets pass.
    reading["gate"] = reading["noise"] * min(
        max(hot["detectors"]["surprise"]["thresholds"][0], 4.0), YOUNG_GATE
    )


@part
def allow_for_change(hot: np.void, reading: np.void, stretch: float) -> bool:
    """Take out of the observation what the suspected change explains. Returns whether that change is over.

    Until the change has lasted, only the error is corrected. The slower statistics then see it in full, so
    that their thresholds can learn a habit.
    """
    change, predictor = hot["change"], hot["predictor"]
    departure, season, spread = reading["departure"], season_now(predictor), reading["spread"]
    left = changes.unexplained(change, departure, season, reading["baseline"])
    noise, length = min(change["noise"], change["quick_noise"]) * stretch, change["length"]
    wider = max(change["noise"] / max(predictor["spread"], reading["least"]), 1.0)
    is_over = changes.follow(change, reading, departure, season, spread)
    is_back = abs(departure) < 2 * AWAY * spread
    reading["error"] = 0.0 if is_back and length >= BURST_TICKS else nearer(reading["error"], left)
    reading["noise"] = max(noise, reading["least"] if length >= 2 * LASTING else reading["noise"])
    if length >= BURST_TICKS - 1:
        reading["is_away"] &= abs(left) > AWAY * spread * wider
    if length >= LASTING:
        reading["departure"], reading["spread"] = nearer(departure, left), spread * wider
        reading["height"] = nearer(reading["height"] + (reading["departure"] - departure) / wider, 0.0)
    reading["change_length"], reading["step_length"] = change["length"] * (not is_over), change["step_length"]
    reading["change_size"], reading["change_share"] = change["offset"], changes.share(change)
    return is_over


@part
def allow_for_return(hot: np.void, reading: np.void, signal: float) -> bool:
    """A reading that the former model expects is no fault. Returns whether that model is to come back."""
    former, predictor = hot["former"], hot["predictor"]
    departure = (
        signal - former["slow"] - former["gain"] * predictor["season"][predictor["ticks"] & (EPOCH - 1)]
    )
    has_returned = changes.has_returned(former, reading["departure"], departure, reading["spread"])
    if former["support"] > 0 and reading["is_away"]:
        reading["error"], reading["departure"], reading["height"], reading["is_away"] = 0.0, 0.0, 0.0, 0
    return has_returned


@part
def describe_moment(hot: np.void, reading: np.void, moment: np.void) -> None:
    predictor, habits = hot["predictor"], hot["habits"]
    moment["tick"], moment["cycle"], moment["period"] = hot["age"], hot["periods"][0], 0.0
    moment["level"] = predictor["slow"]
    moment["lowest"] = -np.inf if habits["fractional"] or habits["negative"] else 0.0
    for slot in range(2):
        if hot["strengths"][slot] > TELLING:
            moment["period"] = hot["periods"][slot]
    moment["clock_change"], moment["clock_misfit"] = 0, np.inf
    for side in range(2 if reading["judged"] else 0):
        gained = predictor["gain"] * predictor["clock_changes"][side, predictor["ticks"] % EPOCH]
        misfit = abs(reading["departure"] - gained) / abs(reading["departure"])
        if misfit < moment["clock_misfit"]:
            moment["clock_change"], moment["clock_misfit"] = 2 * side - 1, misfit
