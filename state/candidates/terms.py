"""A *term* is a sensor at a lag, as one number: its row times `LAGS`, plus the lag."""

from state.group.layout import MOST_LAG

LAGS = MOST_LAG + 1
NO_TERM = -1
