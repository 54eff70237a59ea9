"""The records that hold a group's state. A new field starts as it is in the blanks of `arrays`.

Each sensor has two regressions on its peers. One is of its *surprise*, the reading less its own expectation,
on their lagged surprises. The other is of its *level* on theirs. A *blend* then weighs what these, the
sensor's own expectation and its last reading each say, for each length of gap.
"""

import numpy as np

from state.alerts.episodes import alerts_record
from state.detectors import GROUP_PANEL, PEER_PANEL
from state.jit import inlined_part
from state.storage.records import record

# The lags that predictors are chosen from are 0 to this.
MOST_LAG = 6
# Peers in each regression. Each also has the group's mean, and the level's has the season and a constant.
PEERS = 5
SURPRISE_TERMS, LEVEL_TERMS, BLEND_TERMS = PEERS + 1, PEERS + 3, 8
# A blend is learned for gaps of these lengths, by pretending that each reading was followed by one.
GAPS = (1, 3, 8, 20)
# A sensor that has been missing or broken for this many ticks is no longer a predictor.
LONG_ABSENCE = 48
# A group is young for this many epochs.
YOUTH = 48
# Each tick keeps this share of the peers' earlier nudges.
NUDGE_KEEP = 0.97
# An estimate may leave the sensor's range this many times as far as a peer has left its own.
FOLLOWS = 3.0
# Ticks of the previous epoch that are kept before the present one's.
LEAD = 24
# The rows of a sensor's trail. Peers regress on SHOWN and SURPRISE: stand-ins, if its reading is not trusted.
READING, SEASON, SHOWN, SURPRISE, CROWD_SHOWN, CROWD_SURPRISE, OWN, RESTING, FIT, OFFSET, NUDGES = range(11)
# The first rows are kept for a whole window, to choose predictors on.
TRAIL_ROWS, KEPT_ROWS = 11, 6

# A copy of the level's regression. `spread` is the size of its residual, 0 if there is no copy yet.
_REFERENCE = record(
    "", "spread", ("weights", "<f8", LEVEL_TERMS), ("peers", "<i4", PEERS), ("lags", "<i4", PEERS)
)

SENSOR = record(
    "seen gap absence trusted selected excuses_until "
    # Epochs until it has learned enough of an accepted change to have a reference again.
    "unsettled is_set_point judged_from "
    # Whether its own model has expected less than 0, as that does only once the sensor has read so.
    "negative",
    # Sizes, as deviations: of the surprise, of the level, of the error usually and lately, of the offset.
    "origin centre resting unit span noise noise_now offset_size reach "
    # The level less its fit: over a few ticks, over many, and over very many.
    "offset_now offset offset_usual "
    "stand_in fit nudge nudges estimate chosen_gain chosen_unit "
    # The offset at the last sound reading; the larger of the error and the offset now, each in its
    # deviations.
    "sound_offset strain "
    # Mean products of the peers' correction with the sensor's own error, and with itself. Then the same
    # for the ticks at which it has left them.
    "helped moved helped_apart moved_apart "
    # Against the slow reference: the residual's usual size, and its recent square in those sizes.
    "reference_spread stress "
    # Its range: the extremes of what it has shown, up to the last epoch's end.
    "lowest highest "
    # The share of its readings that repeat the last.
    "stillness",
    # The slow reference, and the copies that wait to become it.
    ("references", _REFERENCE, 3),
    ("anchor", "<f8", TRAIL_ROWS),
    ("peers", "<i4", (2, PEERS)),
    ("lags", "<i4", (2, PEERS)),
    ("surprise_weights", "<f8", SURPRISE_TERMS),
    ("level_weights", "<f8", LEVEL_TERMS),
    ("blends", "<f4", (len(GAPS), BLEND_TERMS)),
    ("detectors", PEER_PANEL.state),
    ("alerts", alerts_record(episodes=2, past=4)),
)

# The group as a whole. `named` has the rows of the members that its alert names; it stands under the first.
WHOLE = record(
    "",
    "",
    ("named", "<i8", 4),
    ("detectors", GROUP_PANEL.state),
    ("tails", GROUP_PANEL.tails),
    ("alerts", alerts_record(episodes=1, past=4)),
)

BLEND_SUMS = (
    ("blends", "<f8", (len(GAPS), BLEND_TERMS + 1, BLEND_TERMS + 1)),
    ("samples", "<f8", len(GAPS)),
    ("sizes", "<f8", len(GAPS)),
)
SUMS = record(
    "",
    "",
    ("surprise", "<f8", (SURPRISE_TERMS + 1, SURPRISE_TERMS + 1)),
    ("level", "<f8", (LEVEL_TERMS + 1, LEVEL_TERMS + 1)),
    *BLEND_SUMS,
    ("tails", PEER_PANEL.tails),
)


@inlined_part
def has_left(sensor: np.void) -> bool:
    """Whether it has left its peers, be that told or not."""
    return sensor["alerts"]["life"]["open_count"] != 0
