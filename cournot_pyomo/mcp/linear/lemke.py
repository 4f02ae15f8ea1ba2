"""Lemke's method from a given point, from a ray, and from varied starts."""

from collections.abc import Iterator

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linalg.factors import Singular
from cournot_pyomo.mcp.linalg.matrices import SMALL, assembled, principal
from cournot_pyomo.mcp.linear.alignment import aligned
from cournot_pyomo.mcp.linear.lcp import Ending, LinearProblem
from cournot_pyomo.mcp.linear.path import LemkePath
from cournot_pyomo.mcp.linear.pivoting import block_pivoting, solve_inside
from cournot_pyomo.mcp.solution import Status

_LEAST_FORCE = 1e-3


def from_point(problem: LinearProblem, x: Floats, budget: Budget, most_pivots: int) -> Ending:
    """Follow the path that begins at x, in the basis that x suggests. It is short if x is nearly right."""
    inside = problem.inside(x)
    value, side = problem.value(x), _side(problem, x)
    wanted = np.where(inside, 0.0, side * np.maximum(side * value, _LEAST_FORCE))
    try:
        path = LemkePath(problem, x, inside, wanted - value, 1.0)
    except Singular:
        return Status.BREAKDOWN, x
    return _finish(problem, path.follow(budget, most_pivots), path.x, budget)


def from_ray(problem: LinearProblem, near: Floats, covering: Floats, budget: Budget, most_pivots: int) -> Ending:
    """Follow the classical path, which begins with each variable at its bound closest to `near`."""
    free = problem.free
    nearest = np.where(near - problem.lower <= problem.upper - near, problem.lower, problem.upper)
    x = np.where(free, near, nearest)
    try:
        x = solve_inside(problem, x, free)
        signed = np.where(free, 0.0, _side(problem, x) * covering)
        height = 1 + 2 * (-problem.value(x)[~free] / signed[~free]).max(initial=0.0)
        path = LemkePath(problem, x, free, signed, height)
    except Singular:
        return _with_free_variables_split(problem, near, covering, budget, most_pivots)
    return _finish(problem, path.follow(budget, most_pivots), path.x, budget)


def varied_starts(problem: LinearProblem, budget: Budget, most_pivots: int) -> Iterator[Ending]:
    """Paths from other rays and other bases, for matrices on which the usual path may fail."""
    random = np.random.default_rng(0)
    origin = problem.clip(np.zeros(len(problem)))
    yield from_ray(problem, origin, np.ones(len(problem)), budget, most_pivots)
    for attempt in range(150 if len(problem) <= SMALL else 6):
        spread = np.exp(random.normal(0.0, 1.5, len(problem)))
        if attempt % 3 == 1:
            yield from_ray(problem, origin, spread, budget, most_pivots)
        else:
            moved = random.random(len(problem)) < random.uniform(0.2, 1.0)
            away = np.where(origin == problem.upper, -1.0, 1.0) * moved * spread
            yield from_point(problem, problem.clip(origin + away), budget, most_pivots)


def _with_free_variables_split(
    problem: LinearProblem, near: Floats, covering: Floats, budget: Budget, most_pivots: int
) -> Ending:
    """Write each free variable as a difference of two, for when the equations alone do not determine them."""
    problem = aligned(problem)
    size, matrix, free = len(problem), problem.matrix, np.flatnonzero(problem.free)
    if not len(free):
        return Status.BREAKDOWN, near
    doubled = LinearProblem(
        assembled([[matrix, -matrix[:, free]], [-matrix[free], principal(matrix, free)]]),
        np.append(problem.offset, -problem.offset[free]),
        np.append(np.where(problem.free, 0.0, problem.lower), np.zeros(len(free))),
        np.append(problem.upper, np.full(len(free), np.inf)),
    )
    near = np.append(near, np.zeros(len(free)))
    status, x = from_ray(doubled, near, np.append(covering, covering[free]), budget, most_pivots)
    x[free] -= x[size:]
    return status, x[:size]


def _finish(problem: LinearProblem, status: Status, x: Floats, budget: Budget) -> Ending:
    """Remove the rounding that the updates gathered, with fresh factors of the last basis."""
    x = problem.clip(x)
    if status is not Status.SOLVED:
        return status, x
    exact = block_pivoting(problem, x, budget.inner(), steps=3)
    return status, x if exact is None else exact


def _side(problem: LinearProblem, x: Floats) -> Floats:
    return np.where(x == problem.lower, 1.0, -1.0)
