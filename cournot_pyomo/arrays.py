"""Array types and the few operations on them that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def sum_by(values: Any, group: Indices, count: int) -> Floats:
    """Add up the last axis of `values` into `count` totals; `group` says which total each entry joins."""
    values = np.asarray(values, dtype=float)
    leading = values.shape[:-1]
    rows = int(np.prod(leading))
    slots = group if rows == 1 else (np.arange(rows)[:, None] * count + group).ravel()
    return np.bincount(slots, values.ravel(), rows * count).astype(float, copy=False).reshape(*leading, count)


def members(group: Indices, count: int) -> list[list[int]]:
    """For each of `count` groups, the positions that belong to it."""
    found: list[list[int]] = [[] for _ in range(count)]
    for position, owner in enumerate(group.tolist()):
        found[owner].append(position)
    return found
