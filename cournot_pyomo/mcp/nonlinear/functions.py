"""The caller's functions, evaluated safely."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.mcp.arguments import box, square_matrix
from cournot_pyomo.mcp.linalg.matrices import Matrix, in_best_form
from cournot_pyomo.residual import Linearisation

Function = Callable[[Floats], Any]

_QUICKLY_MEASURED = 1000


class NonlinearProblem:
    """lower <= x <= upper  ⊥  F(x), to be solved without leaving `low <= x <= high`."""

    def __init__(
        self,
        function: Function,
        jacobian: Function,
        constant: Function | None,
        bounds: tuple[Floats, Floats],
        domain: tuple[ArrayLike, ArrayLike] | None,
        linear: bool,
    ) -> None:
        self._function, self._jacobian, self._constant = function, jacobian, constant
        self.linear = linear
        self._affine_jacobian: Matrix | None = None
        self.lower, self.upper = self.low, self.high = bounds
        self.size = len(self.lower)
        self.free = np.isinf(self.lower) & np.isinf(self.upper)
        if domain is not None:
            self._narrow(*box(*domain, self.size, "the domain's "))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.low), self.high)

    def at(self, x: Floats) -> "Trial":
        """F at the allowed point nearest to x."""
        x = self.clip(x)
        value = _attempt(self._function, x) if np.isfinite(x).all() else None
        value = np.full(self.size, np.nan) if value is None else np.array(value, dtype=float, ndmin=1)
        if value.shape != x.shape:
            raise ValueError(f"function must return a vector of length {self.size}, not shape {value.shape}.")
        return Trial(self, x, value)

    def linearise(self, x: Floats, value: Floats) -> Linearisation | None:
        matrix = self._affine_jacobian
        if matrix is None:
            if (jacobian := _attempt(self._jacobian, x)) is None:
                return None
            matrix = square_matrix("The Jacobian", jacobian, self.size)
            if self.linear:
                self._affine_jacobian = matrix
            else:
                matrix = matrix.copy()  # the caller may fill the same array again at the next point
        constant = np.array(self._constant(x), dtype=float) if self._constant else self._intercepts
        return Linearisation(x, value, matrix, constant)

    @cached_property
    def _intercepts(self) -> Floats | None:
        return np.abs(np.array(self._function(np.zeros(self.size)), dtype=float)) if self.linear else None

    def _narrow(self, low: Floats, high: Floats) -> None:
        self.low, self.high = np.maximum(self.lower, low), np.minimum(self.upper, high)
        if (self.low > self.high).any():
            raise ValueError(f"The domain and the bounds leave x[{(self.low > self.high).argmax()}] no value.")


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial point x and F there. The Jacobian and the residuals are computed when first asked for."""

    problem: NonlinearProblem
    x: Floats
    value: Floats

    @cached_property
    def pinned(self) -> Mask:
        """Variables that are fixed, or that an infinite condition presses against their bound."""
        lower, upper = self.problem.lower, self.problem.upper
        pressed = ((self.value == np.inf) & (self.x == lower)) | ((self.value == -np.inf) & (self.x == upper))
        return pressed | (lower == upper)

    @cached_property
    def is_defined(self) -> bool:
        finite = np.isfinite(self.value)
        return bool(finite.all() or (finite | self.pinned).all())

    @cached_property
    def linearisation(self) -> Linearisation:
        """Slopes that could not be computed are NaN."""
        found = self.problem.linearise(self.x, self.value) if self.is_defined else None
        if found is None:
            unknown = sparse.diags_array(np.full(len(self.x), np.nan))
            return Linearisation(self.x, self.value, in_best_form(unknown))
        return found

    @cached_property
    def residuals(self) -> Floats:
        return self.linearisation.residuals(self.problem.lower, self.problem.upper)

    @cached_property
    def residual(self) -> float:
        return float(self.residuals.max(initial=0.0))

    def is_within(self, tolerance: float) -> bool:
        """Whether the residual is at most `tolerance`, which far from a solution is much cheaper to tell."""
        is_large = len(self.x) > _QUICKLY_MEASURED and "residuals" not in vars(self)
        if is_large and self.linearisation.plainly_exceeds(self.problem.lower, self.problem.upper, tolerance):
            return False
        return self.residual <= tolerance

    @cached_property
    def residual_in_domain(self) -> float:
        """The residual if the domain's limits on bounded variables were their bounds."""
        problem, x = self.problem, self.x
        low = np.where((x == problem.low) & ~problem.free, x, problem.lower)
        high = np.where((x == problem.high) & ~problem.free, x, problem.upper)
        if (low == problem.lower).all() and (high == problem.upper).all():
            return self.residual
        return self.linearisation.residual(low, high)

    @cached_property
    def natural_residual(self) -> float:
        if not self.is_defined:
            return np.inf
        value = np.where(self.pinned, 0.0, self.value)
        natural = np.minimum(np.maximum(value, self.x - self.problem.upper), self.x - self.problem.lower)
        return float(np.abs(natural).max(initial=0.0))


class Move(NamedTuple):
    """One iteration's result."""

    point: Trial
    step: float = 1.0
    note: str = ""


def _attempt(function: Function, x: Floats) -> Any:
    try:
        return function(x.copy())
    except (ArithmeticError, ValueError):
        return None
