"""False alerts on made-up streams that are free of faults."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from state.alerts.rules import Rules
from state.clock import Clock
from state.sensor import SensorModel

STREAMS, TICKS, YOUTH = 20, 20_000, 3000
_DAY = np.sin(2 * np.pi * np.arange(TICKS) / 288)


def _red(rng: np.random.Generator, memory: float) -> np.ndarray:
    return lfilter([1], [1, -memory], rng.normal(size=TICKS))


def _switch(rng: np.random.Generator, on: int, off: int) -> np.ndarray:
    """1 and 0 in turn, for spells of random length."""
    lengths = 1 + rng.exponential([off, on], (3 * TICKS // (on + off), 2)).astype(int).ravel()
    return np.resize(np.repeat(np.arange(len(lengths)) % 2, lengths), TICKS)


KINDS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "white noise": lambda rng: _red(rng, 0),
    "heavy tails": lambda rng: rng.standard_t(4, TICKS),
    "a square wave": lambda rng: 10 * np.sign(_DAY) + _red(rng, 0),
    "a cycle on a walk": lambda rng: 10 * _DAY + 0.5 * _red(rng, 1) + _red(rng, 0),
    "red noise": lambda rng: _red(rng, 0.95),
    "skewed red noise": lambda rng: np.exp(0.3 * _red(rng, 0.95)),
    "solar power": lambda rng: np.maximum(_DAY, 0) * np.clip(0.7 + 0.02 * _red(rng, 0.99), 0, 1),
    "random spikes": lambda rng: (
        (rng.random(TICKS) < 0.01) * rng.exponential(10, TICKS) + 0.1 * rng.random(TICKS)
    ),
    "on and off": lambda rng: 10 * _switch(rng, 50, 200) + 0.1 * _red(rng, 0),
    "on, or exactly 0": lambda rng: _switch(rng, 30, 300) * rng.uniform(8, 10, TICKS),
}


def report() -> None:
    print(f"Alerts in 10,000 fault-free readings: in the first {YOUTH:,} ticks, and after")
    for name, make in KINDS.items():
        rng = np.random.default_rng(0)
        runs = (SensorModel("s", Clock(), Rules(), 0).update(make(rng))[1] for _ in range(STREAMS))
        ticks = np.array([alert.detected for alerts in runs for alert in alerts])
        young, old = (ticks < YOUTH).sum() / YOUTH, (ticks >= YOUTH).sum() / (TICKS - YOUTH)
        print(f"{name:18} {1e4 * young / STREAMS:5.1f} {1e4 * old / STREAMS:5.1f}")
