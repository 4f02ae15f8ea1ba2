"""LU factors with pivoting, dense or sparse."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.matrices import Matrix, is_dense

Solve = Callable[[Floats], Floats]


class Singular(Exception):
    """A matrix could not be factorised."""


def factorise(matrix: Matrix, *, prefer_diagonal: bool = False) -> Solve:
    """A function that solves `matrix @ x = b`. Preferring the diagonal is faster and less accurate."""
    if not matrix.shape[0]:
        return np.copy
    return _dense_factors(matrix) if is_dense(matrix) else _sparse_factors(matrix, prefer_diagonal)


def _dense_factors(matrix: Floats) -> Solve:
    factors, swaps, zero_pivot = dgetrf(matrix)
    if zero_pivot:
        raise Singular
    return lambda rhs: dgetrs(factors, swaps, rhs)[0]


def _sparse_factors(matrix: Matrix, prefer_diagonal: bool) -> Solve:
    if not np.isfinite(matrix.data).all():
        raise Singular
    ordering, threshold = ("MMD_AT_PLUS_A", 1e-6) if prefer_diagonal else ("COLAMD", 0.1)
    try:
        return splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=threshold).solve
    except RuntimeError:
        raise Singular from None
