"""LU factors with pivoting, dense or sparse."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.linalg.matrices import Matrix, is_dense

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


def _has_full_pattern(matrix: Matrix) -> bool:
    return bool(matrix.diagonal().all() or structural_rank(sparse.csr_matrix(matrix != 0)) == matrix.shape[0])


def _sparse_factors(matrix: Matrix, prefer_diagonal: bool) -> Solve:
    # SuperLU may crash the process on a pattern that is singular whatever its values.
    if not np.isfinite(matrix.data).all() or not _has_full_pattern(matrix):
        raise Singular
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-6, "options": {"SymmetricMode": True}}
    try:
        return splu(matrix.tocsc(), **(symmetric if prefer_diagonal else {})).solve
    except RuntimeError:
        raise Singular from None
