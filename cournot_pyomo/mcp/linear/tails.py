"""Values far below the rounding of the largest ones.

A solution may die away across a grid, as an option's value does far out of the money. Pivoting takes such values
for noise, but the residual judges each condition by its own terms.
"""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linalg.factors import Singular
from cournot_pyomo.mcp.linalg.scaling import even_units
from cournot_pyomo.mcp.linear.lcp import LinearProblem
from cournot_pyomo.mcp.linear.pivoting import solve_inside

_NOISE = 1e-9
_STEPS = 12


def noise_level(x: Floats) -> float:
    return _NOISE * float(np.abs(x).max(initial=0.0))


def without_noise(x: Floats) -> Floats:
    return np.where(np.abs(x) <= noise_level(x), 0.0, x)


def with_exact_tails(given: LinearProblem, start: Floats, budget: Budget) -> Floats:
    """Block pivoting that frees every variable in doubt and trusts every sign. Clear `start` of noise first."""
    units = even_units(given.matrix, given.offset, start, given.upper - given.lower)
    problem, x = given.scaled(units), start / units.variable
    movable = problem.lower < problem.upper
    inside = problem.inside(x) | (movable & (problem.natural_map(x, problem.value(x)) != 0))
    inside |= movable & (np.abs(problem.value(x)) <= _NOISE)
    for _ in range(_STEPS):
        budget.spend()
        try:
            x = problem.clip(solve_inside(problem, x, inside))
        except Singular:
            break
        guess, inside = inside, problem.inside(x) | (problem.natural_map(x, problem.value(x)) != 0)
        if (guess == inside).all():
            break
    return x * units.variable
