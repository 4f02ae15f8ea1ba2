"""A step that lowers the merit function where the linearised problem gives none."""

import numpy as np

from cournot_pyomo.mcp.algebra.factors import Singular
from cournot_pyomo.mcp.algebra.matrices import assembled, entries, plus_diagonal, rescaled, with_entries
from cournot_pyomo.mcp.algebra.systems import ShiftedSystem
from cournot_pyomo.mcp.nonlinear.merit import Merit, search
from cournot_pyomo.mcp.nonlinear.problem import Move
from cournot_pyomo.mcp.nonlinear.subproblem import Subproblem

_DAMPINGS = (1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e5)


def descent_step(subproblem: Subproblem, merit: Merit) -> Move | None:
    """A Levenberg-Marquardt step. It needs neither a regular Jacobian nor any sign on its diagonal."""
    point, units = subproblem.point, merit.units
    problem = point.problem
    terms, by_x, by_value = merit.derivative(point)
    slopes = plus_diagonal(rescaled(subproblem.linear.matrix, by_value / units.condition, units.variable), by_x)
    gradient = slopes.T @ terms
    blocked = ((point.x == problem.low) & (gradient > 0)) | ((point.x == problem.high) & (gradient < 0))
    ones = np.ones(len(terms))
    slopes = rescaled(slopes, ones, 1.0 * ~(blocked | point.pinned))
    # The normal equations would be dense as soon as one row is.
    zero = with_entries(slopes, np.zeros_like(entries(slopes)))
    system = ShiftedSystem(assembled([[zero, slopes.T], [-slopes, zero]]), np.zeros(2 * len(terms)))
    current = merit(point)
    for damping in _DAMPINGS:
        try:
            solution, _ = system.solve(np.append(0 * terms, terms), np.append(damping * min(current, 1.0) * ones, ones))
        except Singular:
            continue
        step = solution[: len(terms)]
        if move := search(point, point.x + units.variable * step, merit, current, 0.2):
            return move._replace(note="descent")
    return None
