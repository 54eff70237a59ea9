"""Made-up sensors with known predictors."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def walks(sensors, ticks, seed=0):
    return np.random.default_rng(seed).standard_normal((sensors, ticks)).cumsum(axis=1)


def follow(values, follower, leader, lag, start=0, sign=1, noise=0.3):
    """From `start` on, the follower's steps are the leader's, `lag` ticks later, and a little of its own."""
    steps = np.diff(values, prepend=0.0)
    first = max(start, lag)
    own = np.random.default_rng([follower, leader, start]).standard_normal(values.shape[1] - first)
    steps[follower, first:] = noise * own + sign * steps[leader, first - lag : values.shape[1] - lag]
    values[follower] = steps[follower].cumsum()


def name(row):
    return f"s{row:02d}"


def write(path, values, first_tick=0):
    columns = {name(row): pa.array(series, from_pandas=True) for row, series in enumerate(values)}
    pq.write_table(pa.table({"tick": first_tick + np.arange(values.shape[1]), **columns}), path)
    return str(path)
