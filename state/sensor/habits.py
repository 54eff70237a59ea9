"""What raw readings show before any model: their resolution, repeats and gaps, and whether they only rise."""

import numpy as np

from state.jit import inlined_part, part

# Readings beyond this are modelled as if they were this large, so that no square overflows.
LARGEST = 1e30
# A meter has risen this often, and fallen only by resets.
_METER_RISES = 48
# A fall to less than this share of the last reading is a reset.
_RESET = 0.2
# The smallest change seen is trusted as the resolution after this many changes.
_FEW_CHANGES = 8
# Steps that differ by less than this share of the reading differ by rounding alone.
_ROUNDING = 1e-12


@part
def signal_of(habits: np.void, value: float) -> float:
    """The quantity to model; NaN where a meter's rate is unknown."""
    if not habits["meter"]:
        return value - habits["origin"]
    return np.nan if habits["gap"] or _is_reset(habits, value) else value - habits["last"]


@part
def _is_reset(habits: np.void, value: float) -> bool:
    return 0 <= value < _RESET * habits["last"]


@part
def least_noise(habits: np.void, value: float) -> float:
    """The smallest error that means anything: half the resolution, or a guess while little has changed."""
    if habits["changes"] >= _FEW_CHANGES:
        return 0.5 * resolution_of(habits)
    whole = not habits["fractional"] and value == np.floor(value)
    guess = 0.5 if whole else 0.01 * max(abs(habits["origin"]), abs(value), 1e-30)
    return min(guess, 0.5 * habits["resolution"]) if habits["changes"] else guess


@inlined_part
def note_reading(habits: np.void, value: float, learns: bool) -> None:
    change = value - habits["last"]
    habits["repeats"] = habits["repeats"] + 1 if change == 0 else 0
    if change != 0 and learns:
        habits["resolution"] = min(habits["resolution"], abs(change)) if habits["changes"] else abs(change)
        habits["changes"] += 1
        habits["rises"] += change > 0
        habits["falls"] += (change < 0) & (not _is_reset(habits, value))
    # A meter is judged by its steps, which can be far finer than the smallest of them.
    finer = abs(change - habits["last_step"])
    if learns and finer > _ROUNDING * abs(value) and not 0 < habits["step_resolution"] <= finer:
        habits["step_resolution"] = finer
    habits["last_step"] = change
    habits["fractional"] |= learns and value != np.floor(value)
    habits["negative"] |= learns and value < 0
    habits["last"], habits["gap"] = value, 0
    habits["readings"] += 1


@part
def resolution_of(habits: np.void) -> float:
    """Of the signal."""
    is_rate = habits["meter"] and habits["step_resolution"] > 0
    return habits["step_resolution"] if is_rate else habits["resolution"]


@part
def looks_like_meter(habits: np.void) -> bool:
    """A gauge that flips between two values falls as often as it rises, even if each fall is to zero."""
    drops = habits["changes"] - habits["rises"]
    allowed_falls = 2 + habits["rises"] // 500 if habits["meter"] else 0
    return habits["rises"] >= max(_METER_RISES, 8 * drops) and habits["falls"] <= allowed_falls
