"""Compare the fills under a plan from sketches with those under a plan from an exhaustive search.

    python benchmarks/reorganize_fills.py FOLDER [--sensors N] [--group-size 128]

FOLDER holds wide Parquet tables. Each plan is made on the first half of a table. `wavecrest run` then gets
the whole table, with 5% of the second half hidden in gaps of 1 to 8 ticks. A figure is the mean absolute
error of those fills, in each sensor's standard deviations.

At these sizes the default search would open most of its cells. "narrow" opens the share that it does among
100,000 sensors. "exhaustive" chooses greedily among every sensor at every lag, and is then judged and grouped
in the same way.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from pipelines.files.run import run_readings
from pipelines.reorganize.inputs import collect
from pipelines.settings import Settings
from state.candidates.grouping import Room
from state.candidates.search import KIN, Search
from state.candidates.sketches import Effort
from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import MOST_LAG, PEERS
from transforms.formats.files import read_table
from transforms.reorganize.drafts import assemble, draft
from transforms.reorganize.folder import publish
from transforms.reorganize.history import History
from transforms.reorganize.staging import stage


class Exhaustive(Search):
    def __init__(self, series: np.ndarray, split: int) -> None:
        super().__init__(series, split, Effort(rounds=0))

    def propose(self, targets: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lagged = np.stack([self.series[:, MOST_LAG - lag : self.split - lag] for lag in range(LAGS)], axis=1)
        lagged = lagged.reshape(-1, self.split - MOST_LAG)
        picks = [self._pick(lagged, target) for target in targets]
        return tuple(np.array(column) for column in zip(*picks, strict=True))

    def _pick(self, lagged: np.ndarray, target: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, owners = lagged[target * LAGS], np.arange(len(lagged)) // LAGS
        terms = lagged * ((own != 0) & (np.isin(owners, self.usable) & (owners != target))[:, None])
        left, sizes, chosen = own.copy(), np.einsum("ij,ij->i", terms, terms) + 1e-9, np.full(PEERS, NO_TERM)
        likeness, basis = (terms @ own) ** 2 / (sizes * (own @ own) + 1e-9), np.empty((0, len(own)), "f")
        unexplained, kin = sizes.copy(), np.argsort(-likeness)[:KIN]
        for slot in range(PEERS):
            gains = np.where(
                unexplained > 1e-4 * sizes, (terms @ left) ** 2 / np.maximum(unexplained, 1e-9), 0
            )
            if gains.max() <= self.least_gain * (left @ left):
                break
            chosen[slot] = gains.argmax()
            new = terms[chosen[slot]] - basis.T @ (basis @ terms[chosen[slot]])
            basis = np.vstack([basis, new := new / np.linalg.norm(new)])
            left, unexplained = left - (left @ new) * new, unexplained - (terms @ new) ** 2
        return chosen, kin, likeness[kin]


def readings(values: np.ndarray, times: pa.ChunkedArray, settings: Settings) -> list:
    columns = {f"s{row}": pa.array(series, from_pandas=True) for row, series in enumerate(values)}
    return list(read_table(pa.table({"time": times[: values.shape[1]], **columns}), settings.read))


def make_plans(batches: list, settings: Settings, scratch: Path) -> dict[str, str]:
    collect(batches, history := History(settings.reorganize.ticks), settings)
    (window,) = history.windows(settings.reorganize.held_out)
    staged = stage(window, {}, settings.collate_options(), str(scratch / "work"))
    series, roll, usual = staged.series(), staged.roll(), Effort()
    cells = 100_000 * LAGS // usual.cell_size
    narrow = Effort(cell_size=-(-len(series) * LAGS // cells), probes=usual.probes)
    searches = {name: Search(series, staged.split, e) for name, e in (("default", usual), ("narrow", narrow))}
    plans, room = {}, Room(settings.group_size, settings.group_size)
    for name, search in (searches | {"exhaustive": Exhaustive(series, staged.split)}).items():
        choices = search.choose(np.arange(len(series)), roll.old_terms)
        plans[name] = publish(str(scratch / name), assemble([draft(roll, choices, room)], {}, ()), keep=1)
    return plans


def fill_error(out: Path, truth: np.ndarray, hidden: np.ndarray, times: pa.ChunkedArray) -> float:
    fills, filled = pq.read_table(out / "fills"), np.full(truth.shape, np.nan)
    ticks = np.searchsorted(times.to_numpy().astype("M8[us]"), fills["time"].to_numpy())
    filled[[int(name[1:]) for name in fills["sensor"].to_pylist()], ticks] = fills["expected"].to_numpy()
    if unfilled := np.isnan(filled[hidden]).sum():
        print(f"{unfilled} of {hidden.sum()} gaps have no fill, and are left out")
    return float(np.nanmean((np.abs(filled - truth) / np.nanstd(truth, axis=1)[:, None])[hidden]))


def compare(path: Path, sensors: int | None, group_size: int) -> dict[str, float]:
    table, settings = pq.read_table(path), Settings(horizon=0, group_size=group_size)
    truth = np.array([column.to_numpy() for column in table.columns[1:][:sensors]], float)
    truth, times, half = truth[np.nanstd(truth, axis=1) > 0], table.column(0), len(table) // 2
    if pa.types.is_integer(times.type):
        times = pa.chunked_array([times.to_numpy().astype("M8[m]").astype("M8[us]")])
    random, hidden = np.random.default_rng(0), np.zeros(truth.shape, bool)
    for row, start in np.argwhere(random.random((len(truth), len(table) - half)) < 0.05 / 4.5):
        hidden[row, half + start : half + start + random.integers(1, 9)] = True
    hidden &= ~np.isnan(truth)
    with tempfile.TemporaryDirectory() as scratch:
        plans = make_plans(readings(truth[:, :half], times, settings), settings, Path(scratch))
        changes = {name: {"plan": plan} for name, plan in plans.items()}
        changes |= {"no plan": {}}
        errors = {}
        for name, change in changes.items():
            out, batches = (
                Path(scratch, name, "out"),
                readings(np.where(hidden, np.nan, truth), times, settings),
            )
            run_readings(batches, out, settings.model_copy(update=change))
            errors[name] = fill_error(out, truth, hidden, times)
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sensors", type=int, help="use only the first so many")
    parser.add_argument("--group-size", type=int, default=128)
    arguments = parser.parse_args()
    for path in sorted(arguments.folder.glob("*.parquet")):
        errors = compare(path, arguments.sensors, arguments.group_size)
        parts = [f"{name} {e:.4f} ({e / errors['exhaustive'] - 1:+.1%})" for name, e in errors.items()]
        print(f"{path.stem}: {', '.join(parts)}", flush=True)


if __name__ == "__main__":
    main()
