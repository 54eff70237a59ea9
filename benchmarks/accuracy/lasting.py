"""Lasting faults planted in real tables, and what each part of the models earns in finding them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from benchmarks.accuracy.parts import without_detectors, without_periods
from benchmarks.accuracy.tables import measured
from state.alerts.rules import Rules
from state.clock import Clock
from state.group import GroupModel, Member
from state.sensor import SensorModel

LENGTH, COPIES = 168, 12
# From a fault's true readings less the sensor's low level, in units of its spread, and from chance.
KINDS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "dim": lambda true, _: 0.35 * true,
    "dead": lambda true, _: 0.03 * true,
    "gain": lambda true, _: 2 * true,
    "offset": lambda true, rng: true + 1.5 * rng.choice([-1, 1]),
    "drift": lambda true, rng: true + np.linspace(0, 3 * rng.choice([-1, 1]), LENGTH),
    "noise": lambda true, rng: true + rng.normal(size=LENGTH),
    "astray": lambda true, rng: np.roll(np.flip(true), rng.integers(LENGTH)),
}


def report(data: Path) -> None:
    tables = [rows for name, rows in measured(data, "coevolving") if name != "ecb_fx"]
    print(
        f"Faults of {LENGTH} ticks: the share told in time; alerts in 10,000 readings of the untouched tables"
    )
    for name, ablation, with_peers in (
        ("the default", nullcontext(), True),
        ("without peers", nullcontext(), False),
        ("without periods", without_periods(), True),
        *((f"without {part}", without_detectors(part), True) for part in ("bursts", "variance", "cycles")),
        ("without scales", without_detectors("drift", "gain", "misfit"), True),
    ):
        told, rates = defaultdict(list), []
        with ablation:
            for rows in tables:
                usual = _raised(rows, with_peers)
                rates.append(1e4 * len(usual) / np.isfinite(rows).sum())
                for broken, faults in _copies(rows):
                    new = _raised(broken, with_peers) - usual
                    for kind, row, start in faults:
                        told[kind].append(any((str(row), start + delay) in new for delay in range(LENGTH)))
        shares = "  ".join(f"{kind} {np.mean(told[kind]):.2f}" for kind in KINDS)
        print(
            f"{name:18} all {np.mean([*told.values()]):.2f}  {shares}  others {np.mean(rates):.1f}",
            flush=True,
        )


def _copies(rows: np.ndarray) -> Iterator[tuple[np.ndarray, list[tuple[str, int, int]]]]:
    """Each has one fault of every kind in its last 55%, at different times and in different sensors."""
    rng, room = np.random.default_rng(0), int(0.55 * rows.shape[1]) // len(KINDS)
    for _ in range(COPIES):
        broken, faults = rows.copy(), []
        victims = rng.choice(len(rows), len(KINDS), replace=False)
        for kind, row, turn in zip(KINDS, victims, rng.permutation(len(KINDS)), strict=True):
            start = rows.shape[1] - (turn + 1) * room + rng.integers(room - LENGTH)
            past, true = rows[row, start - 1000 : start], rows[row, start : start + LENGTH]
            low, spread = np.nanquantile(past, 0.02), np.nanstd(past)
            broken[row, start : start + LENGTH] = (
                low + spread * KINDS[kind]((true - low) / spread, rng) + 0 * true
            )
            faults.append((kind, row, start))
        yield broken, faults


def _raised(rows: np.ndarray, with_peers: bool) -> set[tuple[str, int]]:
    members = [Member(str(row), Clock(), Rules()) for row in range(len(rows))]
    models = [SensorModel(member.name, member.clock, member.rules, 0) for member in members]
    tracks, own = zip(*(model.update(row) for model, row in zip(models, rows, strict=True)), strict=True)
    alerts = [alert for some in own for alert in some]
    if with_peers:
        group = GroupModel("all", Clock())
        group.enrol(members, [], {})
        alerts += group.update(tracks, alerts)[2].alerts
    return {(alert.sensor, alert.detected) for alert in alerts}
