"""The order in which the linear methods are tried. Problems here are scaled and have no fixed variables."""

from collections.abc import Iterator

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.matrices import SMALL
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linear.blocks import block_pivoting
from cournot_pyomo.mcp.linear.interior import InteriorPath
from cournot_pyomo.mcp.linear.problem import LinearProblem
from cournot_pyomo.mcp.linear.starts import Ending, from_point, from_ray
from cournot_pyomo.mcp.results import Status

_FIRST_ROUNDING = 1e-5
_COLD_GAPS = (1.0, 1e6)


def endings(problem: LinearProblem, start: Floats, budget: Budget, most_pivots: int) -> Iterator[Ending]:
    """Where each method ends, cheapest first. The caller stops at the first ending that it accepts."""
    small = len(problem) <= SMALL
    x = block_pivoting(problem, _first_guess(problem, start), budget, steps=12, patience=2 if small else 0)
    if x is not None:
        yield Status.SOLVED, x
    if small:
        yield from lemke_endings(problem, start, budget, most_pivots)
    for gap in _COLD_GAPS:
        yield from _interior_endings(problem, start, gap, budget)
    if not small:
        yield from lemke_endings(problem, start, budget, most_pivots)


def lemke_endings(
    problem: LinearProblem, start: Floats, budget: Budget, most_pivots: int
) -> Iterator[Ending]:
    if is_warm(problem, start):
        yield from_point(problem, start, budget, most_pivots)
    yield from_ray(problem, start, np.ones(len(problem)), budget, most_pivots)


def is_warm(problem: LinearProblem, start: Floats) -> bool:
    return bool(((start > problem.lower) & (start < problem.upper) & ~problem.free).any())


def pivot_allowance(size: int) -> int:
    """Far more pivots than a path normally takes."""
    return 1000 + 20 * size


def _first_guess(problem: LinearProblem, start: Floats) -> Floats:
    return start


def _interior_endings(problem: LinearProblem, start: Floats, gap: float, budget: Budget) -> Iterator[Ending]:
    path = InteriorPath(problem, start, gap)
    threshold = _FIRST_ROUNDING
    for error in path.follow(budget):
        if error <= threshold or not path.gap:
            threshold = error / 10
            x = block_pivoting(problem, path.rounded(), budget, steps=5, patience=0)
            if x is not None:
                yield Status.SOLVED, x
    yield Status.STALLED, problem.clip(path.x)
