"""A predictor-corrector interior method, used to find out which variables end at a bound.

Ties and singular matrices do not trouble it, and its count of factorisations hardly grows with the problem.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linalg.factors import Singular
from cournot_pyomo.mcp.linalg.shifted import ShiftedSystem
from cournot_pyomo.mcp.linear.lcp import LinearProblem

_MOST_STEPS = 100
_DIVERGED = 1e6
_SMALLEST_GAP = 1e-22
_TO_BOUNDARY = 0.995
_SLOWEST_PACE = 0.8
_CORRECTIONS = 2
_LONG_STEP, _POOR_STEP, _STUCK_STEP = 0.6, 0.1, 0.03
_MOST_STUCK_STEPS = 8


class _Direction(NamedTuple):
    """Newton's step towards slack·force = target, and the share of it that keeps both positive."""

    target: Floats | float
    x: Floats
    slack: Floats
    force: Floats
    length: float


_Towards = Callable[[Floats | float], _Direction]


class InteriorPath:
    """Follows slack·force = gap to zero, where each finite bound has a slack and exerts a force.

    The forces add up to F, and each slack is the distance to its bound, only in the limit.
    """

    def __init__(self, problem: LinearProblem, start: Floats, gap: float) -> None:
        self._problem = problem
        self._system = ShiftedSystem(problem.matrix, problem.regularisation)
        below, above = np.flatnonzero(problem.lower > -np.inf), np.flatnonzero(problem.upper < np.inf)
        self._owner = np.concatenate([below, above])
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bound = np.concatenate([problem.lower[below], problem.upper[above]])
        self._x, self._value = start, problem.value(start)
        lead = self._distances() - np.maximum(self._sign * self._value[self._owner], 0.0)
        larger = (np.abs(lead) + np.sqrt(lead * lead + 4 * gap)) / 2
        self._slack = np.where(lead > 0, larger, gap / larger)
        self._force = gap / self._slack
        self._active, self.changed_guesses = lead < 0, 0

    def follow(self, budget: Budget) -> Iterator[float]:
        """Take steps until they stop helping, and give the natural residual after each."""
        stuck, too_far = 0, _DIVERGED * max(self._gap() ** 0.5, 1.0)
        for _ in range(_MOST_STEPS):
            budget.spend()
            try:
                stuck += self._step() < _STUCK_STEP
            except Singular:
                return
            error = float(np.abs(self._problem.natural_map(self._x, self._value)).max(initial=0.0))
            if not error < too_far or stuck > _MOST_STUCK_STEPS:
                return
            yield error
            if self._gap() < _SMALLEST_GAP:
                return

    def rounded(self) -> Floats:
        """The current point, with the variables that are heading for a bound put on it."""
        x = self._problem.clip(self._x)
        x[self._owner[self._active]] = self._bound[self._active]
        return x

    def _step(self) -> float:
        predictor, towards = self._newton_system()
        gap = self._next_gap(predictor)
        step = towards(gap - predictor.slack * predictor.force)
        # The second-order term saves steps, but can spoil one whose predictor went far out of bounds.
        if step.length < _POOR_STEP:
            step = towards(gap)
        step = self._lengthened(step, gap, towards)
        # Which of the two shrinks faster does not depend on units, unlike which of the two is smaller.
        active = step.slack * self._force < step.force * self._slack
        self.changed_guesses, self._active = int(np.count_nonzero(active != self._active)), active
        self._x = self._x + step.length * step.x
        self._slack, self._force = self._after(step, step.length)
        self._value = self._problem.value(self._x)
        return step.length

    def _newton_system(self) -> tuple[_Direction, _Towards]:
        """Factorise once: the direction to a gap of zero, and a function giving that to any other target."""
        slack, force, sign = self._slack, self._force, self._sign
        stiffness, drift = force / slack, self._distances() - slack
        rhs = -self._by_variable(sign * stiffness * drift) - self._value
        first, solve = self._system.solve(rhs, self._by_variable(stiffness))

        def direction(target: Floats | float, x: Floats) -> _Direction:
            opening = sign * x[self._owner] + drift
            pushing = target / slack - force - stiffness * opening
            fastest = -min((opening / slack).min(initial=0.0), (pushing / force).min(initial=0.0))
            return _Direction(target, x, opening, pushing, _TO_BOUNDARY / max(fastest, _TO_BOUNDARY))

        def towards(target: Floats | float) -> _Direction:
            return direction(target, solve(rhs + self._by_variable(sign * target / slack)))

        return direction(0.0, first), towards

    def _next_gap(self, predictor: _Direction) -> float:
        """Mehrotra's choice: the further the predictor gets, the less centring is needed."""
        gap, reached = self._gap(), _mean_product(*self._after(predictor, predictor.length))
        return gap * min(reached / gap, _SLOWEST_PACE) ** 3 if gap else 0.0

    def _lengthened(self, step: _Direction, gap: float, towards: _Towards) -> _Direction:
        """Gondzio's corrections: move the targets of the few products that would cut a longer step short."""
        for _ in range(_CORRECTIONS):
            if step.length >= _LONG_STEP:
                break
            products = np.multiply(*self._after(step, step.length + 0.3))
            change = np.maximum(np.clip(products, gap / 10, 10 * gap) - products, -10 * gap)
            corrected = towards(step.target + change)
            if not corrected.length > step.length:
                break
            step = corrected
        return step

    def _after(self, step: _Direction, length: float) -> tuple[Floats, Floats]:
        return self._slack + length * step.slack, self._force + length * step.force

    def _gap(self) -> float:
        return _mean_product(self._slack, self._force)

    def _distances(self) -> Floats:
        return self._sign * (self._x[self._owner] - self._bound)

    def _by_variable(self, values: Floats) -> Floats:
        return sum_by(values, self._owner, len(self._x))


def _mean_product(slack: Floats, force: Floats) -> float:
    # Not `@`: waking the BLAS's threads for each small product takes far longer on a busy machine.
    return float(np.einsum("i,i", slack, force)) / max(len(slack), 1)
