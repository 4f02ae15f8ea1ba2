"""The order in which the linear methods are tried. Problems here are scaled and have no fixed variables."""

from collections.abc import Iterator

import numpy as np

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linalg.factors import Singular
from cournot_pyomo.mcp.linalg.matrices import SMALL
from cournot_pyomo.mcp.linear.alignment import aligned
from cournot_pyomo.mcp.linear.lcp import LinearProblem
from cournot_pyomo.mcp.linear.lemke import Ending, from_point, from_ray
from cournot_pyomo.mcp.linear.pivoting import block_pivoting, solve_inside
from cournot_pyomo.mcp.linear.screening import FEW_GUESSES, FEWEST_HELD, interior_solutions, within_reach
from cournot_pyomo.mcp.solution import Status

_COLD_GAP, _WIDE_GAP = 1.0, 1e6
_LONGEST_DISTANCE = 0.3
_FEW_HELD = 0.2
_HUB = 4
_MEDIUM = 1500


def endings(problem: LinearProblem, start: Floats, budget: Budget, *, thorough: bool = True) -> Iterator[Ending]:
    """Where each affordable method ends, cheapest first. The caller stops at the first that it accepts."""
    problem, size = aligned(problem), len(problem)
    if size <= SMALL:
        yield from _found(block_pivoting(problem, start, budget, steps=10, patience=2))
        yield from lemke_endings(problem, start, budget, 50 + 5 * size if thorough else 20 + size)
    else:
        yield from _found(_while_promising(problem, start, budget))
        if _is_warm(problem, start):
            yield from _found(_warm_interior(problem, start, budget))
    for x in _cold_interior(problem, start, budget, thorough):
        yield Status.SOLVED, x
    if thorough and SMALL < size <= _MEDIUM:
        yield from lemke_endings(problem, start, budget, 3 * size)


def lemke_endings(problem: LinearProblem, start: Floats, budget: Budget, most_pivots: int) -> Iterator[Ending]:
    if _is_warm(problem, start):
        yield from_point(problem, start, budget, most_pivots)
    yield from_ray(problem, start, np.ones(len(problem)), budget, most_pivots)


def _is_warm(problem: LinearProblem, start: Floats) -> bool:
    return bool((problem.inside(start) & ~problem.free).any())


def pivot_allowance(size: int) -> int:
    """Far more pivots than a path normally takes."""
    return 1000 + 20 * size


def _found(x: Floats | None) -> Iterator[Ending]:
    if x is not None:
        yield Status.SOLVED, x


def _while_promising(problem: LinearProblem, start: Floats, budget: Budget) -> Floats | None:
    """Block pivoting. With zeros on the diagonal, mending many guesses at once only spoils others."""
    if (problem.diagonal > 0)[~problem.free].all():
        return block_pivoting(problem, start, budget, steps=25, patience=1)
    changing = problem.inside(start - problem.value(start)) != problem.inside(start)
    if np.count_nonzero(changing) > 10 * FEW_GUESSES:
        return None
    return block_pivoting(problem, start, budget, steps=6, most_wrong=FEW_GUESSES)


def _cold_interior(problem: LinearProblem, start: Floats, budget: Budget, thorough: bool) -> Iterator[Floats]:
    if (yield from interior_solutions(problem, start, _COLD_GAP, budget, np.ones(len(problem), dtype=bool))):
        yield from interior_solutions(problem, start, _COLD_GAP, budget)  # holding variables may have been the trouble
    if thorough:
        yield from interior_solutions(problem, start, _WIDE_GAP, budget)


def _warm_interior(problem: LinearProblem, x: Floats, budget: Budget) -> Floats | None:
    """The interior method from close to x, leaving out the variables that are firmly at a bound."""
    held = ~problem.inside(x)
    if np.count_nonzero(held) < max(_FEW_HELD * len(x), FEWEST_HELD):
        held[:] = False
    else:
        # A variable that many conditions depend on is one of few, and costly to be wrong about.
        dependants = (problem.matrix != 0).sum(axis=0)
        held &= dependants <= _HUB * np.median(dependants)
        held &= ~within_reach(problem, x, _after_adjusting(problem, x), held)
    return next(interior_solutions(problem, x, _warm_gap(problem, x, ~held), budget, ~held), None)


def _warm_gap(problem: LinearProblem, x: Floats, working: Mask) -> float:
    """The worst violation times a typical distance to a bound: a smaller gap would leave no room to mend it."""
    distances = np.concatenate([(x - problem.lower)[working], (problem.upper - x)[working]])
    typical = min(float(distances[distances < np.inf].mean()), _LONGEST_DISTANCE)
    return typical * float(np.abs(problem.natural_map(x, problem.value(x))).max())


def _after_adjusting(problem: LinearProblem, x: Floats) -> Floats:
    """F once the variables inside their bounds have absorbed what they can of the change, if that helps."""
    outside, value = ~problem.inside(x), problem.value(x)
    try:
        adjusted = problem.value(solve_inside(problem, x, ~outside))
    except Singular:
        return value
    return min(adjusted, value, key=lambda trial: np.abs(problem.natural_map(x, trial))[outside].max(initial=0.0))
