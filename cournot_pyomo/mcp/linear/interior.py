"""A predictor-corrector interior method, used to find out which variables end at a bound.

Ties and singular matrices do not trouble it, and its count of factorisations hardly grows with the problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.factors import Singular, Solve
from cournot_pyomo.mcp.algebra.systems import ShiftedSystem
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linear.problem import LinearProblem

_MOST_STEPS = 100
_DIVERGED = 1e6
_TO_BOUNDARY = 0.995
_GOOD_STEP = 0.1
_SHORT_STEP = 0.03
_MOST_SHORT_STEPS = 6
_SMALLEST_GAP = 1e-22


@dataclass(frozen=True)
class _Direction:
    x: Floats
    slack: Floats
    force: Floats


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
        self.x = start.copy()
        self._value = problem.value(start)
        lead = self._distances() - np.maximum(self._sign * self._value[self._owner], 0.0)
        larger = (np.abs(lead) + np.sqrt(lead * lead + 4 * gap)) / 2
        self._slack = np.where(lead > 0, larger, gap / larger)
        self._force = gap / self._slack
        self._leaving = lead < 0

    @property
    def gap(self) -> float:
        return float(self._slack @ self._force) / max(len(self._slack), 1)

    def follow(self, budget: Budget) -> Iterator[float]:
        """Take steps until they stop helping, and give the natural residual after each."""
        short_steps, scale = 0, max(self.gap**0.5, 1.0)
        for _ in range(_MOST_STEPS):
            budget.spend()
            try:
                length = self._step()
            except Singular:
                return
            error = float(np.abs(self._problem.natural_map(self.x, self._value)).max())
            short_steps += length < _SHORT_STEP
            if not error < _DIVERGED * scale or short_steps > _MOST_SHORT_STEPS:
                return
            yield error
            if self.gap < _SMALLEST_GAP:
                return

    def rounded(self) -> Floats:
        """The current point, with the variables that are heading for a bound put on it."""
        x = self._problem.clip(self.x)
        x[self._owner[self._leaving]] = self._bound[self._leaving]
        return x

    def _step(self) -> float:
        slack, force = self._slack, self._force
        stiffness, drift = force / slack, self._distances() - slack
        pull = stiffness * drift
        rhs = -self._by_variable(self._sign * pull) - self._value
        move, solve = self._system.solve(rhs, self._by_variable(stiffness))

        def direction(x: Floats, wanted_force: Floats | float) -> _Direction:
            opening = self._sign * x[self._owner] + drift
            return _Direction(x, opening, wanted_force - force - stiffness * opening)

        predictor = direction(move, 0.0)
        second_order = predictor.slack * predictor.force
        target = self._next_gap(predictor)
        # The second-order term saves steps, but can spoil one whose predictor went far out of bounds.
        for wanted in ((target - second_order) / slack, target / slack):
            step = direction(solve(rhs + self._by_variable(self._sign * wanted)), wanted)
            length = min(1.0, _TO_BOUNDARY * self._room(step))
            if length >= _GOOD_STEP:
                break
        # Which of the two shrinks faster does not depend on units, unlike which of the two is smaller.
        leaving = step.slack * force < step.force * slack
        self.changed_guesses, self._leaving = np.count_nonzero(leaving != self._leaving), leaving
        self.x = self.x + length * step.x
        self._slack, self._force = slack + length * step.slack, force + length * step.force
        self._value = self._problem.value(self.x)
        return length

    def _next_gap(self, predictor: _Direction) -> float:
        """Mehrotra's choice: the further the predictor gets, the less centring is needed."""
        length, gap = min(1.0, self._room(predictor)), self.gap
        products = (self._slack + length * predictor.slack) @ (self._force + length * predictor.force)
        return gap * min(products / (gap * len(self._slack)), 0.8) ** 3 if gap else 0.0

    def _room(self, step: _Direction) -> float:
        """The step length at which the first slack or force would reach zero."""
        fastest = min(
            (step.slack / self._slack).min(initial=0.0), (step.force / self._force).min(initial=0.0)
        )
        return -1 / fastest if fastest < 0 else np.inf

    def _distances(self) -> Floats:
        return self._sign * (self.x[self._owner] - self._bound)

    def _by_variable(self, values: Floats) -> Floats:
        return np.bincount(self._owner, values, len(self.x)).astype(float, copy=False)
