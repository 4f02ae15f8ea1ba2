"""The linear problem that stands in for F near a point."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.matrices import Matrix, entries, with_entries
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linear.certificate import proved_infeasible
from cournot_pyomo.mcp.linear.engine import endings
from cournot_pyomo.mcp.linear.problem import LinearProblem
from cournot_pyomo.mcp.linear.reduction import Reduction
from cournot_pyomo.mcp.nonlinear.problem import Point
from cournot_pyomo.mcp.results import Status

_NUDGE = 1e-6


class Subproblem:
    """F linearised at a point, with finite slopes."""

    def __init__(self, point: Point) -> None:
        self.point = point
        problem, x, pinned = point.problem, point.x, point.pinned
        matrix = _finite_jacobian(point)
        offset = np.where(pinned, 0.0, point.value) - matrix @ x
        lower, upper = np.where(pinned, x, problem.lower), np.where(pinned, x, problem.upper)
        self.linear = LinearProblem(matrix, offset, lower, upper)
        self.reduction = Reduction(self.linear, x)
        self.units = self.reduction.given_units

    def solve(self, budget: Budget, damping: float = 0.0) -> Floats | None:
        """The solution, or None if none was found. `damping` holds the bounded variables near the point."""
        problem, start = self.reduction.problem, self.reduction.start
        if damping:
            problem = problem.proximal(damping * ~problem.free, start)
        for status, x in endings(problem, start, budget.inner(), min(50 + 5 * len(problem), 3000)):
            if status is Status.SOLVED:
                return self.reduction.restored(x)
        return None

    def proximal_weights(self, damping: float) -> Floats:
        """The proximal term of `solve`, in the caller's units."""
        return damping * ~self.linear.free * self.units.condition / self.units.variable

    def is_infeasible(self, budget: Budget) -> bool:
        return proved_infeasible(self.reduction.problem, budget)


def _finite_jacobian(point: Point) -> Matrix:
    """The Jacobian or, where a slope is infinite at a bound, the one just inside the bounds."""
    matrix = point.linearisation.jacobian
    if np.isfinite(entries(matrix)).all():
        return matrix
    problem, x = point.problem, point.x
    broken = with_entries(matrix, (~np.isfinite(entries(matrix))).astype(float))
    suspects = broken.T @ (~point.pinned).astype(float) > 0
    if suspects.any():
        size = point.linearisation.variable_size
        reach = _NUDGE * np.minimum(np.where(np.isfinite(size), size, 1.0), problem.high - problem.low)
        nearby = problem.at(x + suspects * np.where(x == problem.high, -reach, reach))
        matrix = nearby.linearisation.jacobian if nearby.is_defined else matrix
    return with_entries(matrix, np.where(np.isfinite(entries(matrix)), entries(matrix), 0.0))
