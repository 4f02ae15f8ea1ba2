"""SLCP as the papers state it: linearise, solve by Lemke's method, and take the whole step."""

from collections import deque

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.budget import Stop
from cournot_pyomo.mcp.linear.certificate import proved_infeasible
from cournot_pyomo.mcp.linear.engine import lemke_endings, pivot_allowance
from cournot_pyomo.mcp.nonlinear.functions import Move, Trial
from cournot_pyomo.mcp.nonlinear.restarts import defined_near, with_totals
from cournot_pyomo.mcp.nonlinear.rounding import is_spurious, settled
from cournot_pyomo.mcp.nonlinear.run import Run
from cournot_pyomo.mcp.nonlinear.subproblem import Subproblem
from cournot_pyomo.mcp.solution import Status

_NATURAL_TOLERANCE = 1e-6  # the papers' stopping rule
_LONGEST_CYCLE = 20
_SAME_POINT = 1e-10


def solve_textbook(run: Run, start: Trial) -> Status:
    inside = start if start.is_defined else defined_near(start)
    point = start if inside is None else with_totals(inside)
    run.begin(point, "" if start.is_defined or inside is None else "moved inside")
    origin = point
    earlier: deque[Floats] = deque(maxlen=_LONGEST_CYCLE)
    while point.is_defined:
        accurate = point.residual <= run.tolerance
        period = _period(point.x, earlier)
        # In very large units rounding keeps the natural residual above any absolute tolerance.
        if accurate and (point.natural_residual <= _NATURAL_TOLERANCE or period):
            run.best = point
            return Status.SOLVED
        if period:
            return Status.CYCLING if period > 1 else Status.STALLED
        run.budget.check()
        earlier.appendleft(point.x)
        point = settled(run.problem.at(_linear_solution(run, point)), run.tolerance)
        if is_spurious(point, origin, run.tolerance):
            return Status.STALLED
        run.record(Move(point))
    return Status.UNDEFINED


def _linear_solution(run: Run, point: Trial) -> Floats:
    reduction = Subproblem(point).reduction
    pivots = pivot_allowance(len(reduction.problem))
    for status, x in lemke_endings(reduction.problem, reduction.start, run.budget.inner(), pivots):
        if status is Status.SOLVED:
            return reduction.restored(x)
    raise Stop(Status.INFEASIBLE if run.problem.linear and proved_infeasible(reduction.problem, run.budget) else status)


def _period(x: Floats, earlier: deque[Floats]) -> int:
    """How many iterations ago the method was at this point; 0 if it was not."""
    same = (np.allclose(x, other, rtol=_SAME_POINT, atol=0.0) for other in earlier)
    return next((age for age, found in enumerate(same, start=1) if found), 0)
