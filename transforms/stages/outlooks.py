"""When the input ends, a group's members send it their outlooks, and it forecasts them together."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from state.records import Track
from state.sensor.outlook import Outlook, forecast_outlooks
from transforms.elements import TRACK_COLUMNS, Block, Result, Roster, Segment, outlook_span
from transforms.options import StageOptions
from transforms.stages import results

_NO_TICKS = [np.zeros(0, dtype) for dtype in TRACK_COLUMNS.values()]


def are_shared(options: StageOptions) -> bool:
    return options.horizon > 0 and options.forecaster == "auto"


def segment_of(block: Block, outlook: Outlook) -> Segment:
    """From a sensor's last block."""
    track = Track(block.first_tick + len(block.values), *_NO_TICKS)
    return Segment(block.sensor, block.clock.phase, False, track, [], outlook.to_bytes())


def awaited(roster: Roster, options: StageOptions) -> Iterator[tuple[str, int, int]]:
    return (outlook_span(*place) for place in roster.outlooks.items() if are_shared(options))


def forecasts(
    roster: Roster, arrived: Mapping[tuple[int, str], Segment], options: StageOptions
) -> Iterator[Result]:
    """`arrived` has the outlooks' segments by their tick and sensor."""
    segments = [arrived[tick, name] for name, tick in sorted(roster.outlooks.items()) if are_shared(options)]
    outlooks = [Outlook.from_bytes(segment.outlook) for segment in segments]
    for segment, outlook, band in zip(segments, outlooks, forecast_outlooks(outlooks), strict=True):
        clock, rules = replace(roster.clock, phase=segment.phase), options.rules_of(segment.sensor)
        yield results.of_forecast(segment.sensor, clock, rules, outlook.now, band)
