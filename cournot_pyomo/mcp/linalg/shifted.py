"""Linear systems that differ only on the diagonal."""

from contextlib import suppress

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.linalg.elimination import Elimination
from cournot_pyomo.mcp.linalg.factors import Singular, Solve, factorise
from cournot_pyomo.mcp.linalg.matrices import Matrix, is_dense, plus_diagonal

_TRUSTED_ERROR = 1e-3
_ROUNDING = 1e-13
_BOOSTS = (1.0, 1e2, 1e3)


class ShiftedSystem:
    """Solves with `matrix + diag(shift + regularisation)`, for one shift after another.

    Elimination does not pivot, so its answer is checked. If that is poor the regularisation is raised, and in
    the end a general LU takes over.
    """

    def __init__(self, matrix: Matrix, regularisation: Floats) -> None:
        self._matrix, self._regularisation = matrix, regularisation
        self._elimination = None if is_dense(matrix) else Elimination(matrix)
        self._boosts = list(_BOOSTS)

    def solve(self, rhs: Floats, shift: Floats | float = 0.0) -> tuple[Floats, Solve]:
        """The solution, and a function that solves for further right-hand sides."""
        while self._elimination and self._boosts:
            diagonal = shift + self._boosts[0] * self._regularisation
            with suppress(Singular):
                solve = self._elimination.factorise(diagonal)
                x = solve(rhs)
                if self._is_accurate(x, rhs, diagonal):
                    return x, solve
            del self._boosts[0]
        solve = factorise(plus_diagonal(self._matrix, shift + self._regularisation))
        return solve(rhs), solve

    def _is_accurate(self, x: Floats, rhs: Floats, diagonal: Floats) -> bool:
        row_size = 1 + diagonal
        error = np.abs((self._matrix @ x + diagonal * x - rhs) / row_size).max()
        return bool(error <= _TRUSTED_ERROR * np.abs(rhs / row_size).max() + _ROUNDING * np.abs(x).max())
