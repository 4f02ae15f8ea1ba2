"""Newton's method on a maximisation's active set.

An interior point is off by the square root of its tolerance where a firm is exactly indifferent, and never
reaches a bound. This finishes the job, and from a nearby answer it does the whole job in a step or two.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cournot_pyomo.arrays import Floats, Mask

#: The error, in the scaled problem, below which a point counts as exact.
EXACT = 1e-12
_STEPS = 10
_REGULARISATION = 1e-9  # ties between plants, and constraints that repeat one another, are singular


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats
    row_lower: Floats  # equal to `row_upper`, or minus infinity
    row_upper: Floats


class Estimate(NamedTuple):
    z: Floats
    multipliers: Floats
    error: float = np.inf


class Refinement:
    """For `min loss(z, given)` subject to bounds on z and on `matrix·z`."""

    def __init__(self, z: Any, given: Any, loss: Any, matrix: Any) -> None:
        multipliers = casadi.SX.sym("multipliers", matrix.size1())
        hessian, gradient = casadi.hessian(loss, z)
        # The identity only reserves the diagonal's places, and is overwritten.
        identity = casadi.SX.sym("identity") * casadi.SX.eye(z.numel() + matrix.size1())
        system = casadi.blockcat([[hessian, matrix.T], [matrix, casadi.SX(*[matrix.size1()] * 2)]])
        pattern = (system + identity).sparsity()
        outputs = [gradient + casadi.mtimes(matrix.T, multipliers), casadi.mtimes(matrix, z)]
        entries = casadi.project(system, pattern).nz[:]
        self._evaluate = casadi.Function(
            "optimality", [z, multipliers, given], [casadi.densify(casadi.vertcat(*outputs, casadi.vec(entries)))]
        )
        self._rows, self._starts = np.array(pattern.row()), np.array(pattern.colind())
        self._columns = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))

    @np.errstate(all="ignore")
    def __call__(self, start: Estimate, given: Floats, bounds: Bounds) -> Estimate:
        """The best point that a few steps find."""
        best, size = Estimate(start.z, start.multipliers), len(start.z)
        lower = np.append(bounds.lower, np.where(bounds.row_lower == bounds.row_upper, -np.inf, 0.0))
        upper = np.append(bounds.upper, np.full(len(start.multipliers), np.inf))
        x = np.clip(np.append(start.z, start.multipliers), lower, upper)
        for steps in range(_STEPS):
            values = self._evaluate(x[:size], x[size:], given).full().ravel()
            slope, entries = (np.append(values[:size], bounds.row_upper - values[size : len(x)]), values[len(x) :])
            target = np.clip(x - slope, lower, upper)
            free = (lower < target) & (target < upper)
            error = float(np.abs(np.where(free, slope, x - target)).max(initial=0.0))
            improved = error < best.error / 2
            if error < best.error and steps:
                best = Estimate(x[:size], x[size:], error)
            if best.error < 1e-3 * EXACT or (best.error < EXACT and not improved) or not np.isfinite(error):
                break
            try:
                step = self._step(entries, free, np.where(free, -slope, target - x), size)
            except RuntimeError:  # exactly singular
                break
            x = np.where(free, np.clip(x + step, lower, upper), target)
        return best

    def _step(self, entries: Floats, free: Mask, wanted: Floats, size: int) -> Floats:
        """A free entry's row is Newton's equation for it; any other row just moves its entry to a bound."""
        rows, diagonal = self._rows, self._rows == self._columns
        signed = np.where(rows < size, entries, -entries) + _REGULARISATION * diagonal
        data = np.where(free[rows], signed, diagonal)
        return splu(sparse.csc_matrix((data, rows, self._starts), shape=(len(free),) * 2)).solve(wanted)
