"""Sensors into bounded groups, by how alike the signs of their changes are."""

import numpy as np

# Up to this many sensors, every pair is compared. More finds better groups, at a quadratic cost.
EXACT_LIMIT = 4096
NEIGHBOURS = 6  # of each sensor, that it may be linked to


def cluster(signs: np.ndarray, size: int) -> list[list[int]]:
    """Split the rows of `signs`, each -1, 0 or 1, into groups of at most `size`."""
    # Sums of small whole numbers are exact in float32, so every machine finds the same groups.
    series = signs.astype(np.float32)
    return [
        sorted(part[linked].tolist())
        for part in _halves(series, np.arange(len(series)))
        for linked in _pack(_link(series[part], size), size)
    ]


def _halves(series: np.ndarray, part: np.ndarray) -> list[np.ndarray]:
    """Halve along the direction of most spread until the parts are small enough."""
    if len(part) <= EXACT_LIMIT:
        return [part]
    rows = series[part]
    direction = np.linalg.eigh((rows.T @ rows).astype(float))[1][:, -1]
    # A series and its mirror image predict each other, so the sign is left out.
    order = part[np.argsort(np.abs(rows @ np.round(1000 * direction).astype(np.float32)), kind="stable")]
    return _halves(series, order[: len(part) // 2]) + _halves(series, order[len(part) // 2 :])


def _link(series: np.ndarray, size: int) -> list[list[int]]:
    """Join the most alike pairs first, as long as the result is within `size`."""
    count, norms = len(series), np.sqrt(np.maximum(np.abs(series).sum(axis=1), 1))
    likeness = series @ series.T
    np.abs(likeness, out=likeness)
    likeness /= norms
    np.fill_diagonal(likeness, 0)
    rows, nearest, alike = np.arange(count), [], []
    for _ in range(NEIGHBOURS):
        nearest.append(best := likeness.argmax(axis=1))
        alike.append(likeness[rows, best] / norms)
        likeness[rows, best] = 0
    firsts, seconds, scores = np.tile(rows, NEIGHBOURS), np.concatenate(nearest), np.concatenate(alike)
    order = np.lexsort((seconds, firsts, -scores))[: np.count_nonzero(scores)]
    sets = [[row] for row in range(count)]
    for first, second in zip(firsts[order].tolist(), seconds[order].tolist(), strict=True):
        larger, smaller = sets[first], sets[second]
        if larger is not smaller and len(larger) + len(smaller) <= size:
            if len(larger) < len(smaller):
                larger, smaller = smaller, larger
            larger += smaller
            for row in smaller:
                sets[row] = larger
    return list({members[0]: members for members in sets}.values())


def _pack(sets: list[list[int]], size: int) -> list[list[int]]:
    """Put small sets together, largest first."""
    groups: list[list[int]] = []
    for members in sorted(sets, key=len, reverse=True):
        if (group := next((g for g in groups if len(g) + len(members) <= size), None)) is None:
            groups.append(group := [])
        group += members
    return groups
