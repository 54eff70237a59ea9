"""Plant faults in real co-evolving tables, one sensor at a time, and see whom the incidents name."""

from collections import Counter
from pathlib import Path

import numpy as np

import wavecrest
from benchmarks.accuracy.tables import measured, to_table

KINDS = ("spike", "drift", "freeze", "dead")
# Faults start after this many ticks, lie this far apart, and last this long unless they are spikes.
WARM_UP, APART, LENGTH = 1500, 350, 100
# In standard deviations of the sensor: a spike's height, and where a drift ends.
SPIKE, DRIFT = 8, 4
SEEDS = range(4)


def report(data: Path) -> None:
    tally: Counter[tuple[str, str]] = Counter()
    for _, rows in measured(data, "coevolving"):
        natural = {(incident["detected"], incident["cause"]) for incident in _incidents(rows)}
        for seed in SEEDS:
            faulty, faults = _plant(rows, seed)
            incidents = _incidents(faulty)
            for kind, sensor, start in faults:
                # Whatever is new counts, even if it leaves the faulty sensor out: then a peer took the blame.
                causes = [
                    incident["cause"]
                    for incident in incidents
                    if start <= incident["detected"] < start + (2 if kind == "spike" else LENGTH)
                    and (incident["detected"], incident["cause"]) not in natural
                ]
                tally.update({(kind, "planted"): 1, (kind, "found"): sensor in causes})
                tally.update({(kind, "incidents"): len(causes), (kind, "right"): causes.count(sensor)})
    for name, kinds in (*((kind, [kind]) for kind in KINDS), ("all", KINDS)):
        counts = {what: sum(tally[kind, what] for kind in kinds) for _, what in tally}
        print(f"{name:7}", *(f"{what} {n:4}" for what, n in counts.items()), end="  ")
        print(f"first cause right in {counts['right'] / counts['incidents']:.0%}")


def _incidents(rows: np.ndarray) -> list[dict]:
    return wavecrest.mine(to_table(rows), horizon=0).incidents.to_pylist()


def _plant(rows: np.ndarray, seed: int) -> tuple[np.ndarray, list[tuple[str, str, int]]]:
    rng, faulty, faults = np.random.default_rng(seed), rows.copy(), []
    for number, earliest in enumerate(range(WARM_UP, rows.shape[1] - APART, APART)):
        kind, start = KINDS[(number + seed) % len(KINDS)], earliest + int(rng.integers(LENGTH))
        row = rng.choice(np.flatnonzero(np.isfinite(rows[:, start])))
        part, size = faulty[row, start : start + LENGTH], rng.choice([-1, 1]) * np.nanstd(rows[row])
        if kind == "spike":
            part[0] += SPIKE * size
        elif kind == "drift":
            part += np.linspace(0, DRIFT * size, LENGTH)
        else:
            part[:] = part[0] if kind == "freeze" else np.nan
        faults.append((kind, f"s{row}", start))
    return faulty, faults
