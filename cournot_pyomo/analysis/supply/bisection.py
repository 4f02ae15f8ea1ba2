"""Bisection that needs no scale: it halves the count of floating-point numbers between its ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats, Mask

_SIGN_OFF = np.iinfo(np.int64).max


def bracket(is_past: Callable[[Floats], Mask], low: Any, high: Any) -> tuple[Floats, Floats]:
    """Neighbouring numbers in [low, high] between which `is_past` turns true. The ends are taken on trust."""
    below, above = (_ranks(np.array(end, dtype=float).view(np.int64)) for end in np.broadcast_arrays(low, high))
    while (open_ := below + 1 < above).any():
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        past = is_past(_ranks(middle).view(np.float64))
        below, above = np.where(open_ & ~past, middle, below), np.where(open_ & past, middle, above)
    return _ranks(below).view(np.float64), _ranks(above).view(np.float64)


def _ranks(bits: Any) -> Any:
    """Bit patterns as integers in the order of their floats. It is its own inverse."""
    return np.where(bits < 0, bits ^ _SIGN_OFF, bits)
