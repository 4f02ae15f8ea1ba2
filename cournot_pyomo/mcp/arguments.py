"""Checking what callers pass in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.linalg.matrices import Matrix, in_best_form


def finite_vector(name: str, values: ArrayLike, size: int | None = None) -> Floats:
    """A fresh vector of finite numbers. Where the size is known, one number stands for all."""
    vector = _vector(name, values, size)
    if np.isinf(vector).any():
        raise ValueError(f"{name}[{np.isinf(vector).argmax()}] is infinite.")
    return vector


def box(lower: ArrayLike, upper: ArrayLike, size: int, prefix: str = "") -> tuple[Floats, Floats]:
    low, high = _vector(f"{prefix}lower", lower, size), _vector(f"{prefix}upper", upper, size)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        k = empty.argmax()
        raise ValueError(f"{prefix}lower[{k}] = {low[k]} and {prefix}upper[{k}] = {high[k]} leave no value.")
    return low, high


def square_matrix(name: str, values: Any, size: int) -> Matrix:
    matrix = values if sparse.issparse(values) else _numbers(name, values)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {matrix.shape}.")
    return in_best_form(matrix)


def check_tolerance(tolerance: float) -> None:
    if not 0 < tolerance < np.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance}.")


def _vector(name: str, values: ArrayLike, size: int | None) -> Floats:
    vector = _numbers(name, values)
    if vector.ndim == 0 and size is not None:
        vector = np.full(size, vector)
    if vector.ndim != 1 or size not in (None, len(vector)):
        wanted = "a vector" if size is None else f"one number or a vector of length {size}"
        raise ValueError(f"{name} must be {wanted}, but has shape {vector.shape}.")
    if np.isnan(vector).any():
        raise ValueError(f"{name}[{np.isnan(vector).argmax()}] is not a number.")
    return vector.copy()


def _numbers(name: str, values: Any) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers.") from None
