"""Units after numbers. Dashboards rescale them from row to row, so 900 ms is followed by 1.2 s."""

import numpy as np

from transforms.formats.meaning.numbers import Numbers

_PREFIXES = {
    **{"": 1.0, "n": 1e-9, "\N{GREEK SMALL LETTER MU}": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2},
    **{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15},
    **{"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40, "Pi": 2.0**50},
}
_SECONDS = {"min": 60.0, "hour": 3_600.0, "h": 3_600.0, "day": 86_400.0, "week": 604_800.0}
_SECONDS |= {f"{name}s": seconds for name, seconds in _SECONDS.items()}
_COUNTS = {"K": 1e3, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}


def unify_units(
    numbers: Numbers, sensors: list[str], codes: np.ndarray, units: dict[str, str], kelvin: bool
) -> None:
    """Bring each value to the first unit that its sensor showed, kept in `units`, or mark it bad."""
    if numbers.unit_codes is None or numbers.bad is None:
        return
    rows = np.flatnonzero(~np.isnan(numbers.values))
    pairs = codes[rows].astype(np.int64) * len(numbers.units) + numbers.unit_codes[rows]
    pairs, firsts, positions = np.unique(pairs, return_index=True, return_inverse=True)
    factors = np.ones(len(pairs))
    for pair in np.argsort(firsts):
        code, unit_code = divmod(int(pairs[pair]), len(numbers.units))
        unit = numbers.units[unit_code]
        if unit in _COUNTS and not (kelvin and unit == "K"):
            factors[pair] = _COUNTS[unit]
        elif unit:
            factors[pair] = factor(unit, units.setdefault(sensors[code], unit))
    with np.errstate(over="ignore"):
        numbers.values[rows] *= factors[positions]
    numbers.bad[rows] = np.isnan(factors)[positions]


def means_kelvin(sample: Numbers) -> bool:
    """K is a thousand among bare numbers, and kelvin where numbers always have a unit."""
    if sample.unit_codes is None:
        return False
    used = {sample.units[code] for code in np.unique(sample.unit_codes[np.abs(sample.values) > 0])}
    return not used & {"", "Mil", "Bil", "Tri"}


def factor(unit: str, wanted: str) -> float:
    """How many of `wanted` make one `unit`; NaN if they measure different things."""
    if unit == wanted:
        return 1.0
    scales, wanted_scales = _scales(unit), _scales(wanted)
    base = max(scales.keys() & wanted_scales.keys(), key=len, default=None)
    if base is None:
        return 1.0 if unit.lower() == wanted.lower() else np.nan
    return scales[base] / wanted_scales[base]


def _scales(unit: str) -> dict[str, float]:
    """The unit's size in each base unit that it could be a multiple of."""
    if unit in _SECONDS:
        return {"s": _SECONDS[unit]}
    return {
        unit[len(prefix) :]: scale
        for prefix, scale in _PREFIXES.items()
        if unit.startswith(prefix)
        and unit != prefix
        and not (prefix and unit[len(prefix) :].startswith("iB"))
    }
