"""The public solvers of linear problems."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.arguments import box, check_tolerance, finite_vector, square_matrix
from cournot_pyomo.mcp.budget import Budget, Stop, one_thread
from cournot_pyomo.mcp.linalg.matrices import SMALL, entries
from cournot_pyomo.mcp.linalg.scaling import even_units
from cournot_pyomo.mcp.linear.certificate import proved_infeasible
from cournot_pyomo.mcp.linear.engine import endings, lemke_endings, pivot_allowance
from cournot_pyomo.mcp.linear.lcp import Ending, LinearProblem
from cournot_pyomo.mcp.linear.lemke import from_ray, varied_starts
from cournot_pyomo.mcp.linear.pivoting import with_exact_tails, without_noise
from cournot_pyomo.mcp.linear.presolve import Reduction
from cournot_pyomo.mcp.solution import Solution, Status, conclude
from cournot_pyomo.residual import Linearisation

_Method = Callable[[Reduction, Budget, int], Iterable[Ending]]

_NEGLIGIBLE = 1e-13


def lemke(
    M: Any,
    q: ArrayLike,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    start: ArrayLike | None = None,
    covering: ArrayLike | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    tolerance: float = 1e-9,
) -> Solution:
    """Solve `lower <= x <= upper  ⊥  Mx + q` by Lemke's method. An iteration is one pivot.

    The path begins in the basis that `start` suggests, and other paths are tried if it fails. Given a
    positive `covering` vector, only the classical path for that vector is followed.
    """
    search = _Search(_checked_problem(M, q, lower, upper), start, max_iterations, time_limit, tolerance)
    if covering is None:
        return search.run(_usual_paths, _other_paths)
    vector = finite_vector("covering", covering, np.size(q))
    if (vector <= 0).any():
        raise ValueError(f"covering must be positive, but covering[{vector.argmin()}] = {vector.min()}.")
    return search.run(lambda r, budget, pivots: [from_ray(r.problem, r.start, r.covering(vector), budget, pivots)])


def solve_lcp(
    M: Any,
    q: ArrayLike,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    start: ArrayLike | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    tolerance: float = 1e-9,
) -> Solution:
    """Solve `lower <= x <= upper  ⊥  Mx + q` of any size, ending at an exactly complementary point.

    Block pivoting and an interior method go before Lemke's. An iteration is one step of any of them.
    """
    search = _Search(_checked_problem(M, q, lower, upper), start, max_iterations, time_limit, tolerance)
    return search.run(lambda r, budget, _: endings(r.problem, r.start, budget), _other_paths)


class _Search:
    """Runs methods in turn, judges where they end, and remembers the best point."""

    def __init__(
        self,
        problem: LinearProblem,
        start: ArrayLike | None,
        max_iterations: int | None,
        time_limit: float | None,
        tolerance: float,
    ) -> None:
        check_tolerance(tolerance)
        self._problem, self._tolerance = problem, tolerance
        self._budget = Budget(max_iterations, time_limit)
        self._most_pivots = max(max_iterations or 0, pivot_allowance(len(problem)))
        self._start = problem.clip(finite_vector("start", 0.0 if start is None else start, len(problem)))
        self._best, self._residual = self._start, np.inf
        self._failure = Status.BREAKDOWN

    def run(self, usual: _Method, fallback: _Method | None = None) -> Solution:
        try:
            with np.errstate(all="ignore"), one_thread(len(self._problem)):
                status = self._try(usual, fallback)
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        return conclude(self._best, status, self._residual, self._budget.iterations)

    def _try(self, usual: _Method, fallback: _Method | None) -> Status:
        if self._accepts(self._start):
            return Status.SOLVED
        if self._succeeds(usual, Reduction(self._problem, self._start)):
            return Status.SOLVED
        if len(self._problem) > SMALL and self._succeeds(usual, Reduction(self._problem, self._start, even_units)):
            return Status.SOLVED
        # The start may itself be the trouble, and has no part in a proof.
        cold = Reduction(self._problem, self._problem.clip(np.zeros(len(self._problem))))
        if proved_infeasible(cold.problem, self._budget):
            return Status.INFEASIBLE
        if fallback and self._succeeds(fallback, cold):
            return Status.SOLVED
        self._budget.check()
        return self._failure

    def _succeeds(self, method: _Method, reduction: Reduction) -> bool:
        for status, x in method(reduction, self._budget, self._most_pivots):
            if self._accepts(reduction.restored(x), settle=True):
                return True
            if status is Status.SOLVED and self._accepts_with_tails(reduction.restored(x)):
                return True
            if self._failure is not Status.RAY and status is not Status.SOLVED:
                self._failure = status
        return False

    def _accepts_with_tails(self, x: Floats) -> bool:
        problem = self._problem
        return self._accepts(with_exact_tails(problem, problem.clip(without_noise(x)), self._budget.inner()))

    def _accepts(self, x: Floats, *, settle: bool = False) -> bool:
        problem = self._problem
        judged = Linearisation(x, problem.value(x), problem.matrix, np.abs(problem.offset))
        if settle:
            settled = problem.clip(judged.settled(problem.lower, problem.upper, _NEGLIGIBLE))
            if (settled != x).any() and self._accepts(settled):
                return True
        residual = judged.residual(problem.lower, problem.upper)
        if residual < self._residual:
            self._best, self._residual = x, residual
        return residual <= self._tolerance


def _checked_problem(M: Any, q: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> LinearProblem:
    offset = finite_vector("q", q)
    matrix = square_matrix("M", M, len(offset))
    if not np.isfinite(entries(matrix)).all():
        raise ValueError("M must hold only finite numbers.")
    return LinearProblem(matrix, offset, *box(lower, upper, len(offset)))


def _usual_paths(reduction: Reduction, budget: Budget, most_pivots: int) -> Iterator[Ending]:
    return lemke_endings(reduction.problem, reduction.start, budget, most_pivots)


def _other_paths(reduction: Reduction, budget: Budget, most_pivots: int) -> Iterator[Ending]:
    problem = reduction.problem
    yield from_ray(problem, reduction.start, reduction.covering(1.0), budget, most_pivots)
    yield from varied_starts(problem, budget, most_pivots)
