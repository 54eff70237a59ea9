"""Read a file and spell out the result, so that tests can compare it with what the file shows."""

from dataclasses import dataclass

import numpy as np

from transforms.formats.files import read_files
from transforms.formats.options import ReadOptions


@dataclass
class Result:
    series: dict  # by sensor, (time, value) in the order read; times as ISO text in UTC, or ticks
    rejected: list
    accounts: list

    @property
    def account(self):
        (account,) = self.accounts
        return account

    @property
    def values(self):
        return {name: [value for _, value in pairs] for name, pairs in self.series.items()}

    @property
    def times(self):
        return [time for time, _ in next(iter(self.series.values()))]

    @property
    def places(self):
        return [record.place for record in self.rejected]


def spell_out(batches, accounts=()):
    result = Result({}, [], accounts)
    for batch in batches:
        result.rejected += batch.rejected
        present = ~np.isnan(batch.values)
        columns = (batch.codes, batch.times, batch.values)
        codes, times, values = (np.broadcast_to(column, present.shape)[present] for column in columns)
        times = times if batch.in_ticks else np.datetime_as_string(times.astype("M8[us]"))
        for code, time, value in zip(codes.tolist(), times.tolist(), values.tolist(), strict=True):
            time = (
                time
                if batch.in_ticks
                else time.replace("T", " ").rstrip("0").removesuffix(".").removesuffix(":00")
            )
            result.series.setdefault(batch.sensors[code], []).append((time, value))
    return result


def read_paths(*paths, **options):
    accounts = []
    return spell_out(read_files(list(map(str, paths)), ReadOptions(**options), accounts), accounts)
