"""The error of forecasts on public holidays, with and without the setting `holidays`.

    python -m benchmarks.holiday_forecasts DATA

Each New Zealand holiday after the first year of the long Auckland table is forecast from the midnight before
it. The error is the mean absolute one, in each sensor's standard deviations.
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from state.alerts.rules import Rules
from state.clock import DAY, Calendar, Clock
from state.sensor import SensorModel
from state.sensor.calendar import holidays_within

HOURLY = Clock(Calendar.UNIFORM, DAY // 24)


def errors(values: np.ndarray, first_tick: int, rules: Rules) -> list[np.ndarray]:
    model, found = SensorModel("", HOURLY, rules, first_tick), []
    span = first_tick + 365 * 24, first_tick + len(values) - 24
    for start, stop, _ in holidays_within(HOURLY, Rules(holidays="NZ"), *span):
        model.update(values[model.next_tick - first_tick : start - first_tick])
        truth = values[start - first_tick : stop - first_tick]
        found.append(np.abs(model.forecast(stop - start)[0] - truth) / np.nanstd(values))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    table = pq.read_table(parser.parse_args().data / "coevolving/auckland_pedestrians.parquet")
    first_tick = int(table[0].to_numpy()[0].astype("M8[h]").astype(int))
    columns = [column.cast(pa.float64()).to_numpy() for column in table.columns[1:]]
    for name, rules in (("without", Rules()), ("with", Rules(holidays="NZ"))):
        print(f"{name} holidays: {np.nanmean([errors(column, first_tick, rules) for column in columns]):.3f}")


if __name__ == "__main__":
    main()
