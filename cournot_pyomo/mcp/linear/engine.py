"""The order in which the linear methods are tried. Problems here are scaled and have no fixed variables."""

from collections.abc import Iterator

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linalg.factors import Singular
from cournot_pyomo.mcp.linalg.matrices import SMALL
from cournot_pyomo.mcp.linear.alignment import aligned
from cournot_pyomo.mcp.linear.interior import InteriorPath
from cournot_pyomo.mcp.linear.lcp import LinearProblem
from cournot_pyomo.mcp.linear.lemke import Ending, from_point, from_ray
from cournot_pyomo.mcp.linear.pivoting import block_pivoting, solve_inside
from cournot_pyomo.mcp.solution import Status

_COLD_GAPS = (1.0, 1e6)
_WARM_GAP = 0.2
_SETTLED_SHARE = 1e-4
_FIRST_ROUNDING = 1e-3
_FEW_GUESSES = 20
_SCREENINGS = 3
_MARGIN = 1.5  # times the strongest pull off a bound: what lies closer than that may come into play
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
    for gap in _COLD_GAPS if thorough else _COLD_GAPS[:1]:
        for x in _interior_solutions(problem, start, gap, budget):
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
    if (problem.matrix.diagonal() > 0)[~problem.free].all():
        return block_pivoting(problem, start, budget, steps=25, patience=1)
    moving = problem.natural_map(start, problem.value(start)) != 0
    if np.count_nonzero(moving & ~problem.inside(start)) > 10 * _FEW_GUESSES:
        return None
    return block_pivoting(problem, start, budget, steps=6, most_wrong=_FEW_GUESSES)


def _warm_interior(problem: LinearProblem, x: Floats, budget: Budget) -> Floats | None:
    """The interior method from close to x, leaving out the variables that are firmly at a bound."""
    # A variable that many conditions depend on is one of few, and costly to be wrong about.
    dependants = (problem.matrix != 0).sum(axis=0)
    considered = problem.inside(x) | (dependants > _HUB * np.median(dependants))
    value = _after_adjusting(problem, x)
    for _ in range(_SCREENINGS):
        pull = np.where(considered, 0.0, np.abs(problem.natural_map(x, value)))
        considered |= (np.abs(value) <= _MARGIN * pull.max()) | (pull > 0)
        kept = np.flatnonzero(considered)
        gap = _WARM_GAP * float(np.abs(problem.natural_map(x, problem.value(x))).max())
        part = next(_interior_solutions(problem.restricted(kept, x), x[kept], gap, budget), None)
        if part is None:
            return None
        x = x.copy()
        x[kept] = part
        value = problem.value(x)
        if not problem.natural_map(x, value)[~considered].any():
            return x
    return None


def _after_adjusting(problem: LinearProblem, x: Floats) -> Floats:
    """F once the variables inside their bounds have absorbed what they can of the change, if that helps."""
    outside, value = ~problem.inside(x), problem.value(x)
    try:
        adjusted = problem.value(solve_inside(problem, x, ~outside))
    except Singular:
        return value
    return min(adjusted, value, key=lambda trial: np.abs(problem.natural_map(x, trial))[outside].max(initial=0.0))


def _interior_solutions(problem: LinearProblem, start: Floats, gap: float, budget: Budget) -> Iterator[Floats]:
    """Follow the interior path, and try to finish exactly whenever its guess about the bounds has settled."""
    path = InteriorPath(problem, start, gap)
    threshold = _FIRST_ROUNDING
    for error in path.follow(budget):
        if error <= threshold and (path.changed_guesses <= _SETTLED_SHARE * len(problem) or error <= 1e-3 * threshold):
            threshold = error / 3
            x = block_pivoting(problem, path.rounded(), budget, steps=4, most_wrong=_FEW_GUESSES)
            if x is not None:
                yield x
