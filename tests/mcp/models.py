"""What the test problems share: a container, exact derivatives and an independent check."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cournot_pyomo import mcp


@dataclass
class Model:
    function: Callable
    starts: list
    lower: Any = 0.0
    upper: Any = np.inf
    jacobian: Callable | None = None
    options: dict = field(default_factory=dict)

    def solve(self, start=None, solver=mcp.slcp, **options):
        start = np.array(self.starts[0] if start is None else start, dtype=float)
        jacobian = self.jacobian or complex_step(self.function)
        return solver(self.function, jacobian, start, lower=self.lower, upper=self.upper, **self.options | options)

    def error(self, x):
        with np.errstate(all="ignore"):
            return natural_residual(x, self.function(x), self.lower, self.upper)


def natural_residual(x, value, lower=0.0, upper=np.inf):
    return np.abs(np.clip(value, x - upper, x - lower)).max(initial=0.0)


def complex_step(function):
    """The Jacobian of an analytic function, exact to rounding."""

    def jacobian(x):
        return np.column_stack([np.imag(function(x + 1e-40j * unit)) * 1e40 for unit in np.eye(len(x))])

    return jacobian


def affine(matrix, offset, lower=0.0, upper=np.inf):
    start = np.zeros(len(offset))
    return Model(lambda x: matrix @ x + offset, [start], lower, upper, lambda x: matrix, {"linear": True})
