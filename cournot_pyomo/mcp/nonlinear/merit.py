"""The Fischer-Burmeister merit function, and the search along a step."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.linalg.scaling import Units
from cournot_pyomo.mcp.nonlinear.functions import Move, Trial

_SUFFICIENT_DECREASE = 1e-4


class Merit:
    """The length of a vector that is zero exactly at a solution, measured in fixed units.

    With `weights`, it is the merit of F + weights·(x − centre).
    """

    def __init__(self, units: Units, weights: Floats | float = 0.0, centre: Floats | float = 0.0) -> None:
        self.units, self._weights, self._centre = units, weights, centre

    def __call__(self, point: Trial) -> float:
        if not point.is_defined:
            return np.inf
        above, below, value = self._scaled(point)
        terms = _pair(above, -_pair(below, -value))
        return float(np.sqrt(np.square(terms).sum()))

    def derivative(self, point: Trial) -> tuple[Floats, Floats, Floats]:
        """The vector, and a and b such that its Jacobian is diag(a) + diag(b)·J in these units."""
        above, below, value = self._scaled(point)
        inner = -_pair(below, -value)
        by_below, by_value = _pair_slopes(below, -value)
        by_above, by_inner = _pair_slopes(above, inner)
        return _pair(above, inner), by_above + by_inner * by_below, by_inner * by_value

    def _scaled(self, point: Trial) -> tuple[Floats, Floats, Floats]:
        problem, x, size = point.problem, point.x, self.units.variable
        value = np.where(point.pinned, 0.0, point.value + self._weights * (x - self._centre))
        return (x - problem.lower) / size, (problem.upper - x) / size, value / self.units.condition


def search(point: Trial, target: Floats, merit: Merit, reference: float, shortest: float) -> Move | None:
    """The longest of the steps 1, 1/2, 1/4, … towards `target` that brings the merit below `reference`."""
    step = 1.0
    while step >= shortest:
        trial = point.problem.at(target if step == 1 else point.x + step * (target - point.x))
        if merit(trial) <= (1 - _SUFFICIENT_DECREASE * step) * reference:
            return Move(trial, step)
        step /= 2
    return None


def _pair(distance: Floats, value: Floats) -> Floats:
    """a + b − √(a² + b²), without cancellation; just b where there is no bound."""
    total, length = distance + value, np.sqrt(distance * distance + value * value)
    paired = np.where(total > 0, 2 * distance * value / (total + length), total - length)
    return np.where(distance == np.inf, value, paired)


def _pair_slopes(distance: Floats, value: Floats) -> tuple[Floats, Floats]:
    length = np.maximum(np.hypot(distance, value), np.finfo(float).tiny)
    return np.where(distance == np.inf, 0.0, 1 - distance / length), 1 - value / length
