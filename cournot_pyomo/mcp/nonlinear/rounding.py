"""Putting values exactly on a bound, or on zero, when they only approach it."""

import numpy as np

from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linear.tails import noise_level, with_exact_tails, without_noise
from cournot_pyomo.mcp.nonlinear.functions import Trial
from cournot_pyomo.mcp.nonlinear.subproblem import Subproblem

_NEGLIGIBLE = 1e-13
_SHRINKING = 0.95
_STEADY_STEPS = 4


def settled(point: Trial, tolerance: float) -> Trial:
    """The point without the rounding left on its zeros and bounds, if it is then a solution."""
    problem = point.problem
    x = point.linearisation.settled(problem.low, problem.high, _NEGLIGIBLE)
    if (x == point.x).all():
        return point
    trial = problem.at(x)
    return trial if trial.residual <= tolerance else point


def refined(point: Trial, tolerance: float, budget: Budget) -> Trial:
    """The point with its tiniest values worked out, if only they are wrong and it is then a solution."""
    if point.natural_residual > noise_level(point.x):
        return point
    cleared = point.problem.at(without_noise(point.x))
    if not cleared.is_defined:
        return point
    trial = point.problem.at(with_exact_tails(Subproblem(cleared).linear, cleared.x, budget.inner()))
    return trial if trial.residual <= tolerance else point


class Extrapolation:
    """Watches for values that close in on a bound or on zero step after step.

    At a root such as that of x², Newton's method only halves x, and the scale-free residual never falls.
    """

    def __init__(self, start: Trial) -> None:
        self._previous = start.x
        self._streak = np.zeros(len(start.x), dtype=int)

    def applied(self, point: Trial, tolerance: float) -> Trial:
        """The point with those values at their limit if that is a solution, or else the point itself."""
        if point.residual <= tolerance:
            return point
        problem, x = point.problem, point.x
        limit = np.where(x < self._previous, problem.low, problem.high)
        limit = np.where(np.abs(x) < np.minimum(np.abs(self._previous), np.abs(x - limit)), 0.0, limit)
        converging = (np.abs(x - limit) < _SHRINKING * np.abs(self._previous - limit)) & (x != limit)
        self._previous, self._streak = x, (self._streak + 1) * converging
        steady = self._streak >= _STEADY_STEPS
        if not (steady & (point.residuals > tolerance)).any():
            return point
        trial = problem.at(np.where(steady, limit, x))
        return trial if trial.is_defined and trial.residual <= tolerance else point
