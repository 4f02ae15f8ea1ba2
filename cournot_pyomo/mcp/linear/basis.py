"""The basis matrix of Lemke's method, kept as LU factors and a short list of updates."""

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices, sum_by
from cournot_pyomo.mcp.algebra.factors import factorise
from cournot_pyomo.mcp.algebra.matrices import Matrix, is_dense

_MOST_UPDATES = 30
_RISKY_PIVOT = 1e-6


class Basis:
    """A square selection of the columns of [M, −I, covering]; `members[row]` says which."""

    def __init__(self, matrix: Matrix, covering: Floats, members: Indices) -> None:
        size = len(covering)
        if is_dense(matrix):
            self._columns: Matrix = np.column_stack([matrix, -np.eye(size), covering])
        else:
            parts = [matrix, -sparse.eye_array(size), sparse.csr_array(covering[:, None])]
            self._columns = sparse.hstack(parts, format="csc")
        self.members = members
        self._refactorise()

    @property
    def is_fresh(self) -> bool:
        return not self._updates

    def combine(self, weights: Floats) -> Floats:
        return self._columns @ weights

    def column(self, index: int) -> Floats:
        if is_dense(self._columns):
            return self._columns[:, index]
        stored = slice(*self._columns.indptr[index : index + 2])
        return sum_by(self._columns.data[stored], self._columns.indices[stored], len(self.members))

    def solve(self, rhs: Floats) -> Floats:
        x = self._solve(rhs)
        for row, update in self._updates:
            x -= x[row] * update
        return x

    def replace(self, row: int, entering: int, solved_column: Floats) -> None:
        """Swap a member for `entering`, whose column has been solved for with the present basis."""
        self.members[row] = entering
        pivot = solved_column[row]
        if len(self._updates) >= _MOST_UPDATES or abs(pivot) < _RISKY_PIVOT * np.abs(solved_column).max():
            self._refactorise()
        else:
            update = solved_column / pivot
            update[row] -= 1 / pivot
            self._updates.append((row, update))

    def _refactorise(self) -> None:
        self._solve = factorise(self._columns[:, self.members])
        self._updates: list[tuple[int, Floats]] = []
