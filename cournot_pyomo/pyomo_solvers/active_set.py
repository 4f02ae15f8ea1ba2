"""Finishing an interior point on its active set, so that zeros are zeros.

Where a condition and its variable both vanish, an interior method misses by the square root of its tolerance.
A few Newton steps with the variables at their bounds held there remove that error.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.pyomo_solvers.gap import scales
from cournot_pyomo.system import System

_STEPS = 25
_PATIENCE = 6
_HALVINGS = 5
EXACT = 1e-13
_NEAR = 1e-5
_NEGLIGIBLE = 1e-11
# Tied plants make the Newton matrix singular. This picks a nearby point among the many solutions.
_PROXIMAL = 1e-8


def finish(system: System, x: Floats, tolerance: float) -> Floats:
    """The best point that Newton's method on the active set reaches from x, which may be x itself."""
    best = _newton(system, x, np.False_)
    least = system.residual(best)
    if least > tolerance:
        return best
    # At a double root, such as a marginal cost c + q² that meets the price at 0, Newton's method only creeps.
    rounded = system.settled(best, _NEAR)
    if (_at_bound(system, rounded) & ~_at_bound(system, best)).any():
        rounded = _newton(system, rounded, _at_bound(system, rounded))
        best = rounded if system.residual(rounded) <= max(least, EXACT) else best
    settled = system.settled(best, _NEGLIGIBLE)
    return settled if system.residual(settled) <= max(least, tolerance / 10) else best


def _at_bound(system: System, x: Floats) -> Mask:
    return (x == system.lower) | (x == system.upper)


def _newton(system: System, x: Floats, held: Any) -> Floats:
    best, least, since_gain = x, system.residual(x), 0
    for _ in range(_STEPS):
        following = _newton_step(system, x, held) if least > EXACT and since_gain < _PATIENCE else None
        if following is None:
            break
        for _ in range(_HALVINGS):
            if not np.isnan(system.function(following)).any():
                break
            following = (x + following) / 2
        x, residual = following, system.residual(following)
        since_gain = 0 if residual < least / 2 else since_gain + 1
        if residual < least:
            best, least = x, residual
    return best


def _newton_step(system: System, x: Floats, held: Any) -> Floats | None:
    at = system.linearise(x)
    if np.isnan(at.value).any():
        return None
    unit, size = scales(system, x)
    pushed = np.where(held, x, x - unit * at.value / size)
    to_lower, to_upper = pushed <= system.lower, pushed >= system.upper
    target = np.where(to_lower, system.lower, np.where(to_upper, system.upper, x))
    jacobian = sparse.csr_array(at.jacobian, copy=True)
    jacobian.data[~np.isfinite(jacobian.data)] = 0.0
    free = ~(to_lower | to_upper)
    if free.any():
        scaled = sparse.diags_array(1 / size) @ jacobian @ sparse.diags_array(unit)
        change = _solve(scaled.tocsr(), -(at.value + jacobian @ (target - x)) / size, free)
        if change is None:
            return None
        target[free] += unit[free] * change
    # Rounding leaves a total of idle variables at 1e-17, which matters under a square root.
    return system.clip(np.where(np.abs(target) <= EXACT * np.abs(x), 0.0, target))


def _solve(matrix: sparse.csr_array, right: Floats, free: Mask) -> Floats | None:
    reduced, right = matrix[free][:, free], right[free]
    if not np.isfinite(right).all():
        return None
    shifted = (reduced + _PROXIMAL * sparse.eye_array(len(right))).tocsc()
    try:
        factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-10, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    change = np.zeros(len(right))
    for _ in range(4):
        change += factors.solve(right - reduced @ change)
    return change if np.isfinite(change).all() else None
