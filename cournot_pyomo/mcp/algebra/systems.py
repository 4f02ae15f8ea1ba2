"""Linear systems that differ only on the diagonal."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.elimination import Elimination
from cournot_pyomo.mcp.algebra.factors import Singular, Solve, factorise
from cournot_pyomo.mcp.algebra.matrices import Matrix, is_dense, plus_diagonal

_TRUSTED_ERROR = 1e-3


class ShiftedSystem:
    """Factorises `matrix + diag(shift)`: by elimination while that proves accurate, then with pivoting."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._elimination = None if is_dense(matrix) else Elimination(matrix)

    def factorise(self, shift: Floats) -> Solve:
        if self._elimination:
            try:
                return self._checked(self._elimination.factorise(shift), shift)
            except Singular:
                self._elimination = None
        return factorise(plus_diagonal(self._matrix, shift))

    def _checked(self, solve: Solve, shift: Floats) -> Solve:
        # A right-hand side in the matrix's range shows up bad pivots, and forgives mere singularity.
        probe = 1 / (1 + np.abs(shift))
        rhs = self._matrix @ probe + shift * probe
        x = solve(rhs)
        error = np.abs(self._matrix @ x + shift * x - rhs).max()
        if not error <= _TRUSTED_ERROR * np.abs(rhs).max():
            raise Singular
        return solve
