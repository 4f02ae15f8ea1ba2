"""Sparse factors by repeated elimination of diagonal blocks.

Unknowns that do not appear in each other's equations form a diagonal block, and a few array operations
eliminate them all at once. Models written with totals shrink to a small core in a few such rounds, where a
general sparse LU would spend far longer on its ordering alone.
"""

from dataclasses import dataclass

import numpy as np

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.mcp.algebra.factors import Solve, factorise
from cournot_pyomo.mcp.algebra.matrices import Matrix, in_best_form, is_dense, plus_diagonal, rescaled

_SMALLEST_PIVOT = 1e-10  # the matrix is scaled so that its large entries are near 1
_WORTHWHILE_SHARE = 0.1
_FILL_ALLOWANCE = 4
_SELECTION_PASSES = 3
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Blocks:
    """A matrix split as [[diag(diagonal), right], [below, core]], with the `pivots` first."""

    pivots: Indices
    rest: Indices
    diagonal: Floats
    right: Matrix
    below: Matrix
    core: Matrix

    @classmethod
    def split(cls, matrix: Matrix, chosen: Mask) -> "_Blocks":
        pivots, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        bottom = matrix[rest]
        right, below, core = matrix[pivots][:, rest], bottom[:, pivots], bottom[:, rest]
        if len(rest) * max(len(rest), len(pivots)) <= 4 * (right.nnz + below.nnz):
            right, below, core = right.toarray(), below.toarray(), core.toarray()
        return cls(pivots, rest, matrix.diagonal()[pivots], right, below, core)


class Elimination:
    """Factorises `matrix + diag(shift)` for one shift after another, choosing the pivots only once."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._rounds: list[Mask | None] = []
        self._first: _Blocks | None = None

    def factorise(self, shift: Floats) -> Solve:
        return self._factorise(self._matrix, shift, 0)

    def _factorise(self, matrix: Matrix, shift: Floats, depth: int) -> Solve:
        blocks = self._blocks(matrix, shift, depth)
        if blocks is None:
            return factorise(plus_diagonal(matrix, shift), prefer_diagonal=True)
        pivots, rest, below = blocks.pivots, blocks.rest, blocks.below
        inverse = 1 / (blocks.diagonal + shift[pivots])
        right = rescaled(blocks.right, inverse)
        solve_core = self._factorise(in_best_form(blocks.core - below @ right), shift[rest], depth + 1)

        def solve(rhs: Floats) -> Floats:
            x = np.empty(len(rhs))
            partial = inverse * rhs[pivots]
            x[rest] = core = solve_core(rhs[rest] - below @ partial)
            x[pivots] = partial - right @ core
            return x

        return solve

    def _blocks(self, matrix: Matrix, shift: Floats, depth: int) -> _Blocks | None:
        if is_dense(matrix):
            return None
        if depth == len(self._rounds):
            self._rounds.append(_choose_pivots(matrix, shift))
        chosen = self._rounds[depth]
        if chosen is None:
            return None
        if depth > 0:
            return _Blocks.split(matrix, chosen)
        self._first = self._first or _Blocks.split(matrix, chosen)
        return self._first


def _choose_pivots(matrix: Matrix, shift: Floats) -> Mask | None:
    """Unknowns that share no equation and cause little fill, or None if there are too few."""
    size = len(shift)
    rows, columns = np.repeat(np.arange(size), np.diff(matrix.indptr)), matrix.indices.astype(np.intp)
    apart = rows != columns
    rows, columns = rows[apart], columns[apart]
    fill = np.bincount(rows, minlength=size) * np.bincount(columns, minlength=size)
    open_ = np.abs(matrix.diagonal() + shift) >= _SMALLEST_PIVOT
    open_ &= fill <= _FILL_ALLOWANCE * max(np.median(fill), 1)
    # Scattered tie-breaks let a chain of equal unknowns give many pivots in one pass, not just its first.
    rank = fill + np.modf(np.arange(size) * _GOLDEN)[0]
    chosen = np.zeros(size, dtype=bool)
    for _ in range(_SELECTION_PASSES):
        contested = open_[rows] & open_[columns]
        rows, columns = rows[contested], columns[contested]
        winners = open_.copy()
        winners[np.where(rank[rows] > rank[columns], rows, columns)] = False
        chosen |= winners
        open_ &= ~winners
        open_[rows[winners[columns]]] = open_[columns[winners[rows]]] = False
    return chosen if chosen.sum() >= _WORTHWHILE_SHARE * size else None
