"""The one false solution that no residual can expose."""

import numpy as np

from cournot_pyomo.mcp.nonlinear.problem import Point

_UNDERFLOW = 1e-280
_BISECTIONS = 40
_MOST_SUSPECTS = 5


def has_underflowed(point: Point, origin: Point) -> bool:
    """Whether a condition is zero only because it is too small to represent, as exp(−x) is far out.

    Such a condition is flat at the point, and passes through the smallest numbers on the way from `origin`.
    """
    problem, x = point.problem, point.x
    suspects = (np.abs(point.value) < _UNDERFLOW) & (x != 0) & (x > problem.lower) & (x < problem.upper)
    suspects &= origin.value != 0
    if suspects.any():
        suspects &= abs(point.linearisation.jacobian) @ np.abs(x) < _UNDERFLOW
    for row in np.flatnonzero(suspects)[:_MOST_SUSPECTS]:
        near, far = origin, point
        for _ in range(_BISECTIONS):
            middle = problem.at((near.x + far.x) / 2)
            near, far = (near, middle) if middle.value[row] == 0 else (middle, far)
        if abs(near.value[row]) < _UNDERFLOW:
            return True
    return False
