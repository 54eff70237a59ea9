"""Sensors with the same cycles correct each other's profiles, since each one's own is noisy."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from state.forecast.experts import DAILY, WEEKLY, Experts
from state.jit import kernel, unsigned

LEAST_PEERS = 3
# The corrections are fitted on so many long periods. More is steadier and staler.
CYCLES_FITTED = 4
# Ridge penalties, in units of a sensor's noise: for rebuilding its profile from the others', and for
# explaining its errors by them all.
REBUILDING, EXPLAINING = 0.3, 1.0


def share(panels: Iterable[tuple[int, Experts]]) -> None:
    """Give two more experts to each panel that has peers. Each comes with the tick where its table ends."""
    alike = defaultdict(list)
    for end, panel in panels:
        if panel.pair[0]:
            alike[end, panel.pair].append(panel)
    for peers in alike.values():
        # One that is new, or has long been silent, would leave too little that all have in common.
        widths, aheads = np.array([(p.series.shape[1], p.series.shape[1] - len(p.values)) for p in peers]).T
        usable = (widths >= 0.75 * np.median(widths)) & (aheads - aheads.min() <= (widths - aheads) / 16)
        if usable.sum() >= LEAST_PEERS:
            chosen = [panel for panel, is_usable in zip(peers, usable, strict=True) if is_usable]
            _share(chosen, int(widths[usable].min()), int(aheads[usable].max()))


def _share(peers: list[Experts], width: int, ahead: int) -> None:
    """On the last `width` columns, of which all peers have readings for all but `ahead`."""
    (short, long), known = peers[0].pair, width - ahead
    if (fitted := min(int(CYCLES_FITTED * long), 3 * known // 4)) < 2 * len(peers):
        return
    curves, errors = np.empty((len(peers), width), np.float32), np.empty((len(peers), fitted), np.float32)
    noises = [
        _standardise(panel.series, panel.values, known, short, curve, error)
        for panel, curve, error in zip(peers, curves, errors, strict=True)
    ]
    window, identity = curves[:, known - fitted : known].astype(np.float64), np.eye(len(peers))
    products = window @ window.T / fitted
    precision = np.linalg.inv(products + REBUILDING * identity)
    rebuilding = -precision / np.diag(precision)[:, None]
    explaining = np.linalg.solve(products + EXPLAINING * identity, window @ errors.T / fitted).T
    weights = np.stack([rebuilding, explaining], axis=1) * np.array(noises)[:, None, None]
    corrections = weights.reshape(-1, len(peers)).astype(np.float32) @ curves
    for panel, own in zip(peers, corrections.reshape(len(peers), 2, width), strict=True):
        panel.add_shared(own)


@kernel
def _standardise(
    series: np.ndarray, values: np.ndarray, known: int, period: float, curve: np.ndarray, errors: np.ndarray
) -> float:
    """Write the end of a sensor's profile, and its errors up to the place `known`, in units of its noise.

    The profile is centred, and the errors are taken about their recent level. Returns the noise.
    """
    skipped, start = series.shape[1] - len(curve), known - len(errors)
    for t in range(len(curve)):
        curve[t] = series[DAILY, unsigned(skipped + t)] + series[WEEKLY, unsigned(skipped + t)]
    level, mean, power, rate = np.nan, 0.0, 0.0, min(2 / period, 0.5)
    for t in range(len(errors)):
        error, errors[t] = values[unsigned(skipped + start + t)] - curve[unsigned(start + t)], 0
        mean += curve[unsigned(start + t)]
        if not np.isnan(error):
            level = error if np.isnan(level) else level + rate * (error - level)
            errors[t] = error - level
            power += (error - level) ** 2
    noise = np.sqrt(power / len(errors)) + 1e-4
    centre, scale = np.float32(mean / len(errors)), np.float32(1 / noise)
    for t in range(len(curve)):
        curve[t] = (curve[t] - centre) * scale
    for t in range(len(errors)):
        errors[t] *= scale
    return noise
