"""Operations that work alike on dense arrays and CSR matrices."""

from copy import copy
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices

Matrix: TypeAlias = Any  # a two-dimensional ndarray, or a scipy.sparse.csr_array

# Below this size, or above this share of nonzeros, sparse bookkeeping costs more than it saves.
SMALL = 120
_CROWDED = 0.2
_GOLDEN_RATIO = (5**0.5 + 1) / 2


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def is_best_dense(matrix: Matrix) -> bool:
    """Whether a sparse matrix is small or crowded."""
    return bool(matrix.shape[0] <= SMALL or matrix.nnz > _CROWDED * matrix.shape[0] ** 2)


def in_best_form(matrix: Any) -> Matrix:
    """The matrix as a dense array if it is small or crowded, and otherwise as CSR."""
    size = matrix.shape[0]
    if is_dense(matrix):
        return matrix if size <= SMALL else _compressed_unless_crowded(matrix)
    if is_best_dense(matrix):
        return matrix.toarray().astype(float, copy=False)
    compressed = sparse.csr_array(matrix, dtype=float)
    if not compressed.has_canonical_format:
        compressed = compressed.copy()
        compressed.sum_duplicates()
    return compressed


def entries(matrix: Matrix) -> Floats:
    """The stored numbers, as a view."""
    return matrix if is_dense(matrix) else matrix.data


def with_entries(matrix: Matrix, values: Floats) -> Matrix:
    """A matrix of the same pattern with other numbers."""
    if is_dense(matrix):
        return values
    other = copy(matrix)  # the constructor would check the whole pattern again
    other.data = values
    return other


def rescaled(matrix: Matrix, rows: Floats, columns: Floats | None = None) -> Matrix:
    """diag(rows) · matrix · diag(columns)."""
    dense = is_dense(matrix)
    values = np.repeat(rows[:, None], matrix.shape[1], 1) if dense else np.repeat(rows, np.diff(matrix.indptr))
    values *= entries(matrix)
    if columns is not None:
        values *= columns if dense else columns[matrix.indices]
    return with_entries(matrix, values)


def plus_diagonal(matrix: Matrix, diagonal: Floats) -> Matrix:
    size = len(diagonal)
    if is_dense(matrix):
        total = matrix.copy()
        total.flat[:: size + 1] += diagonal
        return total
    places = np.arange(size + 1, dtype=matrix.indices.dtype)
    return matrix + sparse.csr_array((diagonal, places[:-1], places), shape=matrix.shape)


def principal(matrix: Matrix, kept: Indices) -> Matrix:
    """The submatrix with the rows and columns `kept`, which are in increasing order."""
    if len(kept) == matrix.shape[0]:
        return matrix
    return matrix.take(kept, 0).take(kept, 1) if is_dense(matrix) else in_best_form(matrix[kept][:, kept])


def assembled(blocks: list[list[Matrix]]) -> Matrix:
    if all(is_dense(block) for row in blocks for block in row):
        return np.block(blocks)
    return sparse.block_array([[sparse.csr_array(block) for block in row] for row in blocks], format="csr")


def scattered_fractions(size: int) -> Floats:
    """Numbers between 0 and 1 that differ widely between neighbours, and are the same every time."""
    multiples = np.arange(size) * _GOLDEN_RATIO
    return multiples - np.floor(multiples)


def _compressed_unless_crowded(matrix: Floats) -> Matrix:
    size = len(matrix)
    places = np.flatnonzero(matrix != 0)
    if len(places) > _CROWDED * size * size:
        return matrix
    starts = np.searchsorted(places, size * np.arange(size + 1))
    return sparse.csr_array((matrix.take(places), places % size, starts), shape=matrix.shape)
