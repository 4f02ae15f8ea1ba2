"""False solutions far out, which only a comparison with earlier points can expose."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.mcp.nonlinear.functions import Trial

_UNDERFLOW = 1e-280
_BISECTIONS = 40
_MOST_SUSPECTS = 5


def is_spurious(point: Trial, origin: Trial, tolerance: float) -> bool:
    """Whether a point passes for a solution only because floating point has lost part of F there."""
    if point.residual > tolerance:
        return False
    return _has_lost_constants(point, origin, tolerance) or _has_underflowed(point, origin)


def has_drifted(point: Trial, previous: Trial, tolerance: float) -> bool:
    """Whether the last step was towards a solution at infinity."""
    return point.linearisation.has_drifted(previous.linearisation, point.problem.lower, point.problem.upper, tolerance)


def _has_lost_constants(point: Trial, origin: Trial, tolerance: float) -> bool:
    """Whether the point fails once it is judged with the constants that could still be seen at `origin`."""
    here = point.linearisation
    if here.constant is not None:
        return False
    constant = np.where(here.constant_size > 0, here.constant_size, origin.linearisation.constant_size)
    if (constant == here.constant_size).all():
        return False
    return replace(here, constant=constant).residual(point.problem.lower, point.problem.upper) > tolerance


def _has_underflowed(point: Trial, origin: Trial) -> bool:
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
