"""From a problem as it was given to the one that the methods solve, and back."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.linalg.matrices import assembled
from cournot_pyomo.mcp.linalg.scaling import Units, natural_units
from cournot_pyomo.mcp.linalg.totals import SharedSums, shared_sums
from cournot_pyomo.mcp.linear.lcp import LinearProblem

_ROUNDING = 1e-15


class Reduction:
    """The problem in natural units, without its fixed variables, and with a total for each shared sum."""

    def __init__(self, given: LinearProblem, start: Floats, sizing: Callable[..., Units] = natural_units) -> None:
        self._size = len(given)
        if found := shared_sums(given.matrix):
            given, start = _with_totals(given, found), np.append(start, found.sums @ start)
        self._start, self._kept = start, np.flatnonzero(given.lower < given.upper)
        units = sizing(given.matrix, given.offset, start, given.upper - given.lower)
        self.given_units = Units(units.condition[: self._size], units.variable[: self._size])
        self._units = Units(units.condition[self._kept], units.variable[self._kept])
        self.problem = given.restricted(self._kept, start).scaled(self._units)
        self.start = start[self._kept] / self._units.variable

    def covering(self, given: Floats | float) -> Floats:
        """A covering vector for the given problem, as one for the reduced problem."""
        scaled = np.zeros(len(self._start))
        scaled[: self._size] = given / self.given_units.condition
        return np.where(scaled > 0, scaled / scaled.max(), 1.0)[self._kept]

    def diagonal(self, given: Floats) -> Floats:
        """A diagonal to add to the given matrix, as one to add to the reduced matrix."""
        padded = np.append(given, np.zeros(len(self._start) - self._size))
        return padded[self._kept] * self._units.variable / self._units.condition

    def restored(self, x: Floats) -> Floats:
        whole = self._start.copy()
        whole[self._kept] = self.problem.clip(np.where(np.abs(x) < _ROUNDING, 0.0, x)) * self._units.variable
        return whole[: self._size]


def _with_totals(problem: LinearProblem, found: SharedSums) -> LinearProblem:
    count = found.sums.shape[0]
    matrix = assembled([[found.remainder, found.weights], [-found.sums, sparse.eye_array(count)]])
    offset, unbounded = np.append(problem.offset, np.zeros(count)), np.full(count, np.inf)
    return LinearProblem(matrix, offset, np.append(problem.lower, -unbounded), np.append(problem.upper, unbounded))
