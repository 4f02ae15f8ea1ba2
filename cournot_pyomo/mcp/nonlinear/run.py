"""The bookkeeping of one nonlinear solve."""

from collections.abc import Callable

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.arguments import check_tolerance
from cournot_pyomo.mcp.budget import Budget, Stop, one_thread
from cournot_pyomo.mcp.nonlinear.functions import Move, Problem, Trial
from cournot_pyomo.mcp.solution import Iterate, Solution, Status, conclude

Callback = Callable[[Iterate], object]


class Run:
    """Counts and reports the iterates, and remembers the best."""

    best: Trial

    def __init__(self, problem: Problem, budget: Budget, tolerance: float, callback: Callback | None) -> None:
        check_tolerance(tolerance)
        self.problem, self.budget, self.tolerance = problem, budget, tolerance
        self._callback = callback
        self._best_x: Floats | None = None
        self._best_residual = np.inf

    def solve(self, method: Callable[["Run", Trial], Status], start: Floats) -> Solution:
        try:
            with np.errstate(all="ignore"), one_thread(self.problem.size):
                status = method(self, self.problem.at(start))
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        x = self.problem.clip(start) if self._best_x is None else self._best_x
        return conclude(x, status, self._best_residual, self.budget.iterations)

    def begin(self, point: Trial, note: str = "") -> None:
        self._report(Move(point, 0.0, note))

    def record(self, move: Move) -> None:
        self.budget.iterations += 1
        self._report(move)

    def keep(self, point: Trial) -> None:
        """Make this point the answer so far."""
        self.best, self._best_x, self._best_residual = point, point.x, point.residual

    def _rank(self, point: Trial) -> tuple[bool, float]:
        """Of two failures, the more telling is the one that only the domain keeps from being a solution."""
        return (False, point.residual) if point.residual <= self.tolerance else (True, point.residual_in_domain)

    def _report(self, move: Move) -> None:
        point = move.point
        if self._best_x is None or self._rank(point) < self._rank(self.best):
            self.keep(point)
        if self._callback:
            worst = int(point.residuals.argmax()) if len(point.x) else 0
            residuals = point.residual, point.natural_residual
            self._callback(Iterate(self.budget.iterations, point.x.copy(), *residuals, worst, *move[1:]))
